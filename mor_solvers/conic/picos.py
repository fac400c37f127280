"""The adapter to PICOS, and through it to MOSEK, Gurobi and others."""

from typing import Any

import numpy as np

import mor_core as mor
from mor_core.conic import Cone, ConeKind, ConicProblem, ConicSolution, Status, pack
from mor_core.kit import Array
from mor_solvers.conic.layout import full_storage


class Picos(mor.ConicSolver):
    """Any solver that PICOS can drive."""

    name = "picos"
    backend: str = mor.option("cvxopt", "PICOS's name of the solver, such as mosek.")
    tolerance: float = mor.option(1e-7, "Relative gap and residuals at which to stop.", above=0)
    max_iterations: int = mor.option(100, "Most iterations.", minimum=1)

    def check(self, problem: ConicProblem) -> None:
        import picos

        if self.backend not in picos.available_solvers():
            raise mor.NotApplicableError(
                f"PICOS has no back end {self.backend!r} on this machine. Install it, or set "
                f"solver.backend to one of: {', '.join(picos.available_solvers())}."
            )
        super().check(problem)

    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        import picos

        x = picos.RealVariable("x", problem.unknowns)
        model = picos.Problem()
        model.set_objective("min", picos.Constant(problem.cost).T * x)
        groups = [list(map(model.add_constraint, _constraints(cone, x))) for cone in problem.cones]
        tolerance = max(self.tolerance, accuracy)
        try:
            answer = model.solve(
                solver=self.backend,
                primals=None,
                duals=None,
                max_iterations=self.max_iterations,
                **{"*_fsb_tol": tolerance, "*_ipm_opt_tol": tolerance},
            )
        except picos.SolutionFailure as error:
            raise mor.NotApplicableError(
                f"PICOS cannot give this program to {self.backend} ({error}). "
                "Choose a back end that takes second-order and semidefinite cones."
            ) from error
        except (ArithmeticError, ValueError):
            return ConicSolution(Status.FAILED)
        verdicts = {"infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
        if answer.problemStatus in verdicts:
            return ConicSolution(verdicts[answer.problemStatus])
        iterations = int(answer.info.get("cvxopt_sol", {}).get("iterations", 0))
        if answer.primalStatus == "optimal":
            status = Status.OPTIMAL
        elif answer.primalStatus == "premature" or iterations >= self.max_iterations:
            status = Status.LIMIT
        else:
            status = Status.FAILED
        if x.value is None:
            return ConicSolution(Status.FAILED if status is Status.OPTIMAL else status)
        known = all(c.dual is not None for group in groups for c in group)
        duals = list(map(_dual, problem.cones, groups)) if known else None
        return ConicSolution(status, np.ravel(x.value), duals, iterations)


def _constraints(cone: Cone, x: Any) -> list[Any]:
    import picos

    def affine(offset: Array, rows: Array, shape: tuple[int, int]) -> Any:
        from cvxopt import matrix

        coefficients = {x: matrix(np.array(rows)), (): matrix(np.array(offset))}
        return picos.expressions.AffineExpression("s", shape, coefficients)

    F = cone.matrix(len(x))
    if cone.kind is ConeKind.NONNEGATIVE:
        return [affine(cone.offset[:, 0], F[:, 0], (cone.members, 1)) >= 0]
    if cone.kind is ConeKind.SECOND_ORDER:
        region = picos.SecondOrderCone()
        return [affine(h, rows, (cone.dimension, 1)) << region for h, rows in zip(cone.offset, F)]
    k, expand = cone.size, full_storage(cone)
    return [affine(expand @ h, expand @ rows, (k, k)) >> 0 for h, rows in zip(cone.offset, F)]


def _dual(cone: Cone, constraints: list[Any]) -> Array:
    values = np.array([np.array(c.dual) for c in constraints])
    if cone.kind is ConeKind.SEMIDEFINITE:
        return pack(values, False)
    return values.reshape(cone.offset.shape)
