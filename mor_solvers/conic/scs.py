"""The adapter to SCS."""

import scipy.sparse

import mor_core as mor
from mor_core.conic import ConicProblem, ConicSolution, SolverCapabilities, Status
from mor_solvers.conic.layout import Layout

_STATUS = {1: Status.OPTIMAL, 2: Status.INACCURATE, -1: Status.UNBOUNDED, -2: Status.INFEASIBLE}
_INTERRUPTED = -5


class Scs(mor.ConicSolver):
    """SCS, a first-order splitting method: cheap iterations, modest accuracy."""

    name = "scs"
    capabilities = SolverCapabilities(accuracy=1e-4)
    tolerance: float = mor.option(1e-7, "Relative gap and residuals at which to stop.", above=0)
    max_iterations: int = mor.option(20000, "Most iterations.", minimum=1)

    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        import scs

        layout = Layout(problem)
        h, F = layout.problem.stacked()  # SCS packs triangles as the neutral form does.
        data = {"A": scipy.sparse.csc_matrix(-F), "b": h, "c": problem.cost}
        tolerance = max(self.tolerance, accuracy / 10)
        limits = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": self.max_iterations}
        answer = scs.solve(data, layout.sizes, verbose=False, **limits)
        code, iterations = answer["info"]["status_val"], answer["info"]["iter"]
        if code == _INTERRUPTED:
            raise KeyboardInterrupt
        status = _STATUS.get(code, Status.FAILED)
        if code not in (1, -1, -2) and iterations >= self.max_iterations:
            status = Status.LIMIT
        if code < 0:
            return ConicSolution(status, iterations=iterations)
        return ConicSolution(status, answer["x"], layout.duals(answer["y"]), iterations)
