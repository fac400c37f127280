"""The adapter to CVXOPT."""

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.conic import ConicProblem, ConicSolution, Status
from mor_solvers.conic.layout import Layout, full_storage

NEARLY = 1e3


class Cvxopt(mor.ConicSolver):
    """CVXOPT's `conelp`, a general interior-point method."""

    name = "cvxopt"
    tolerance: float = mor.option(1e-7, "Relative gap and residuals at which to stop.", above=0)
    max_iterations: int = mor.option(100, "Most iterations.", minimum=1)

    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        from cvxopt import matrix, solvers

        layout = Layout(problem)
        h, F = layout.problem.stacked()
        blocks = [
            scipy.sparse.kron(scipy.sparse.eye_array(cone.members), full_storage(cone))
            for cone in layout.problem.cones
        ]
        expand = scipy.sparse.block_diag(blocks, "csr")
        tolerance = max(self.tolerance, accuracy)
        options = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        options |= {"show_progress": False, "maxiters": self.max_iterations}
        data = map(matrix, (problem.cost, -(expand @ F), expand @ h))
        try:
            answer = solvers.conelp(*data, layout.sizes, options=options)
        except (ArithmeticError, ValueError):
            return ConicSolution(Status.FAILED)
        iterations = answer["iterations"]
        verdicts = {"primal infeasible": Status.INFEASIBLE, "dual infeasible": Status.UNBOUNDED}
        if answer["status"] in verdicts:
            return ConicSolution(verdicts[answer["status"]], iterations=iterations)
        error = max(answer[key] for key in ("gap", "primal infeasibility", "dual infeasibility"))
        if answer["status"] == "optimal":
            status = Status.OPTIMAL
        elif iterations >= self.max_iterations:
            status = Status.LIMIT
        else:
            status = Status.INACCURATE if error < NEARLY * tolerance else Status.FAILED
        duals = layout.duals(expand.T @ np.ravel(answer["z"]))
        return ConicSolution(status, np.ravel(answer["x"]), duals, iterations)
