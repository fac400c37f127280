"""Mechanical models in second-order form."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Array, dense, port_matrix, read_only, square_matrix
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.linalg.checked import approximate_inverse
from mor_core.linalg.pencil import DENSE_LIMIT, Pencil
from mor_core.linalg.refinement import Refined, axis_point, compact, transfer_value
from mor_core.linalg.sparse import Factorisation, SparseSolver
from mor_core.runtime.context import current
from mor_core.sampling.evaluation import sample
from mor_core.systems.base import Form, System
from mor_core.systems.signals import Ports
from mor_core.systems.state_space import StateSpace


class SecondOrder(System):
    """M x'' + D x' + K x = B u, y = C x + Cv x'. D is the damping matrix."""

    form = Form.SECOND_ORDER
    states: int
    _defining = ("M", "D", "K", "B", "C", "Cv")

    def __init__(
        self, M: Any, D: Any, K: Any, B: Any, C: Any, Cv: Any = None, *, ports: Ports | None = None
    ) -> None:
        self.M, self.D, self.K = (
            read_only(scipy.sparse.csc_array(square_matrix(name, value)))
            for name, value in zip("MDK", (M, D, K))
        )
        if not self.M.shape == self.D.shape == self.K.shape:
            raise InputError(
                f"M, D and K have shapes {self.M.shape}, {self.D.shape} and {self.K.shape}. "
                "They must be equal; D is the damping matrix here."
            )
        n = int(self.M.shape[0])
        self.states, self.large = 2 * n, 2 * n > DENSE_LIMIT
        self.B, self.C = port_matrix("B", B, n, axis=0), port_matrix("C", C, n, axis=1)
        self.Cv = port_matrix("Cv", np.zeros(self.C.shape) if Cv is None else Cv, n, axis=1)
        if self.Cv.shape != self.C.shape:
            raise InputError(f"Cv has shape {self.Cv.shape}, but must match C, {self.C.shape}.")
        super().__init__(self.C.shape[0], self.B.shape[1], None, ports)

    @property
    def pattern(self) -> Pencil:
        """A pencil with the entries of M, D and K, which holds their one ordering."""
        return self.cached(
            "pattern", lambda: Pencil(*read_only((abs(self.K) + abs(self.D), abs(self.M))))
        )

    @property
    def definite(self) -> bool:
        """Whether M, D and K are symmetric positive definite, which proves stability."""
        matrices = self.M, self.D, self.K
        return self.cached(
            "definite", lambda: all(map(self.pattern.is_positive_definite, matrices))
        )

    def first_order(self) -> StateSpace:
        """The model with positions and velocities as its states."""

        def build() -> StateSpace:
            identity = scipy.sparse.eye_array(self.states // 2)
            A = scipy.sparse.block_array([[None, identity], [-self.K, -self.D]])
            E = scipy.sparse.block_diag([identity, self.M])
            B, C = np.vstack([0 * self.B, self.B]), np.hstack([self.C, self.Cv])
            convert = scipy.sparse.csc_array if self.large else dense
            model = StateSpace(convert(A), B, C, None, convert(E), ports=self.ports)
            if self.large:  # So that the two forms share one ordering, and one proof.
                model.cached("second order", lambda: self)
            return model

        return self.cached("first order", build)

    def state_space(self) -> StateSpace:
        return self.first_order()

    def solve_at(self, point: complex) -> Array:
        """The transfer function at one point, by one factorisation of the size of M."""
        if np.isinf(point):
            return np.zeros(self.shape)
        s = point if point.imag else point.real
        if (factors := self._factor(s)) is None:
            return np.full(self.shape, np.inf)
        return np.asarray((self.C + s * self.Cv) @ factors.solve(self.B))

    def evaluate(self, points: Array) -> Array:
        return sample(self, points, self.pattern if self.large else None)

    def _factor(self, s: complex) -> Factorisation | None:
        solver: SparseSolver = current().plugin("sparse_solvers", "sparse")
        try:
            return solver.factor(s * s * self.M + s * self.D + self.K, self.pattern.ordering)
        except np.linalg.LinAlgError:
            return None

    def _refined_at(self, frequency: float) -> Refined:
        if np.isinf(frequency):
            return self.first_order()._refined_at(frequency)
        terms = self.cached("terms", lambda: [compact(X) for X in (self.K, self.D, self.M)])
        point = axis_point(frequency, None)
        factors = self._factor(1j * frequency) if self.large else None
        solve = None if factors is None else approximate_inverse(terms, point, factors)
        return transfer_value(terms, self.B, [self.C, self.Cv], point, solve)

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> SecondOrder:
        B, C, Cv = self.B[:, inputs], self.C[outputs], self.Cv[outputs]
        return SecondOrder(self.M, self.D, self.K, B, C, Cv, ports=ports)

    def _contents(self) -> Iterable[Any]:
        return 0.0, self.B, self.C, self.Cv, self.D, 0.0, self.M, self.K, 0.0  # As a StateSpace's.

    def _check_signals(self) -> None:
        super()._check_signals()
        if self.dt:
            raise NotApplicableError(
                "dt cannot be set on M, D and K, which are in continuous time."
            )

    def _redefined(self, name: str, value: Any) -> System:
        arguments: dict[str, Any] = self._arguments() | {
            "Cv": self.Cv if self.Cv.any() else None,
            name: value,
        }
        del arguments["dt"]
        return SecondOrder(**arguments)
