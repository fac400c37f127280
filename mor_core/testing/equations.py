"""Checks of equation solvers and sparse solvers, on the residual."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Array, dense
from mor_core.base.errors import ConvergenceError, InputError
from mor_core.examples.models import convection_diffusion
from mor_core.linalg import norm
from mor_core.linalg.equations import EquationSolver, Lyapunov, Riccati, Sylvester
from mor_core.linalg.pencil import Pencil
from mor_core.linalg.sparse import SparseSolver
from mor_core.runtime.context import using
from mor_core.systems import StateSpace
from mor_core.testing.failure import require
from mor_core.testing.strategies import random_system

RESIDUAL = 1e-8


def check_equation_solver(solver: EquationSolver, seed: int = 0) -> None:
    """Each kind of equation that it declares: plain, transposed, with an E, and sparse."""
    for system in _systems(seed):
        A, E = dense(system.A), dense(system.pencil.at(np.inf))
        for transposed in (False, True):
            F, M, B, C = (
                (A.T, E.T, system.C.T, system.B.T) if transposed else (A, E, system.B, system.C)
            )
            if "lyapunov" in solver.solves:
                with using(lyapunov=solver):
                    Z = Lyapunov(system.pencil, B, transposed).solve()
                _small(solver, _left_side(F, M, Z) + B @ B.T, B @ B.T, "Lyapunov")
            for sign in (1, -1) if "riccati" in solver.solves else ():
                # The plus sign has a solution only while the gain is below 1.
                gain = np.linalg.norm(
                    system.response(np.abs(system.poles)) - system.D, 2, axis=(1, 2)
                ).max()
                small = C / (1 if sign > 0 else 2 * gain)
                with using(riccati=solver):
                    Z = Riccati(system.pencil, B, small, sign, transposed).solve()
                K = M @ Z @ (small @ Z).T
                _small(
                    solver,
                    _left_side(F, M, Z) - sign * K @ K.T + B @ B.T,
                    B @ B.T + K @ K.T,
                    "Riccati",
                )
                loop = np.linalg.eigvals(np.linalg.solve(M, F - sign * K @ small))
                require(
                    loop.real.max() < 0, solver, "gives a Riccati solution that does not stabilise"
                )
        if "sylvester" in solver.solves:
            other, right = (
                random_system("stable", 5, seed=seed + 1).A,
                np.random.default_rng(seed).standard_normal((len(A), 5)),
            )
            with using(sylvester=solver):
                X = Sylvester(A, other, right).solve()
            _small(solver, A @ X + X @ other + right, right, "Sylvester")
    if "lyapunov" in solver.solves:
        try:
            with using(lyapunov=solver):
                Lyapunov(Pencil(np.diag([1.0, -2.0, 0.5])), np.ones(3)).solve()
        except (ConvergenceError, InputError):
            return
        require(False, solver, "returns a Gramian for an unstable pencil")


def check_sparse_solver(solver: SparseSolver) -> None:
    """Real and complex, symmetric and general, plain and transposed solves; and the failures."""
    general = convection_diffusion(12).A
    ordering, right = solver.order(general), np.random.default_rng(0).standard_normal((144, 3))
    symmetric, unit = general + general.T, scipy.sparse.eye_array(144)
    shifted = symmetric + 900 * unit, symmetric + 50j * unit, general + 50j * unit
    for M in (general, symmetric, -symmetric, *shifted):
        factors = solver.factor(scipy.sparse.csc_array(M), ordering)
        for side in (right, right * (1 + 2j)):
            for matrix, transposed in ((M, False), (M.T, True)):
                require(
                    norm(matrix @ factors.solve(side, transposed) - side) < RESIDUAL,
                    solver,
                    "solves wrongly",
                )
    require(solver.is_positive_definite(-symmetric, ordering), solver, "misses a definite matrix")
    require(
        not solver.is_positive_definite(-symmetric - 900 * unit, ordering),
        solver,
        "takes an indefinite matrix for definite",
    )
    try:
        solver.factor(scipy.sparse.csc_array(np.diag(np.arange(144.0))), ordering)
    except np.linalg.LinAlgError:
        return
    require(False, solver, "factorises a singular matrix")


def _systems(seed: int) -> Iterator[StateSpace]:
    system = random_system("stable", 9, 2, 2, seed)
    E = np.eye(9) + 0.2 * np.random.default_rng(seed).uniform(-1, 1, (9, 9))
    yield system
    yield system.replace(A=E @ system.A, E=E)
    yield convection_diffusion(9)


def _left_side(A: Array, E: Array, Z: Array) -> Array:
    half = A @ Z @ (E @ Z).T
    return np.asarray(half + half.T)


def _small(solver: EquationSolver, residual: Array, data: Array, kind: str) -> None:
    ratio = norm(residual) / norm(data)
    require(ratio <= RESIDUAL, solver, f"leaves a {kind} residual of {ratio:.3g}")
