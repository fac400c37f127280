"""The ellipsoid method with deep cuts."""

import math

import numpy as np

import mor_core as mor
from mor_core.conic import (
    ConeKind,
    ConicProblem,
    ConicSolution,
    SolverCapabilities,
    Status,
    pack,
    unpack,
)
from mor_core.kit import Array, norm

CUTS_PER_UNKNOWN = 60
"""The duals are combinations of the last cuts; this many are kept for each unknown."""


class Ellipsoid(mor.ConicSolver):
    """A cutting-plane method for programs with a few dozen unknowns.

    An ellipsoid known to hold the optimum is cut through or beyond its centre, by the most violated
    cone or else by the cost, and the smallest ellipsoid about the remainder replaces it (Bland,
    Goldfarb and Todd, 1981). The work grows with the fourth power of the number of unknowns.
    """

    name = "ellipsoid"
    capabilities = SolverCapabilities(complex_cones=True, max_unknowns=80, accuracy=1e-4)
    tolerance: float = mor.option(1e-7, "Relative gap and violation at which to stop.", above=0)
    max_iterations: int = mor.option(400_000, "Most cuts.", minimum=1)
    radius: float = mor.option(1e3, "The search radius, relative to the constant terms.", above=1)

    def run(self, problem: ConicProblem, accuracy: float) -> ConicSolution:
        oracle, cost, n = _Oracle(problem), problem.cost, problem.unknowns
        tolerance = max(self.tolerance, accuracy / 4)
        slack = tolerance * (norm(oracle.offset) / len(oracle.offset) ** 0.5 or 1.0) / 10
        radius = self.radius * (norm(oracle.offset) or 1.0)
        centre, shape = np.zeros(n), radius * np.eye(n)  # {centre + shape u : |u| <= 1}
        best, upper, lower = None, math.inf, -math.inf
        status, iteration = Status.LIMIT, 0
        for iteration in range(1, self.max_iterations + 1):  # noqa: B007 - reported below
            distance = math.sqrt(centre @ centre)
            if distance > radius:
                normal, depth = centre, distance * (distance - radius)
            elif (cut := oracle.separate(centre, slack)) is not None:
                normal, depth = cut
            else:
                value = float(cost @ centre)
                if value < upper:
                    best, upper = centre, value
                lower = max(lower, value - norm(cost @ shape))
                normal, depth = cost, value - upper
            u = normal @ shape
            width = math.sqrt(u @ u)
            scale = max(abs(upper), min(1.0, norm(cost) * radius / self.radius))
            if depth >= width or (best is not None and upper - lower <= tolerance * scale):
                status = Status.INFEASIBLE if best is None else Status.OPTIMAL
                break
            centre, shape = _shrink(centre, shape, u / width, depth / width)
        if best is None:
            return ConicSolution(status, iterations=iteration)
        duals, unexplained = oracle.duals(best, cost)
        if status is Status.OPTIMAL and norm(best) > 0.99 * radius and unexplained > tolerance**0.5:
            # The search radius holds the cost back. That is a ray only if the cones allow it.
            ray = oracle.violation(oracle.matrix @ best) <= 2 * norm(oracle.offset)
            return ConicSolution(Status.UNBOUNDED if ray else Status.FAILED, iterations=iteration)
        return ConicSolution(status, best, problem.split(duals), iteration)


def _shrink(centre: Array, shape: Array, u: Array, depth: float) -> tuple[Array, Array]:
    """The smallest ellipsoid about the part of the unit ball where u . v <= -depth."""
    n, axis = len(centre), shape @ u
    along = n * (1 - depth) / (n + 1)
    across = n * math.sqrt((1 - depth * depth) / (n * n - 1)) if n > 1 else along
    return centre - (1 - along) * axis, across * shape + ((along - across) * axis)[:, None] * u


class _Oracle:
    """Finds, for a point outside a cone, a z in the dual cone with z . slack < 0."""

    def __init__(self, problem: ConicProblem) -> None:
        self.offset, self.matrix = problem.stacked()
        edges = np.cumsum([0, *(cone.offset.size for cone in problem.cones)]).tolist()
        spans = [(cone, slice(*edges[k : k + 2])) for k, cone in enumerate(problem.cones)]
        self._spans = sorted(spans, key=lambda span: span[0].kind is ConeKind.SEMIDEFINITE)
        self._cuts: list[tuple[slice, Array]] = []
        self._keep = CUTS_PER_UNKNOWN * problem.unknowns

    def violation(self, slack: Array) -> float:
        return max(-self._worst(k, slack)[0] for k in range(len(self._spans)))

    def separate(self, x: Array, allowed: float) -> tuple[Array, float] | None:
        """The normal and the depth of a cut, or None if x is within `allowed` of every cone."""
        slack = self.offset + self.matrix @ x
        for k in range(len(self._spans)):
            margin, rows, z = self._worst(k, slack)
            if margin < -allowed:
                self._cuts.append((rows, z))
                if len(self._cuts) > 2 * self._keep:
                    del self._cuts[: self._keep]
                return -(z @ self.matrix[rows]), -margin - allowed / 2
        return None

    def duals(self, x: Array, cost: Array) -> tuple[Array, float]:
        """The nonnegative sum of cuts that best explains the cost, and its relative residual."""
        from scipy.optimize import nnls

        slack, duals = self.offset + self.matrix @ x, np.zeros(len(self.offset))
        if not (self._cuts and cost.any()):
            return duals, float(cost.any())
        # The last row asks for complementary slackness.
        unit = 1 / (norm(self.offset) or 1.0)
        columns = [[*(z @ self.matrix[rows]), unit * z @ slack[rows]] for rows, z in self._cuts]
        weights, residual = nnls(np.transpose(columns), np.append(cost, 0))
        for weight, (rows, z) in zip(weights, self._cuts):
            duals[rows] += weight * z
        return duals, residual / norm(cost)

    def _worst(self, k: int, slack: Array) -> tuple[float, slice, Array]:
        cone, span = self._spans[k]
        s: Array = slack[span].reshape(cone.offset.shape)
        if cone.kind is ConeKind.SEMIDEFINITE:
            values, vectors = np.linalg.eigh(unpack(s, cone.size))
            member = int(values[:, 0].argmin())
            v = vectors[member, :, :1]
            margin, z = values[member, 0], pack(v @ v.conj().T, cone.is_complex)
        else:
            lengths = np.sqrt(np.einsum("ij,ij->i", s[:, 1:], s[:, 1:]))
            member = int((s[:, 0] - lengths).argmin())
            margin, z = s[member, 0] - lengths[member], s[member] / -(lengths[member] or 1.0)
            z[0] = 1
        start = span.start + member * s.shape[1]
        return float(margin), slice(start, start + s.shape[1]), z
