"""Normal equations from expanded, orthonormal coefficients."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from mor_core.conic import Cone, ConeKind, ConicProblem
from mor_core.kit import Array, norm
from mor_solvers.conic.ipm.iteration import System
from mor_solvers.conic.ipm.scalings import scaling_for

PADDED_DIMENSION = 5
"""Cones up to this dimension are padded with zeros and run as one batch, to save NumPy calls."""


class DenseSystem(System):
    def __init__(self, problem: ConicProblem) -> None:
        self._problem, self.cost = problem, problem.cost
        h, F = problem.stacked()
        groups: dict[Hashable, list[tuple[Cone, Array]]] = {}
        for cone, rows in zip(problem.cones, problem.split(np.arange(len(h)))):
            groups.setdefault(_batch_key(cone), []).append((cone, rows))
        scalings, orders = [], []
        for group in groups.values():
            width = max(cone.dimension for cone, _ in group)
            order = np.full((sum(cone.members for cone, _ in group), width), len(h))
            start = 0
            for cone, rows in group:
                order[start : start + cone.members, : cone.dimension] = rows
                start += cone.members
            batch = dataclasses.replace(group[0][0], offset=order, rows=order)
            scalings.append(scaling_for(batch))
            orders.append(order.ravel())
        self.scalings, self._order, self._rows = scalings, np.concatenate(orders), len(h)
        self.offset = np.append(h, 0.0)[self._order]
        self._F = np.vstack([F, np.zeros(len(self.cost))])[self._order]

    def apply(self, x: Array) -> Array:
        return np.asarray(self._F @ x)

    def adjoint(self, z: Array) -> Array:
        return np.asarray(z @ self._F)

    def normal_matrix(self) -> Array:
        rows = [cone.scale(F).reshape(-1, len(self.cost)) for cone, F in self.parts(self._F)]
        self._scaled = rows[0] if len(rows) == 1 else np.vstack(rows)
        return np.asarray(self._scaled.T @ self._scaled)

    def scaled_apply(self, x: Array) -> Array:
        return np.asarray(self._scaled @ x)

    def scaled_adjoint(self, z: Array) -> Array:
        return np.asarray(z @ self._scaled)

    def dual_norm(self, residual: Array) -> float:
        return norm(residual)

    def solution(self, x: Array, z: Array) -> tuple[Array, Sequence[Array]]:
        stacked = np.zeros(self._rows + 1)
        stacked[self._order] = z
        return x, self._problem.split(stacked[:-1])


def _batch_key(cone: Cone) -> Hashable:
    if cone.kind is ConeKind.SQUARES:
        return cone
    if cone.kind is ConeKind.SEMIDEFINITE:
        return cone.size, cone.dimension
    return max(cone.dimension, PADDED_DIMENSION)
