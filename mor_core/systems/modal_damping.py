"""Giving a structure its damping. One ratio in every mode makes D dense."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse

from mor_core.base.arrays import EPS, TINY, Array, Matrix
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.linalg import gains
from mor_core.linalg.extended import Extended
from mor_core.linalg.refinement import Refined
from mor_core.systems.damping import Damping, modal_damping
from mor_core.systems.second_order import SecondOrder, sparse_square
from mor_core.systems.state_space import StateSpace

ACCURACY = 1e-7
"""A response is resolved to this share of its size."""
NOTABLE = 1e-4
"""A notice says if it misses this share."""


def damped(structure: SecondOrder, law: Damping) -> SecondOrder:
    """The structure with this damping in place of its own."""
    if law.ratio and not structure.symmetric:
        raise NotApplicableError(
            "A damping ratio needs real modes, and M or K is not symmetric. Give "
            "rayleigh:ALPHA,BETA, or a damping matrix."
        )
    if law.ratio and structure.large:
        arguments: dict[str, Any] = structure._arguments() | {"D": None, "ratio": law.ratio}
        return structure._pass_names_to(ModallyDamped(**arguments))
    if law.ratio:
        D = modal_damping(structure.M, structure.modes(), law)
    else:
        D = scipy.sparse.csc_array(law.alpha * structure.M + law.beta * structure.K)
        D.eliminate_zeros()
    return structure.replace(D=D)._with_law(law)


class ModallyDamped(SecondOrder):
    """A large structure with one damping `ratio` in every mode. Its response is its slow end's."""

    _defining = tuple("ratio" if name == "D" else name for name in SecondOrder._defining)

    def __init__(self, *, ratio: float, D: None = None, **arguments: Any) -> None:
        self.ratio = Damping.of(ratio).ratio
        super().__init__(D=None, **arguments)

    @property
    def D(self) -> Matrix:
        """It takes all the modes, and the memory of a dense matrix."""
        return self._share(
            "D", lambda: sparse_square("D", modal_damping(self.M, self.modes(), self.law))
        )

    @D.setter
    def D(self, value: Any) -> None:
        raise NotApplicableError("D follows from the ratio here. Set ratio, or use replace(D=...).")

    @property
    def law(self) -> Damping:
        return Damping(ratio=self.ratio)

    def evaluate(self, points: Array) -> Array:
        self.require_ports()
        finite, values = np.isfinite(points), np.zeros((len(points), *self.shape), complex)
        if not finite.all():
            values[~finite] = self._sensed_forces() @ self.B
        if finite.any():
            self._resolve(lambda: points[finite], each=True)
            values[finite] = self.slow_end.response(points[finite])
        return values

    def solve_at(self, point: complex) -> Array:
        return self(point)

    def first_order(self) -> StateSpace:
        """That of the slow end, as no sparse matrix holds this damping."""

        def build() -> StateSpace:
            self.require_ports()
            self._resolve(lambda: 1j * self.slow_end.frequencies((0, np.inf)), each=False)
            notify(
                "A damping ratio has no sparse matrix, so the first-order form is that of "
                f"{self.slow_end.size} flexible Ritz modes.",
                Code.INPUT_INTERPRETED,
            )
            return self.slow_end.modal().first_order()

        return self.cached("first order", build)

    def _resolve(self, points: Callable[[], Array], each: bool) -> None:
        """Relative to the gain at `each` point, or else to the largest."""
        end = self.slow_end

        def excess() -> float:
            s = points()
            sizes, static = (gains(end.response(x, rigid=False)) for x in (s, np.zeros(1)))
            allowed = ACCURACY * (sizes + static if each else sizes.max()) + TINY
            return float(np.max(end.doubt(s) / allowed))

        if (share := ACCURACY * end.resolve(excess)) > NOTABLE:
            notify(
                f"The response is that of {end.size} Ritz modes, and may be off by {share:.2g} of "
                "its size at the highest frequencies.",
                Code.NOT_CONVERGED,
            )

    def _refined_at(self, frequency: float) -> Refined:
        value = self.response(frequency)
        doubt = self.slow_end.doubt(np.array([1j * frequency])) if frequency < np.inf else 0.0
        return Refined(Extended(value), EPS * np.abs(value) + doubt)

    def _rebuilt(self, arguments: dict[str, Any]) -> SecondOrder:
        if "D" not in arguments:
            return ModallyDamped(**arguments)
        return SecondOrder(**{name: x for name, x in arguments.items() if name != "ratio"})

    def _take_damping(self, D: None) -> tuple[int, ...]:
        return tuple(self.M.shape)

    def _entries(self) -> tuple[Matrix, Matrix]:
        return abs(self.K), abs(self.M)

    def _contents(self) -> Iterable[Any]:
        return self.B, self.C, self.Cv, self.Ca, self.M, self.K, self.ratio
