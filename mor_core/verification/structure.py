"""Measuring a model against the modes of a structure, with no further solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mor_core.analysis import Peak
from mor_core.analysis.structures import in_modes
from mor_core.base.arrays import EPS, TINY, Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.certificates.dual import Certificate
from mor_core.frequency.objective import Objective
from mor_core.linalg import gains
from mor_core.systems import ModallyDamped, SecondOrder, StateSpace, System
from mor_core.verification.exact import ExactGauge
from mor_core.verification.gauge import ErrorKind

SOLID_FILL, SOLID_SIZE = 100, 5000
"""From so many entries in a row of the factor, and so many rows, complex solves are avoided."""
FIRST_DOUBT, USABLE = 1e-6, 1e-3
"""The doubt that is aimed at before any error is known, and the most that is accepted where true
solves could take over. Both are shares of the highest resonance."""
AGREEMENT = 3e-3
"""The doubt is brought below this share of an error."""
NOTABLE = 0.03
"""If it was above this share, the method runs again. If it stays there, a notice says so."""
NEGLIGIBLE = 1e-10
"""A doubt below this share of the norm counts as none."""
FIRST_MODES, FEW_MODES = 120, 15
"""The most modes for one port before any error is known; and if every error will be infinite."""
THRIFT = 80
"""Past so many modes, less and less accuracy is aimed at."""


def has_slow_end(system: System) -> bool:
    """Whether it is a structure that is measured by its modes.

    That is so for a solid, whose complex solves are costly; for a damping ratio, which allows
    none; and for an export, whose rigid modes have the stiffness of their printing.
    """
    if not isinstance(system, SecondOrder):
        return False
    law, exported, rows = system.law, system.precision > EPS, system.states // 2
    if not ((system.large or exported or (law and law.ratio)) and system.symmetric):
        return False
    if law is None:
        return in_modes(system) is not system
    if law.ratio or exported or not any(law):
        return True
    return rows >= SOLID_SIZE and system.pattern.ordering.entries >= SOLID_FILL * rows


def modal_gauge(structure: SecondOrder, objective: Objective) -> ModalGauge | None:
    """None if the matrices themselves serve better."""
    if not has_slow_end(structure):
        return None
    if structure.law is None:
        return ModalGauge(
            structure, in_modes(structure), structure.modes().shapes.__matmul__, objective
        )
    try:
        gauge = SlowEndGauge(structure, objective)
    except NotApplicableError:  # It has no real modes.
        if isinstance(structure, ModallyDamped):
            raise
        return None
    return gauge if gauge.usable else None


def tell_of_rigid_modes(structure: SecondOrder, shapes: Array) -> None:
    if not shapes.size:
        return
    text = f"The structure has {shapes.shape[1]} rigid-body mode(s)."
    hertz = np.sqrt(np.abs(np.sum(shapes * (structure.K @ shapes), axis=0)).max()) / (2 * math.pi)
    text += f" The rounding of K puts them at up to {hertz:.2g} Hz, and they are taken to be at 0."
    remedy = " If one is a true mode, give the digits that K has, as in --read digits=16."
    notify(text + remedy * (structure.precision > EPS), Code.ROUNDING)


class ModalGauge(ExactGauge):
    """The dense gauge of a structure in its modes, the rigid ones free of all stiffness."""

    def __init__(
        self,
        structure: SecondOrder,
        modal: SecondOrder,
        basis: Callable[[Array], Array],
        objective: Objective,
    ) -> None:
        self.modal, self.basis = modal, basis
        with collect_notices() as notices:
            super().__init__(modal, objective)
        for notice in notices:
            if notice.code is not Code.HIDDEN_STATES:  # Rigid modes that the ports do not see.
                notify(notice)
        tell_of_rigid_modes(structure, basis(np.eye(len(modal.B))[:, modal.K.diagonal() == 0]))

    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        return super().error(model, whole)[0], "estimated"


class SlowEndGauge(ModalGauge):
    """Of the Ritz modes that the error needs, with a bound on what those miss."""

    def __init__(self, structure: SecondOrder, objective: Objective) -> None:
        self._structure, self._end, self._asked = structure, structure.slow_end, objective
        most = FIRST_MODES if any(self._end.law) or objective.band[1] < math.inf else FEW_MODES
        self._end.resolve(lambda: self._doubt_share() / (FIRST_DOUBT * self._thrift**2), most)
        if self.usable:
            self._take_modes()
        if self.usable and structure.large:
            notify(
                "M and K are taken to be positive semidefinite; that is not proved.",
                Code.SOURCE_STABILITY,
            )

    @cached_property
    def usable(self) -> bool:
        """If it is not, the damping has a sparse matrix, and true solves must do."""
        law = self._end.law
        return bool(law.ratio) or not any(law) or self._doubt_share() <= USABLE

    @property
    def _thrift(self) -> float:
        return max(1.0, self._end.size / THRIFT) ** 2

    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        peak = super().error(model, whole)[0]

        def excess() -> float:
            share = AGREEMENT * self._thrift
            return self._largest_doubt() / (share * peak.value + NEGLIGIBLE * self.norm + TINY)

        if self.doubt > AGREEMENT * peak.value + NEGLIGIBLE * self.norm:
            self._end.resolve(excess)
            if len(self.modal.B) < self._end.rigid + self._end.size:
                self.stale = self.doubt > NOTABLE * peak.value + NEGLIGIBLE * self.norm
                with collect_notices():
                    self._take_modes()
                peak = super().error(model, whole)[0]
        if self.doubt > NOTABLE * peak.value + NEGLIGIBLE * self.norm and not self._end.complete:
            notify(
                f"The error is measured against {self._end.size} Ritz modes, which may be off by "
                f"up to {self.doubt:.2g}. A narrower band would make it certain.",
                Code.NOT_CONVERGED,
            )
        if self._end.complete:
            peak = Peak(max(peak.value, self.doubt), peak.frequency)
        return peak, "estimated"

    def floor(self, order: int) -> float:
        return max(super().floor(order) - self.doubt, 0.0)

    def _levels(
        self, certificate: Certificate, response: Callable[[Array], Array | None], slack: float
    ) -> Array:
        return super()._levels(certificate, response, slack + self.doubt)

    def _take_modes(self) -> None:
        self.doubt = self._largest_doubt()
        super().__init__(self._structure, self._end.modal(), self._end.basis(), self._asked)

    def _frequencies(self) -> Array:
        return self._end.frequencies(self._asked.band)

    def _largest_doubt(self) -> float:
        w = self._frequencies()
        left, right = self._asked.factors(w, self._structure.shape)
        emphasis = gains(left) * (1.0 if right is None else gains(right))
        return float(np.max(emphasis * self._end.doubt(1j * w)))

    def _doubt_share(self) -> float:
        w = self._frequencies()
        peak = self._asked.gains(w, self._end.response(1j * w, rigid=False)).max()
        return self._largest_doubt() / float(peak + TINY)
