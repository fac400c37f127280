"""Lyapunov, Sylvester and Riccati equations as data, and the interface of their solvers."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from mor_core.base.arrays import EPS, TINY, Array, dense
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.options import Plugin
from mor_core.linalg import adjoint, norm, psd_factor
from mor_core.linalg.pencil import Pencil
from mor_core.runtime.context import current

EquationKind: TypeAlias = Literal["lyapunov", "sylvester", "riccati"]
"""The equations that an `EquationSolver` can declare in `solves`."""


@dataclasses.dataclass(frozen=True)
class Lyapunov:
    """A X E' + E X A' + B B* = 0 for a stable pencil; with A' and E' if `transposed`.

    The solution is a factor Z with X = Z Z*.
    """

    pencil: Pencil
    B: Array
    transposed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "B", _right_side("B", self.B, self.pencil.size))

    def standard(self) -> tuple[Array, Array]:
        """Dense A and B of the same equation with E = I and nothing transposed."""
        A = dense(self.pencil.A.T if self.transposed else self.pencil.A)
        A, B = (self.pencil.solve_mass(M, self.transposed) for M in (A, self.B))
        return A, B

    def residual(self, Z: Array) -> float:
        """The norm of the left side over that of B B*, without forming X."""
        AZ, EZ = self.pencil.apply(Z, self.transposed), self.pencil.mass(Z, self.transposed)
        return _low_rank_norm(AZ, EZ, self.B, self.B[:, :0]) / max(
            norm(adjoint(self.B) @ self.B), TINY
        )

    def solve(self) -> Array:
        """Solve with the solver that the settings name."""
        return solve_lyapunov([self])[0]


@dataclasses.dataclass(frozen=True)
class Sylvester:
    """A X + X B + C = 0, for dense A and B."""

    A: Array
    B: Array
    C: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "C", _right_side("C", self.C, len(self.A)))
        if self.C.shape[1] != len(self.B):
            raise InputError(f"C has {self.C.shape[1]} columns, but B has size {len(self.B)}.")

    def residual(self, X: Array) -> float:
        """The Frobenius norm of the left side over that of C."""
        return norm(self.A @ X + X @ self.B + self.C) / max(norm(self.C), TINY)

    def solve(self) -> Array:
        """X, by the solver that the settings name."""
        if self.C.size == 0:
            return self.C
        return _solver("sylvester", "bartels-stewart", large=False).sylvester(self)


@dataclasses.dataclass(frozen=True)
class Riccati:
    """A X E' + E X A' - sign E X C' C X E' + B B' = 0; with A' and E' if `transposed`.

    `sign` is 1 in LQG problems and -1 in passivity problems. The solution is a factor Z of the
    stabilising X = Z Z'.
    """

    pencil: Pencil
    B: Array
    C: Array
    sign: int = 1
    transposed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "B", _right_side("B", self.B, self.pencil.size))
        object.__setattr__(self, "C", _right_side("C'", np.transpose(self.C), self.pencil.size).T)

    def standard(self) -> tuple[Array, Array, Array]:
        """Dense A, B, C of the same equation with E = I and nothing transposed."""
        self.pencil.require_dense("This Riccati solver")
        return *Lyapunov(self.pencil, self.B, self.transposed).standard(), self.C

    def residual(self, Z: Array) -> float:
        """The norm of the left side over that of its constant and quadratic terms."""
        AZ, EZ = self.pencil.apply(Z, self.transposed), self.pencil.mass(Z, self.transposed)
        K = EZ @ (self.C @ Z).T
        plus, minus = (self.B, K) if self.sign > 0 else (np.hstack([self.B, K]), K[:, :0])
        return _low_rank_norm(AZ, EZ, plus, minus) / max(norm(self.B) ** 2 + norm(K) ** 2, TINY)

    def solve(self) -> Array:
        """The factor Z, by the solver that the settings name."""
        large = self.pencil.large
        return _solver("riccati", "newton-adi" if large else "schur", large).riccati(self)


class EquationSolver(Plugin):
    """Implements the methods named in `solves`, and raises ConvergenceError when it fails."""

    plugin_hook: ClassVar[str] = "mor_equation_solvers"
    solves: ClassVar[tuple[EquationKind, ...]]
    low_rank: ClassVar[bool] = False
    """Whether it works on large sparse pencils, returning a thin factor."""

    def lyapunov(self, equation: Lyapunov) -> Array:
        """Only called with a real, nonzero B."""
        raise NotImplementedError

    def lyapunov_together(self, equations: Sequence[Lyapunov]) -> list[Array]:
        """Several equations on one pencil. Override to share work between them."""
        return [self.lyapunov(equation) for equation in equations]

    def sylvester(self, equation: Sylvester) -> Array:
        """The solution X. Only called with a C that is not empty."""
        raise NotImplementedError

    def riccati(self, equation: Riccati) -> Array:
        """A factor Z of the stabilising solution X = Z Z'."""
        raise NotImplementedError


def lyapunov_solver(pencil: Pencil) -> EquationSolver:
    """The solver that the settings name, or the default for the size of the pencil."""
    return _solver("lyapunov", "adi" if pencil.large else "hammarling", pencil.large)


def solve_lyapunov(equations: Sequence[Lyapunov]) -> list[Array]:
    """Solve equations that share a pencil."""
    solver = lyapunov_solver(equations[0].pencil)
    plain = [e for e in equations if e.B.any() and not np.iscomplexobj(e.B)]
    solved = dict(zip(map(id, plain), solver.lyapunov_together(plain))) if plain else {}
    return [solved[id(e)] if id(e) in solved else _special_case(e) for e in equations]


def _special_case(equation: Lyapunov) -> Array:
    """A zero or complex right side, which solvers need not handle."""
    if not equation.B.any():
        return np.zeros((equation.pencil.size, 0))
    equation.pencil.require_dense("A complex right side")
    A, B = equation.standard()
    return psd_factor(Sylvester(A, A.T, B @ adjoint(B)).solve())


def _solver(kind: EquationKind, default: str, large: bool) -> EquationSolver:
    context = current()
    solver: EquationSolver = context.plugin("equation_solvers", kind, default)
    if kind not in solver.solves or (large and not solver.low_rank):
        able = [
            name
            for name, other in context.registry.classes("equation_solvers").items()
            if kind in other.solves and (other.low_rank or not large)
        ]
        raise NotApplicableError(
            f"{solver.name} does not solve {'large sparse ' if large else ''}{kind.title()} "
            f"equations. Set {kind} to one of: {', '.join(able)}."
        )
    return solver


def _right_side(name: str, value: Any, rows: int) -> Array:
    M = dense(value)
    M = M[:, None] if M.ndim == 1 else M
    if M.ndim != 2 or len(M) != rows or not np.isfinite(M).all():
        raise InputError(f"{name} has shape {M.shape}, but must be finite, with {rows} rows.")
    return M.astype(complex) if np.iscomplexobj(M) and M.imag.any() else M.real.astype(float)


def _low_rank_norm(U: Array, V: Array, plus: Array, minus: Array) -> float:
    """The norm of U V* + V U* + plus plus* - minus minus*."""
    balance = np.sqrt(max(norm(V), EPS * TINY) / max(norm(U), EPS * TINY))
    blocks = [U * balance, V / balance, plus, minus]
    R = np.linalg.qr(np.hstack(blocks), mode="r")
    U, V, plus, minus = np.hsplit(R, np.cumsum([block.shape[1] for block in blocks[:-1]]))
    return norm(U @ adjoint(V) + V @ adjoint(U) + plus @ adjoint(plus) - minus @ adjoint(minus))
