import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.conic import Cone, ConeKind, Status

STATUS = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.LIMIT,
}


class Clarabel(mor.ConicSolver):
    """Clarabel, a sparse interior-point method."""

    name = "clarabel"
    max_iterations: int = mor.option(200, "Most iterations.", minimum=1)

    def run(self, problem: mor.ConicProblem, accuracy: float) -> mor.ConicSolution:
        import clarabel

        kinds = {
            ConeKind.NONNEGATIVE: lambda cone: clarabel.NonnegativeConeT(1),
            ConeKind.SECOND_ORDER: lambda cone: clarabel.SecondOrderConeT(cone.dimension),
            ConeKind.SEMIDEFINITE: lambda cone: clarabel.PSDTriangleConeT(cone.size),
        }
        cones = [kinds[cone.kind](cone) for cone in problem.cones for _ in range(cone.members)]
        h, F = problem.stacked()
        rows = problem.split(np.arange(len(h)))
        order = np.concatenate([r[:, by_rows(c)].ravel() for c, r in zip(problem.cones, rows)])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, self.max_iterations
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = max(accuracy, 1e-8)
        P, A = (scipy.sparse.csc_matrix(M) for M in ((problem.unknowns,) * 2, -F[order]))
        answer = clarabel.DefaultSolver(P, problem.cost, A, h[order], cones, settings).solve()
        status = STATUS.get(str(answer.status), Status.FAILED)
        if status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED):
            return mor.ConicSolution(status)
        duals = problem.split(np.array(answer.z)[np.argsort(order)])
        return mor.ConicSolution(status, np.array(answer.x), duals, answer.iterations)


def by_rows(cone: Cone) -> np.ndarray:
    """morkit packs a lower triangle by columns, and Clarabel by rows."""
    if cone.kind is not ConeKind.SEMIDEFINITE:
        return np.arange(cone.dimension)
    return np.lexsort(np.triu_indices(cone.size))
