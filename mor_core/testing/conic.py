"""Checks of a conic solver on programs with known answers."""

from collections.abc import Callable, Iterator

import numpy as np

from mor_core.base.arrays import Array
from mor_core.conic import Cone, ConeKind, ConicProblem, ConicSolver, Program, Status, block, unpack
from mor_core.linalg import norm
from mor_core.testing.failure import require


def check_conic_solver(solver: ConicSolver) -> None:
    """Run all of `CONIC_CHECKS`."""
    for check in CONIC_CHECKS:
        check(solver)


def check_optimum(solver: ConicSolver) -> None:
    for name, problem, optimum in _programs():
        solution, tolerance = (
            solver.solve(problem),
            solver.capabilities.accuracy * max(abs(optimum), 1),
        )
        require(
            solution.status is Status.OPTIMAL and solution.x is not None,
            solver,
            f"ends {solution.status.value} on {name}",
        )
        assert solution.x is not None
        value = problem.cost @ solution.x
        require(
            abs(value - optimum) <= tolerance,
            solver,
            f"gives {value} on {name}, whose optimum is {optimum}",
        )
        worst = max(_outside(cone, cone.slack(solution.x)) for cone in problem.cones)
        require(worst <= tolerance, solver, f"breaks a cone of {name} by {worst}")


def check_duals(solver: ConicSolver) -> None:
    for name, problem, optimum in _programs():
        duals, tolerance = (
            solver.solve(problem).duals,
            20 * solver.capabilities.accuracy * max(abs(optimum), 1),
        )
        require(duals is not None, solver, f"gives no duals on {name}")
        assert duals is not None
        (h, F), z = problem.stacked(), np.concatenate([dual.ravel() for dual in duals])
        outside = [
            _outside(c, dual)
            for c, dual in zip(problem.cones, duals)
            if c.kind is not ConeKind.ZERO
        ]
        require(max(outside) <= tolerance, solver, f"gives duals outside their cones on {name}")
        require(
            norm(z @ F - problem.cost) <= tolerance,
            solver,
            f"gives duals that miss the cost on {name}",
        )
        require(
            abs(-h @ z - optimum) <= tolerance,
            solver,
            f"has the dual value {-h @ z} on {name}, not {optimum}",
        )


def check_infeasible(solver: ConicSolver) -> None:
    program = Program()
    x = program.matrix(2, 1)
    program.add(Cone.norm_at_most(x, 1.0))
    program.add(Cone.positive(np.ones((1, 2)) @ x - 2.0))
    program.minimise(np.eye(1, 2) @ x)
    status = solver.solve(program.problem()).status
    require(status is Status.INFEASIBLE, solver, f"ends {status.value} on an infeasible program")


def check_unbounded(solver: ConicSolver) -> None:
    program = Program()
    x, t = program.matrix(2, 1), program.scalars()
    program.add(Cone.norm_at_most(x + np.ones((2, 1)), t))
    program.add(Cone.positive(t + 1.0))
    program.minimise(np.eye(1, 2) @ x - 0.5 * t)
    status = solver.solve(program.problem()).status
    require(status is Status.UNBOUNDED, solver, f"ends {status.value} on an unbounded program")


def check_limit(solver: ConicSolver) -> None:
    """For a solver with the option `max_iterations`."""
    if "max_iterations" in {option.name for option in solver.options()}:
        *_, (_, problem, _) = _programs()
        status = solver.configure(max_iterations=2).solve(problem).status
        require(status is Status.LIMIT, solver, f"ends {status.value} at its iteration limit")


CONIC_CHECKS: tuple[Callable[[ConicSolver], None], ...] = (
    check_optimum,
    check_duals,
    check_infeasible,
    check_unbounded,
    check_limit,
)
"""The checks that `check_conic_solver` runs. Each takes the solver, and can be a test alone."""


def _programs() -> Iterator[tuple[str, ConicProblem, float]]:
    rng = np.random.default_rng(0)
    program, t = Program(), np.linspace(-1, 1, 41)
    c, level = program.matrix(1, 3), program.scalars()
    residual = c @ np.vander(t, 3)[:, :, None] - t[:, None, None] ** 3
    program.add(Cone.positive(level - residual))
    program.add(Cone.positive(level + residual))
    program.minimise(level)
    yield "the minimax fit of a cubic", program.problem(), 0.25

    program, corners = Program(), 2 + 1j + 3 * np.exp(2j * np.pi * np.arange(5) / 5)
    centre, radius = np.array([[1, 1j]]) @ program.matrix(2, 1), program.scalars()
    program.add(Cone.norm_at_most(centre - corners[:, None, None], radius))
    program.minimise(radius)
    yield "the circle about a pentagon", program.problem(), 3.0

    # Packing orders differ between back ends only from size 3 on.
    program, M = Program(), rng.standard_normal((3, 3))
    X = program.symmetric(3)
    program.add(Cone.positive(X))
    program.add(Cone.zero(X.trace() - 1.0))
    program.minimise((M + M.T) @ X)
    yield "the least eigenvalue", program.problem(), float(np.linalg.eigvalsh(M + M.T)[0])

    program, M = Program(), rng.standard_normal((4, 2, 2)) + 1j * rng.standard_normal((4, 2, 2))
    N, bound, x = rng.standard_normal((3, 3)), program.scalars(), program.matrix(2, 1)
    corner, other = bound.times_identity(2), program.scalars()
    program.add(Cone.positive(block([[corner, None], [2 * M, corner]])))
    program.add(Cone.positive(other.times_identity(3) - N))
    program.add(Cone.zero(np.array([[3.0, 4.0]]) @ x - 5.0))
    length = program.scalars()
    program.add(Cone.norm_at_most(x, length))
    program.add(Cone.positive(length))
    program.minimise(bound + other + length)
    optimum = np.linalg.norm(M, 2, axis=(1, 2)).max() + np.linalg.eigvalsh(N + N.T)[-1] / 2 + 1
    yield "mixed real and complex cones", program.problem(), float(optimum)


def _outside(cone: Cone, values: Array) -> float:
    if cone.kind is ConeKind.ZERO:
        return float(np.abs(values).max())
    if cone.kind is ConeKind.SEMIDEFINITE:
        return -float(np.linalg.eigvalsh(unpack(values, cone.size)).min())
    return float((np.linalg.norm(values[:, 1:], axis=1) - values[:, 0]).max())
