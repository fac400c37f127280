"""The row order that CVXOPT and SCS both want: linear, then second-order, then semidefinite."""

import numpy as np

from mor_core.conic import Cone, ConeKind, ConicProblem, unpack
from mor_core.kit import Array

_ORDER = [ConeKind.NONNEGATIVE, ConeKind.SECOND_ORDER, ConeKind.SEMIDEFINITE]


def full_storage(cone: Cone) -> Array:
    """The map from a member's coordinates to CVXOPT's, which hold a semidefinite block in full."""
    unit, semidefinite = np.eye(cone.dimension), cone.kind is ConeKind.SEMIDEFINITE
    return unpack(unit, cone.size).reshape(cone.dimension, -1).T if semidefinite else unit


class Layout:
    def __init__(self, problem: ConicProblem) -> None:
        cones = problem.cones
        self._order = sorted(range(len(cones)), key=lambda k: _ORDER.index(cones[k].kind))
        self.problem = ConicProblem(problem.cost, tuple(cones[k] for k in self._order))
        members = [cone for cone in self.problem.cones for _ in range(cone.members)]
        self.sizes = {
            "l": sum(cone.kind is ConeKind.NONNEGATIVE for cone in members),
            "q": [cone.dimension for cone in members if cone.kind is ConeKind.SECOND_ORDER],
            "s": [cone.size for cone in members if cone.kind is ConeKind.SEMIDEFINITE],
        }

    def duals(self, stacked: Array) -> list[Array]:
        """The stacked duals as one array for each cone, in the caller's order."""
        parts = dict(zip(self._order, self.problem.split(stacked)))
        return [parts[k] for k in range(len(parts))]
