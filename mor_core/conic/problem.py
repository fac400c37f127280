"""A cone program, its solution, and the builder that methods write programs with."""

import dataclasses
import enum
from collections.abc import Hashable, Sequence

import numpy as np

from mor_core.base.arrays import Array
from mor_core.conic.affine import Affine
from mor_core.conic.cones import Cone


@dataclasses.dataclass(frozen=True, eq=False)
class ConicProblem:
    """Minimise `cost @ x` subject to the cones.

    The dual has one z for each cone, in the dual cone, with `cost` = sum of `matrix' z`, and
    maximises minus the sum of `offset . z`.
    """

    cost: Array
    cones: tuple[Cone, ...]

    @property
    def unknowns(self) -> int:
        """The length of x."""
        return len(self.cost)

    def stacked(self) -> tuple[Array, Array]:
        """All offsets as one vector, and all coefficients as one matrix."""
        n = self.unknowns
        offsets = [cone.offset.ravel() for cone in self.cones]
        rows = [cone.matrix(n).reshape(cone.offset.size, n) for cone in self.cones]
        return np.concatenate([np.zeros(0), *offsets]), np.vstack([np.zeros((0, n)), *rows])

    def split(self, stacked: Array) -> tuple[Array, ...]:
        """A stacked vector or matrix as one array for each cone."""
        edges = np.cumsum([0, *(cone.offset.size for cone in self.cones)])
        return tuple(
            stacked[start:stop].reshape(*cone.offset.shape, *stacked.shape[1:])
            for cone, start, stop in zip(self.cones, edges, edges[1:])
        )


class Status(enum.Enum):
    """How a solver ended."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    """Near an optimum, but short of the tolerance."""
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit reached"
    FAILED = "failed"


@dataclasses.dataclass(frozen=True, eq=False)
class ConicSolution:
    """`x` and `duals` are the last iterate, or None, if the status is not OPTIMAL."""

    status: Status
    x: Array | None = None
    duals: Sequence[Array] | None = None
    iterations: int = 0


class Program:
    """Collects unknowns, cones and a cost."""

    def __init__(self) -> None:
        self.unknowns = 0
        self.cones: dict[Hashable, Cone] = {}
        self._cost = Affine.of(0.0)

    def matrix(self, rows: int, columns: int, free: Array | None = None) -> Affine:
        """A new matrix of unknowns; where `free` is false, the entry is zero."""
        mask = np.ones((rows, columns), bool) if free is None else free
        index = np.full((rows, columns), -1)
        index[mask] = self.take(int(mask.sum()))
        return Affine.unknown(index)

    def symmetric(self, size: int) -> Affine:
        """A new real symmetric matrix of unknowns."""
        index = np.zeros((size, size), int)
        i, j = np.triu_indices(size)
        index[i, j] = index[j, i] = self.take(len(i))
        return Affine.unknown(index)

    def scalars(self, members: int = 1) -> Affine:
        """One new unknown for each member of a batch."""
        index = self.take(members).reshape(-1, 1, 1)
        return Affine.unknown(index if members > 1 else index[0])

    def add(self, cone: Cone, key: Hashable | None = None) -> None:
        """Add a cone, or replace the one that was added under `key`."""
        self.cones[object() if key is None else key] = cone

    def minimise(self, cost: Affine) -> None:
        """Minimise the real part of the trace, summed over the members."""
        self._cost = cost

    def problem(self) -> ConicProblem:
        """The program as it stands, in the form that solvers take."""
        cost = np.einsum("niik->k", self._cost.coefficients(self.unknowns)).real
        return ConicProblem(cost, tuple(self.cones.values()))

    def dual(self, solution: ConicSolution, key: Hashable) -> Array | None:
        """The dual variables of the cone that was added under `key`."""
        return None if solution.duals is None else solution.duals[list(self.cones).index(key)]

    def take(self, count: int) -> Array:
        """The numbers of `count` new unknowns, for `Affine.unknown`."""
        self.unknowns += count
        return np.arange(self.unknowns - count, self.unknowns)
