"""The pencil sE - A, with the factorisations that everything built on it shares."""

import contextlib
import functools
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import EPS, Array, Matrix, dense, is_sparse, read_only
from mor_core.base.errors import NotApplicableError
from mor_core.linalg.definite import is_definite, is_symmetric
from mor_core.linalg.schur import complex_schur, is_schur_form, schur_eigenvalues
from mor_core.linalg.sparse import Factorisation, Ordering, SparseSolver
from mor_core.linalg.working_copy import working_copy
from mor_core.runtime.context import current
from mor_core.runtime.resources import in_threads, memory_budget, require_memory

DENSE_LIMIT = 1500
"""Sparse models up to this size take the dense path, where errors are exact."""
CACHE_SHARE = 0.3
"""The share of the memory budget that kept factorisations may fill."""
MAX_KEPT = 48
SINGULAR = 32 * EPS
"""The relative change in its entries within which a matrix counts as singular."""
NULL_STEPS = 3
POWER_STEPS = 8
BYTES_PER_ENTRY = 24
"""For each entry of the Cholesky factor: a value and an index, in both L and U."""


class SchurForm(NamedTuple):
    """E^-1 A = right T left, where left right = I and T is in real Schur form."""

    T: Array
    right: Array
    left: Array


class Pencil:
    """A and E (None for the identity), both dense or both sparse."""

    def __init__(self, A: Matrix, E: Matrix | None = None, *, large: bool = False) -> None:
        self.A, self.E = A, E
        self.size = int(A.shape[0])
        self.large = large or (is_sparse(A) and self.size > DENSE_LIMIT)
        self._kept: dict[complex, Factorisation] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Pencil, large=self.large), (self.A, self.E)

    def apply(self, X: Array, transposed: bool = False) -> Array:
        """A X, or A' X if `transposed`."""
        return np.asarray((self.A.T if transposed else self.A) @ X)

    def mass(self, X: Array, transposed: bool = False) -> Array:
        """E X, or E' X if `transposed`."""
        return X if self.E is None else np.asarray((self.E.T if transposed else self.E) @ X)

    def solve_mass(self, X: Array, transposed: bool = False) -> Array:
        """E^-1 X, for invertible E."""
        return X if self.E is None else self.factor(np.inf).solve(X, transposed)

    def at(self, shift: complex) -> Matrix:
        """shift E - A, real for a real shift; E itself for an infinite one."""
        identity = (
            functools.partial(scipy.sparse.eye_array, format="csc") if is_sparse(self.A) else np.eye
        )
        E = identity(self.size) if self.E is None else self.E
        return E if np.isinf(shift) else (shift if shift.imag else shift.real) * E - self.A

    def factor(self, shift: complex, *, keep: bool = True) -> Factorisation:
        """The factorised `at(shift)`, kept for reuse while memory allows."""
        shift = complex(shift)
        if (known := self._kept.get(shift)) is not None:
            return known
        try:
            factors = self._factor(shift)
        except np.linalg.LinAlgError:
            what = "E" if np.isinf(shift) else f"sE - A at s = {shift:g}"
            raise SingularShiftError(
                f"{what} is singular: the point is a pole of the model. Choose another point."
            ) from None
        if keep:
            with self._lock:
                self._kept[shift] = factors
                while len(self._kept) > self.capacity:
                    del self._kept[next(iter(self._kept))]
        return factors

    def prefactor(self, shifts: Iterable[complex]) -> None:
        """Factorise at as many of the shifts as can be kept, in threads."""
        wanted = [s for s in dict.fromkeys(map(complex, shifts)) if s not in self._kept]
        if self.large:
            list(in_threads(self.factor, wanted[: self.capacity], self.concurrency))

    def release(self) -> None:
        """Free the kept factorisations."""
        with self._lock:
            self._kept.clear()

    @functools.cached_property
    def capacity(self) -> int:
        """How many real factorisations may be kept at once."""
        return int(np.clip(CACHE_SHARE * memory_budget() // self.factor_bytes, 1, MAX_KEPT))

    @functools.cached_property
    def concurrency(self) -> int:
        """How many complex factorisations, with their workspace, may be under way at once."""
        fit = (1 - CACHE_SHARE) * memory_budget() // (4 * self.factor_bytes)
        return int(np.clip(fit, 1, current().threads))

    @functools.cached_property
    def factor_bytes(self) -> float:
        """An estimate of the memory that one factorisation takes, in bytes."""
        if not (self.large and is_sparse(self.A)):
            return 16.0 * self.size**2 + 1
        return BYTES_PER_ENTRY * self.ordering.entries

    @functools.cached_property
    def ordering(self) -> Ordering:
        """The sparse solver's fill-reducing ordering, which serves every shift."""
        return read_only(self._solver.order(self._pattern()))

    @functools.cached_property
    def symmetric(self) -> bool:
        """Whether A and E are both symmetric, up to rounding."""
        return is_symmetric(self.A) and (self.E is None or is_symmetric(self.E))

    @functools.cached_property
    def definite_mass(self) -> bool:
        """Whether E is symmetric positive definite."""
        return self.E is None or self.is_positive_definite(self.E)

    @functools.cached_property
    def dissipative(self) -> bool:
        """Whether E > 0 and A + A' < 0, which proves that the pencil is stable."""
        A = self.A
        return self.definite_mass and self._is_definite(-(A + A.T), abs(A) + abs(A.T))

    def is_singular_at(self, shift: complex) -> bool:
        """Whether a change in the last digits of A and E could make `at(shift)` singular.

        Inverse iteration gives near null vectors x and y. The matrix M is singular to rounding if
        |y'Mx| <= eps |y|'|M||x|, which does not depend on how its rows and columns are scaled.
        """
        sizes = (
            abs(self.at(np.inf))
            if np.isinf(shift)
            else abs(self.A) + abs(shift) * abs(self.at(np.inf))
        )
        try:
            factors = self.factor(shift, keep=False)
        except SingularShiftError:
            return True
        x, y = np.random.default_rng(0).uniform(-1, 1, (2, self.size, 1))
        with np.errstate(all="ignore"):
            for _ in range(NULL_STEPS):
                right = sizes @ np.abs(x / np.abs(x).max()) * np.sign(y.real)
                x = factors.solve(right)
                y = factors.solve(sizes.T @ np.abs(y / np.abs(y).max()) * np.sign(x.real), True)
            return not (np.abs(y.T @ right) > SINGULAR * np.abs(y).T @ (sizes @ np.abs(x))).item()

    def is_singular(self) -> bool:
        """Whether det(sE - A) vanishes for every s."""
        return all(self.is_singular_at((0.37 + 0.61j) * self.fastest * k) for k in (1, 1e-6, 1e-12))

    def is_positive_definite(self, M: Matrix) -> bool:
        """A proof that allows for rounding, for a matrix whose pattern lies within the pencil's."""
        return self._is_definite(M, abs(M))

    @functools.cached_property
    def fastest(self) -> float:
        """The rough size of the largest finite eigenvalue, from the rows' sums."""
        return float(row_rates(self).max(initial=0)) or 1.0

    def spectral_range(self) -> tuple[float, float]:
        """Rough sizes of the smallest and largest finite eigenvalue; exact in Schur form."""
        if self.triangular:
            sizes = np.abs(schur_eigenvalues(self.A))
            if sizes.any():
                return float(sizes[sizes > 0].min()), float(sizes.max())
        high = self.fastest
        factors = self._factor_near_zero()
        x, growth = np.random.default_rng(0).standard_normal((self.size, 1)), []
        for _ in range(POWER_STEPS):
            x = factors.solve(self.mass(x / (np.linalg.norm(x) or 1.0)))
            growth.append(np.linalg.norm(x))
        return min(float(np.prod(growth[-2:]) or high**-2) ** -0.5, high), high

    @functools.cached_property
    def triangular(self) -> bool:
        """Whether the pencil is a matrix in real Schur form."""
        return self.E is None and not is_sparse(self.A) and is_schur_form(self.A)

    @functools.cached_property
    def schur(self) -> SchurForm:
        """(T, right, left) with E^-1 A = right T left in real Schur form; not if `large`."""
        if self.triangular:
            identity = np.eye(self.size)
            return read_only(SchurForm(self.A, identity, identity))
        self.require_dense("The Schur form")
        E, none = None if self.E is None else dense(self.E), np.zeros((self.size, 1))
        copy = working_copy(dense(self.A), E, none, none.T, discrete=False)
        if len(copy.form.A) < self.size:
            raise SingularShiftError("E is singular. Pass the proper part, from decompose().")
        left = self.mass(copy.bases.W, transposed=True).T
        return read_only(SchurForm(copy.form.A, copy.bases.V, left))

    def require_dense(self, purpose: str) -> None:
        """Refuse work on n x n dense matrices if the pencil is large and sparse, or too big."""
        if self.large and self.size <= DENSE_LIMIT:
            raise NotApplicableError(
                f"{purpose} needs E absorbed, and this model's singular E is too badly scaled for "
                "that. Reduce it first, with hinf or prima, which work from solves alone."
            )
        if self.large:
            raise NotApplicableError(
                f"{purpose} needs dense matrices, and this sparse model has {self.size} states "
                f"(the limit is {DENSE_LIMIT}). Reduce it first, or pass A as a dense array."
            )
        if self.size > DENSE_LIMIT:
            require_memory(160.0 * self.size**2, purpose, "Pass A as a sparse matrix")

    @functools.cached_property
    def _solver(self) -> SparseSolver:
        solver: SparseSolver = current().plugin("sparse_solvers", "sparse")
        return solver

    @functools.cached_property
    def _complex_schur(self) -> tuple[Array, Any]:
        U, _, Q = complex_schur(self.A, np.zeros((self.size, 0)), np.eye(self.size))
        return np.asfortranarray(U), scipy.sparse.csr_array(Q)

    def _factor_near_zero(self) -> Factorisation:
        """At 0, or if that is a pole, beside it, on the scale of the slowest row if possible."""
        slowest = row_rates(self).min(initial=self.fastest)
        for shift in (0.0, EPS**0.5 * slowest):
            with contextlib.suppress(SingularShiftError):
                return self.factor(shift)
        return self.factor(EPS**0.5 * self.fastest)

    def _is_definite(self, M: Matrix, sizes: Matrix) -> bool:
        return is_definite(M, sizes, self.ordering if is_sparse(M) else None)

    def _pattern(self) -> Matrix:
        return abs(self.A) + abs(self.at(np.inf))

    def _factor(self, shift: complex) -> Factorisation:
        if not self.size:
            return _NoFactors()
        if self.triangular and np.isfinite(shift):
            return _TriangularFactors(*self._complex_schur, shift)
        if not is_sparse(self.A):
            return _DenseFactors(self.at(shift))
        try:
            return self._solver.factor(self.at(shift), self.ordering)
        except MemoryError:
            if not self._kept:
                raise
        self.release()
        self.capacity = 1
        return self._solver.factor(self.at(shift), self.ordering)


class SingularShiftError(NotApplicableError):
    """The pencil was to be factorised at one of its eigenvalues."""


def row_rates(pencil: Pencil) -> Array:
    """The size of a row of A over that of E, for the rows in which neither is zero."""
    rows = np.ravel(abs(pencil.A).sum(axis=1))
    masses = dense(abs(pencil.at(np.inf)).max(axis=1)).ravel()
    moving = (rows > 0) & (masses > 0)
    return np.asarray(rows[moving] / masses[moving])


class _NoFactors:
    """For a model with no states. LAPACK would print a complaint."""

    def solve(self, right: Array, transposed: bool = False) -> Array:
        return right


class _DenseFactors:
    def __init__(self, M: Array) -> None:
        *self._lu, singular = scipy.linalg.get_lapack_funcs("getrf", (M,))(M)
        if singular:
            raise np.linalg.LinAlgError

    def solve(self, right: Array, transposed: bool = False) -> Array:
        solution = scipy.linalg.lu_solve(self._lu, right, int(transposed), check_finite=False)
        return np.asarray(solution)


class _TriangularFactors:
    """shift I - Q U Q*, which needs no elimination."""

    def __init__(self, U: Array, Q: Any, shift: complex) -> None:
        self._M, self._Q, self._real = -U, Q, shift.imag == 0
        self._M[np.diag_indices(len(U))] += shift
        if not self._M.diagonal().all():
            raise np.linalg.LinAlgError

    def solve(self, right: Array, transposed: bool = False) -> Array:
        Q = self._Q.conj() if transposed else self._Q
        inner = scipy.linalg.lapack.ztrtrs(self._M, Q.conj().T @ right, trans=int(transposed))[0]
        solution: Array = Q @ inner
        return solution.real if self._real and not np.iscomplexobj(right) else solution
