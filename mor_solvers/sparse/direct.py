"""SuperLU and CHOLMOD, after one ordering."""

import contextlib

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import EPS, Array, Factorisation, Matrix, Ordering, SparseLu
from mor_solvers.sparse.ordering import best_ordering, lower_triangle

HEAVY_FILL = 100
"""Entries per row of the factor from which CHOLMOD wins. It factorises faster, but its binding
solves one column at a time, which costs more than it saves on thin factors."""
ASYMMETRY = 16 * EPS
UNEVEN = 100.0
"""Scales that differ by less than this factor do not mislead the choice of pivots."""


class SuperLu(mor.SparseSolver):
    """SciPy's SuperLU, ordered by minimum degree or nested dissection, whichever fills less."""

    name = "superlu"
    pivot_threshold: float = mor.option(
        0.01,
        "A diagonal entry this large, relative to its column, is taken as the pivot.",
        minimum=0,
    )

    def order(self, pattern: Matrix) -> Ordering:
        return best_ordering(pattern)

    def factor(self, matrix: Matrix, ordering: Ordering) -> Factorisation:
        return _Lu(matrix, ordering.permutation, self.pivot_threshold)

    def is_positive_definite(self, matrix: Matrix, ordering: Ordering) -> bool:
        try:
            _Cholesky(matrix, ordering.permutation, 1.0)
        except ArithmeticError:
            return False
        return True


class Direct(SuperLu):
    """CHOLMOD's Cholesky factorisation for real symmetric definite matrices, else SuperLU."""

    name = "direct"
    cholesky_fill: float = mor.option(
        HEAVY_FILL, "Entries per row of the factor from which Cholesky is used.", minimum=0
    )

    def factor(self, matrix: Matrix, ordering: Ordering) -> Factorisation:
        diagonal = matrix.diagonal()
        heavy = ordering.entries >= self.cholesky_fill * len(diagonal)
        hopeful = heavy and not np.iscomplexobj(diagonal) and np.all(diagonal * diagonal[:1] > 0)
        if hopeful and is_symmetric(matrix):
            with contextlib.suppress(ArithmeticError):
                return _Cholesky(matrix, ordering.permutation, np.sign(diagonal[0]))
        return super().factor(matrix, ordering)


class _Lu:
    def __init__(self, matrix: Matrix, ordering: Array, threshold: float) -> None:
        self._ordering, self._complex = ordering, np.iscomplexobj(matrix.data)
        matrix, self._scale = _equilibrated(_permuted(matrix, ordering))
        self._lu = SparseLu(
            matrix,
            permc_spec="NATURAL",
            diag_pivot_thresh=threshold,
            options={"SymmetricMode": True},
        )

    def solve(self, right: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(right) and not self._complex:
            return self.solve(right.real, transposed) + 1j * self.solve(right.imag, transposed)
        permuted = right[self._ordering]
        if self._scale is None:
            permuted = self._lu.solve(permuted, transposed)
        else:
            scale = self._scale if right.ndim == 1 else self._scale[:, None]
            permuted = scale * self._lu.solve(scale * permuted, transposed)
        solution: Array = np.empty(permuted.shape, permuted.dtype)
        solution[self._ordering] = permuted
        return solution


class _Cholesky:
    def __init__(self, matrix: Matrix, ordering: Array, sign: float) -> None:
        import cvxopt
        from cvxopt import cholmod

        lower, self._sign = lower_triangle(sign * matrix), sign
        saved = dict(cholmod.options)
        # Supernodal mode fails on an indefinite matrix, where the simplicial one would go on.
        cholmod.options.update(supernodal=2, nmethods=1, print=0)
        try:
            self._factors = cholmod.symbolic(lower, p=cvxopt.matrix(ordering.astype(np.int64)))
            cholmod.numeric(lower, self._factors)
        finally:
            cholmod.options.clear()
            cholmod.options.update(saved)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        import cvxopt
        from cvxopt import cholmod

        if np.iscomplexobj(right):
            return self.solve(right.real) + 1j * self.solve(right.imag)
        work = cvxopt.matrix(self._sign * right.reshape(len(right), -1))
        cholmod.solve(self._factors, work)
        return np.asarray(work).reshape(right.shape)


def _equilibrated(matrix: Matrix) -> tuple[Matrix, Array | None]:
    """With a diagonal near 1, and the powers of two on both sides, if that is worth doing.

    Otherwise the units of the unknowns, such as metres beside radians, would choose the pivots.
    """
    root = np.sqrt(np.abs(matrix.diagonal()))
    if not root.all() or root.max() <= UNEVEN * root.min():
        return matrix, None
    scale = np.ldexp(1.0, -np.frexp(root)[1])
    scaled = scipy.sparse.csc_array(matrix * scale * scale[:, None])
    return (scaled, scale) if abs(scaled).max() <= UNEVEN else (matrix, None)


def is_symmetric(matrix: Matrix) -> bool:
    """Up to the rounding of each entry's own two diagonal entries."""
    rows, columns, gaps = scipy.sparse.find(matrix - matrix.T)
    root = np.sqrt(np.abs(matrix.diagonal()))
    return bool(np.all(np.abs(gaps) <= ASYMMETRY * root[rows] * root[columns]))


def _permuted(matrix: Matrix, ordering: Array) -> Matrix:
    return scipy.sparse.csr_array(matrix)[ordering].tocsc()[:, ordering]
