"""Dense solvers for the Riccati equation A X + X A' - sign X C'C X + B B' = 0."""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import EPS, Array, hammarling, norm, psd_factor, real_schur, state_scaling
from mor_solvers.equations.dense import full_solution
from mor_solvers.equations.failure import not_converged

BACKWARD_ERROR = 1e-9
_REMEDY = (
    "The equation may have no stabilising solution: look for a mode on the axis that the ports do "
    "not reach, or a response that touches the passivity boundary."
)


class _Scaled:
    """The equation with E absorbed, the states scaled, and B and C of equal size."""

    def __init__(self, equation: mor.Riccati) -> None:
        A, B, C = equation.standard()
        d = state_scaling(A, B, C)
        B, C = B / d[:, None], C * d
        even = np.sqrt(norm(B) / norm(C)) if B.any() and C.any() else 1.0
        self.A, self.B, self.C = A * d / d[:, None], B / even, C * even
        self.equation, self.sign, self._back = equation, equation.sign, even * d[:, None]

    def residual(self, X: Array) -> Array:
        AX, K = self.A @ X, X @ self.C.T
        return np.asarray(AX + AX.T - self.sign * K @ K.T + self.B @ self.B.T)

    def error(self, X: Array) -> float:
        terms = 2 * norm(self.A) * norm(X) + norm(X @ self.C.T) ** 2 + norm(self.B) ** 2
        return norm(self.residual(X)) / (terms or 1.0)

    def closed_loop(self, X: Array) -> Array:
        return np.asarray(self.A - self.sign * X @ self.C.T @ self.C)

    def newton_step(self, X: Array) -> Array:
        N = full_solution(self.closed_loop(X), self.residual(X))
        return np.asarray((N + N.T) / 2)

    def factor(self, X: Array, name: str) -> Array:
        """The factor from a Lyapunov equation for X, which keeps its small directions."""
        T, Z = real_schur(self.closed_loop(X))
        if not (self.error(X) <= BACKWARD_ERROR and np.diag(T).max() < 0):
            residual = self.equation.residual(self._back * psd_factor(X))
            raise not_converged(name, residual, BACKWARD_ERROR, _REMEDY)
        if self.sign < 0:
            T, Z = real_schur(self.A)
            if np.diag(T).max() >= 0:
                raise mor.ConvergenceError(f"The stabilising solution is not positive. {_REMEDY}")
        right = np.hstack([self.B, X @ self.C.T])
        return np.asarray(self._back * (Z @ hammarling(T, Z.T @ right)[0]))


class Schur(mor.EquationSolver):
    """The stable invariant subspace of the Hamiltonian matrix (Laub, 1979), then refinement.

        [A', -sign C'C; -B B', -A] [U1; U2] = [U1; U2] T,    T stable,    X = U2 U1^-1

    The result is checked to be stabilising and to have a small backward error.
    """

    name = "schur"
    solves = ("riccati",)

    def riccati(self, equation: mor.Riccati) -> Array:
        if (n := equation.pencil.size) == 0:
            return np.zeros((0, 0))
        scaled = _Scaled(equation)
        A, B, C = scaled.A, scaled.B, scaled.C
        try:
            H = np.block([[A.T, -scaled.sign * C.T @ C], [-B @ B.T, -A]])
            U = scipy.linalg.schur(H, sort="lhp", check_finite=False)[1]
            X = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
            X = (X + X.T) / 2
            for _ in range(3):
                if scaled.error(X) > 10 * EPS:
                    X = min(X, X + scaled.newton_step(X), key=scaled.error)
        except (np.linalg.LinAlgError, mor.ConvergenceError):
            raise not_converged(self.name, np.inf, BACKWARD_ERROR, _REMEDY) from None
        return scaled.factor(X, self.name)


class Newton(mor.EquationSolver):
    """Newton's method with exact line search (Benner and Byers, 1998), from a stabilising start.

        F N + N F' + residual(X) = 0,    F = A - sign X C'C,    X <- X + t N

    The result is checked to be stabilising and to have a small backward error.
    """

    name = "newton"
    solves = ("riccati",)
    tolerance: float = mor.option(1e-14, "The relative backward error at which to stop.", above=0)
    max_iterations: int = mor.option(80, "Most iterations.", minimum=1)

    def riccati(self, equation: mor.Riccati) -> Array:
        if equation.pencil.size == 0:
            return np.zeros((0, 0))
        scaled = _Scaled(equation)
        X = np.zeros(scaled.A.shape)
        try:
            X = _stabilising_start(scaled.A, scaled.C) if scaled.sign > 0 else X
            for _ in range(self.max_iterations):
                N = scaled.newton_step(X)
                X = X + _step_length(scaled, X, N) * N
                if scaled.error(X) <= self.tolerance or norm(N) <= 100 * EPS * norm(X):
                    break
        except (np.linalg.LinAlgError, mor.ConvergenceError):
            pass  # The check of the residual reports it.
        return scaled.factor(X, self.name)


def _stabilising_start(A: Array, C: Array) -> Array:
    """Bass's method on the poles that are not clearly stable."""
    margin = np.sqrt(EPS) * norm(A)
    T, U, k = scipy.linalg.schur(A, sort=lambda real, _: real >= -margin)
    if k == 0:
        return np.zeros(A.shape)
    T, U = T[:k, :k], U[:, :k]
    F = T + (2 * margin + (norm(T) or norm(C) ** 2) / (10 * k)) * np.eye(k)
    Y = full_solution(F.T, -(C @ U).T @ (C @ U))
    return np.asarray(U @ np.linalg.solve(Y, U.T))


def _step_length(scaled: _Scaled, X: Array, N: Array) -> float:
    """The t in (0, 2] that minimises ||(1 - t) R - t^2 V||, the residual at X + t N."""
    R, K = scaled.residual(X), N @ scaled.C.T
    size = norm(R) or 1.0
    R, V = R / size, scaled.sign * K @ K.T / size
    a, b, c = np.sum(R * R), np.sum(R * V), np.sum(V * V)
    quartic = np.polynomial.Polynomial([a, -2 * a, a - 2 * b, 2 * b, c])
    roots: Array = quartic.deriv().roots() if c > EPS**2 else np.zeros(0)
    lengths = [t for t in roots.real if 1e-4 < t < 2]
    # A tiny best step means stagnation, which a full Newton step breaks.
    return float(min(lengths, key=quartic)) if lengths else 1.0
