"""The matrix sign iteration."""

import numpy as np

import mor_core as mor
from mor_core.kit import EPS, Array, compress, norm
from mor_solvers.equations.dense import checked
from mor_solvers.equations.failure import not_converged

_REMEDY = "It needs stable coefficients; bartels-stewart takes others."


class Sign(mor.EquationSolver):
    """Newton's iteration for the sign function, scaled, on a compressed factor (Roberts, 1980).

        A <- (c A + A^-1 / c) / 2,    B <- [sqrt(c) B, A^-1 B / sqrt(c)] / sqrt(2),    X = B B' / 2

    For stable coefficients, A tends to -I, in the end quadratically.
    """

    name = "sign"
    solves = ("lyapunov", "sylvester")
    tolerance: float = mor.option(1e-13, "The distance of A from -I at which to stop.", above=0)
    max_iterations: int = mor.option(60, "Most iterations.", minimum=1)

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        equation.pencil.require_dense("The sign iteration")
        A, B = equation.standard()
        for _ in range(self.max_iterations):
            if _distance(A) <= self.tolerance or (inverse := _inverse(A)) is None:
                break
            c = np.sqrt(norm(inverse) / norm(A))
            A = (c * A + inverse / c) / 2
            B = compress(np.hstack([np.sqrt(c) * B, inverse @ B / np.sqrt(c)]) / np.sqrt(2), EPS)
        Z: Array = B / np.sqrt(2)
        if not _distance(A) <= self.tolerance:
            raise not_converged(self.name, equation.residual(Z), self.tolerance, _REMEDY)
        return Z

    def sylvester(self, equation: mor.Sylvester) -> Array:
        A, B, C = equation.A, equation.B, equation.C
        for _ in range(self.max_iterations):
            left, right = _inverse(A), _inverse(B)
            if max(_distance(A), _distance(B)) <= self.tolerance or left is None or right is None:
                break
            c = np.sqrt(np.hypot(norm(left), norm(right)) / np.hypot(norm(A), norm(B)))
            A, B = (c * A + left / c) / 2, (c * B + right / c) / 2
            C = (c * C + left @ C @ right / c) / 2
        if not max(_distance(A), _distance(B)) <= self.tolerance:
            raise not_converged(self.name, equation.residual(C / 2), self.tolerance, _REMEDY)
        return checked(equation, C / 2)


def _distance(A: Array) -> float:
    return float(norm(A + np.eye(len(A))) / np.sqrt(len(A)))


def _inverse(A: Array) -> Array | None:
    try:
        return np.linalg.inv(A)
    except np.linalg.LinAlgError:
        return None
