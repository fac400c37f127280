"""Direct solvers for dense Lyapunov and Sylvester equations."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import (
    Array,
    diagonal_blocks,
    hammarling,
    norm,
    psd_factor,
    real_schur,
    triangular_sylvester,
)

BACKWARD_ERROR = 1e-8
GROWTH = 1e14
"""A solution this many times larger than its data means a singular equation."""


class Hammarling(mor.EquationSolver):
    """The Cholesky factor of the solution, straight from the Schur form (Hammarling, 1982).

        T U U' + U U'T' + B B' = 0,    T the Schur form of E^-1 A, and B in its coordinates

    The Gramian is never formed, so small Hankel singular values keep their digits.
    """

    name = "hammarling"
    solves = ("lyapunov",)

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        T, B, back = _triangular(equation)
        return back(hammarling(T, B)[0])


class BartelsStewart(mor.EquationSolver):
    """Schur forms of both coefficients, then blocked back substitution (1972).

        S Y + Y T' + U'C V = 0,    A = U S U',    B' = V T V',    X = U Y V'

    Bartels and Stewart (1972). A Sylvester equation that is singular to rounding is refused.
    """

    name = "bartels-stewart"
    solves = ("lyapunov", "sylvester")

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        T, B, back = _triangular(equation)
        require_stable(np.diag(T))
        return back(psd_factor(triangular_sylvester(T, T, -B @ B.T)))

    def sylvester(self, equation: mor.Sylvester) -> Array:
        (S, U), (T, V) = real_schur(equation.A), real_schur(equation.B.T)
        return checked(equation, U @ triangular_sylvester(S, T, -U.T @ equation.C @ V) @ V.T)


class HessenbergSchur(mor.EquationSolver):
    """Only the smaller coefficient in Schur form, the other in Hessenberg form.

        H Y + Y T + U'C V = 0,    A = U H U',    B = V T V',    X = U Y V'

    Golub, Nash and Van Loan (1979). Each column is then one banded solve. An equation that is
    singular to rounding is refused.
    """

    name = "hessenberg-schur"
    solves = ("lyapunov", "sylvester")

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        A, B = equation.standard()
        require_stable(np.diag(equation.pencil.schur.T))
        return psd_factor(self.sylvester(mor.Sylvester(A, A.T, B @ B.T)))

    def sylvester(self, equation: mor.Sylvester) -> Array:
        A, B, C = equation.A, equation.B, equation.C
        if len(A) < len(B):
            return self.sylvester(mor.Sylvester(B.T, A.T, C.T)).T
        (H, U), (T, V) = scipy.linalg.hessenberg(A, calc_q=True), real_schur(B)
        n, F = len(H), -U.T @ C @ V
        i, j = np.triu_indices(n, -1)
        bands = np.zeros((n + 1, n))
        bands[n - 1 + i - j, j] = H[i, j]

        def solve(shift: complex, right: Array) -> Array:
            shifted = bands + shift * (np.arange(n + 1) == n - 1)[:, None]
            try:
                return np.asarray(scipy.linalg.solve_banded((1, n - 1), shifted, right))
            except np.linalg.LinAlgError:
                raise _singular(np.inf) from None

        Y = np.zeros(F.shape, F.dtype)
        for k in diagonal_blocks(T):
            right = F[:, k] - Y[:, : k.start] @ T[: k.start, k]
            R, Q = scipy.linalg.schur(T[k, k], "complex" if k.stop - k.start > 1 else "real")
            right = right @ Q
            columns = [solve(R[0, 0], right[:, 0])]
            if len(R) > 1:
                columns.append(solve(R[1, 1], right[:, 1] - R[0, 1] * columns[0]))
            block = np.column_stack(columns) @ Q.conj().T
            Y[:, k] = block if np.iscomplexobj(Y) else block.real
        return checked(equation, U @ Y @ V.T)


def full_solution(A: Array, Q: Array) -> Array:
    """X with A X + X A' + Q = 0, where A need not be stable nor Q definite."""
    return BartelsStewart().sylvester(mor.Sylvester(A, A.T, Q))


def require_stable(real_parts: Array) -> None:
    if real_parts.max(initial=-1) >= 0:
        raise mor.InputError(
            f"A pole has real part {real_parts.max():.3g}, and Gramians need a stable system. "
            "Split off the unstable part first, with decompose()."
        )


def checked(equation: mor.Sylvester, X: Array) -> Array:
    size = (norm(equation.A) + norm(equation.B)) * norm(X)
    residual = equation.residual(X) if np.isfinite(size) else np.inf
    right = norm(equation.C)
    if not (size <= GROWTH * right and residual * right <= BACKWARD_ERROR * size):
        raise _singular(residual)
    return X


def _singular(residual: float) -> mor.ConvergenceError:
    return mor.ConvergenceError(
        f"The Sylvester equation is singular (relative residual {residual:.3g}): an eigenvalue of "
        "A is, to rounding, minus one of B. Shift one of them.",
        residual,
    )


def _triangular(equation: mor.Lyapunov) -> tuple[Array, Array, Callable[[Array], Array]]:
    """The equation in the pencil's Schur coordinates, and the map that takes a factor back."""
    pencil, B = equation.pencil, equation.B
    T = pencil.A if pencil.triangular else pencil.schur.T
    if equation.transposed:  # With its states in reverse order, T' is upper triangular again.
        T = np.flip(T).T.copy()
    if pencil.triangular:
        return (T, B[::-1], np.flipud) if equation.transposed else (T, B, lambda Z: Z)
    _, right, left = pencil.schur
    if equation.transposed:
        return T, (right.T @ B)[::-1], lambda Z: pencil.solve_mass(left.T @ Z[::-1], True)
    return T, left @ pencil.solve_mass(B), lambda Z: right @ Z
