"""The default conic solver."""

import mor_core as mor
from mor_core.conic import ConicProblem, ConicSolution, Decided, SolverCapabilities
from mor_solvers.conic.ipm.dense import DenseSystem
from mor_solvers.conic.ipm.factored import FactoredSystem, has_useful_factors
from mor_solvers.conic.ipm.iteration import iterate

WORST_CONDITION = 1e10
"""Past this condition number of the normal equations, the expanded form is worth its cost."""
DENSE_FLOPS = 3e9
"""Past this cost of one expanded Schur complement, it is not."""


class InteriorPoint(mor.ConicSolver):
    """A primal-dual interior-point method that treats equal cones as one NumPy batch.

    Homogeneous self-dual embedding, Nesterov-Todd scaling, Mehrotra's corrector and dense normal
    equations. It suits few unknowns and many small cones.
    """

    name = "ipm"
    capabilities = SolverCapabilities(complex_cones=True, squares=True, max_unknowns=12000)
    tolerance: float = mor.option(1e-8, "Relative gap and residuals at which to stop.", above=0)
    max_iterations: int = mor.option(80, "Most iterations.", minimum=1)

    def solve(self, problem: ConicProblem, accuracy: float = 0.0) -> ConicSolution:
        if not has_useful_factors(problem):
            return super().solve(problem, accuracy)
        self.check(problem)
        try:
            system = FactoredSystem(problem)
        except Decided as verdict:
            return ConicSolution(verdict.status)
        flops = len(system.offset) * problem.unknowns**2
        if system.condition > WORST_CONDITION and flops < DENSE_FLOPS:
            return super().solve(problem, accuracy)
        return iterate(system, max(self.tolerance, accuracy), self.max_iterations)

    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        return iterate(DenseSystem(problem), max(self.tolerance, accuracy), self.max_iterations)
