"""Large Riccati equations."""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Factorisation, compress
from mor_solvers.equations.adi import Adi
from mor_solvers.equations.failure import not_converged


class NewtonAdi(mor.EquationSolver):
    """Newton's method with low-rank ADI steps (Benner, Li and Penzl, 2008). A must be stable.

        F X E' + E X F' + B B' + sign K K' = 0,    F = A - sign K C,    K <- E X C'

    The closed loop F is A plus a term of low rank, which is never formed. The result is checked by
    its residual.
    """

    name = "newton-adi"
    solves = ("riccati",)
    low_rank = True
    tolerance: float = mor.option(1e-9, "The relative residual at which to stop.", above=0)
    max_iterations: int = mor.option(50, "Most Newton steps.", minimum=1)

    def riccati(self, equation: mor.Riccati) -> Array:
        pencil, B, C, transposed = equation.pencil, equation.B, equation.C, equation.transposed
        Z, K, right, residual = B[:, :0], 0 * C.T, B, float(B.any())
        for step in range(self.max_iterations):
            if residual <= self.tolerance or not right.any():
                break
            mor.report_progress(f"Riccati residual {residual:.2g}")
            loop = _ClosedLoop(pencil, -equation.sign * K, C, transposed) if step else pencil
            lyapunov = mor.Lyapunov(loop, right, transposed and not step)
            new = Adi(tolerance=self.tolerance / 100).lyapunov(lyapunov)
            # With the plus sign the iterates rise, and each residual is the square of the last
            # change in K, so only increments are solved for. Otherwise it is Kleinman's form.
            Z = compress(new if equation.sign > 0 else np.hstack([Z, new]), 1e-14)
            previous, K = K, pencil.mass(Z @ (C @ Z).T, transposed)
            right = np.hstack([B, K]) if equation.sign > 0 else K - previous
            residual = equation.residual(Z)
        if not residual <= self.tolerance:
            remedy = "Raise riccati.max_iterations."
            raise not_converged(self.name, residual, self.tolerance, remedy)
        return Z


class _ClosedLoop(mor.Pencil):
    """The pencil, transposed if asked, with U V added to A."""

    def __init__(self, pencil: mor.Pencil, U: Array, V: Array, transposed: bool) -> None:
        super().__init__(pencil.A, pencil.E)
        self._open, self._U, self._V, self._flip = pencil, U, V, transposed
        self.symmetric, self.capacity = False, pencil.capacity

    def apply(self, X: Array, transposed: bool = False) -> Array:
        return np.asarray(self._open.apply(X, self._flip) + self._U @ (self._V @ X))

    def mass(self, X: Array, transposed: bool = False) -> Array:
        return self._open.mass(X, self._flip)

    def factor(self, shift: complex, *, keep: bool = True) -> Factorisation:
        return _Woodbury(self._open.factor(shift, keep=keep), self._U, self._V, self._flip)


class _Woodbury:
    def __init__(self, factors: Factorisation, U: Array, V: Array, transposed: bool) -> None:
        self._factors, self._U, self._V, self._flip = factors, U, V, transposed

    def solve(self, right: Array, transposed: bool = False) -> Array:
        both = self._factors.solve(np.hstack([right, self._U]), self._flip)
        X, Y = np.hsplit(both, [right.shape[1]])
        return np.asarray(X + Y @ np.linalg.solve(np.eye(len(self._V)) - self._V @ Y, self._V @ X))
