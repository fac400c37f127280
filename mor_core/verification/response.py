"""What the gauges of a single frequency response have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mor_core.analysis import Curve, Peak, decompose
from mor_core.base.arrays import Array
from mor_core.base.notices import Code, collect_notices, notify, warning
from mor_core.certificates.dual import Certificate
from mor_core.frequency.frame import Frame
from mor_core.frequency.objective import Objective
from mor_core.systems import StateSpace, System
from mor_core.verification.gauge import Candidate, ErrorKind, Gauge, Measurement


class ResponseGauge(Gauge):
    """Measures in a frame of its own. Models come in the user's units."""

    shape: tuple[int, int]
    _frame: Frame
    _objective: Objective

    @property
    def frame(self) -> Frame:
        return self._frame

    @property
    def objective(self) -> Objective:
        """In the gauge's frame."""
        return self._objective

    @cached_property
    @abstractmethod
    def gain_curve(self) -> Curve:
        """The weighted gain of the stable part, in the gauge's frame, with its peaks resolved."""

    @abstractmethod
    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        """The error of a model of the stable part, or of the `whole` system."""

    @abstractmethod
    def values(self, frequencies: Array) -> Array | None:
        """The true response of the stable part, where it is known and counts."""

    @abstractmethod
    def trace(self, poles: Array, peaks: Array) -> tuple[Array, Array]:
        """Frequencies in rad/s and the whole system's response, for plots, without costly work.

        They resolve a model with these poles and include the `peaks`, both in the gauge's frame.
        """

    def hankel_values(self) -> Array:
        """Those of the stable part, if they come cheaply."""
        return np.zeros(0)

    def exact_for(self, system: System) -> Any:
        """The `ExactGauge` whose stable part, in its frame, is this very object; else None."""
        return None

    def measure(self, candidate: Candidate) -> Measurement:
        method, whole = candidate.method, candidate.whole
        model, part = candidate.model.state_space(), candidate.part.state_space()
        peak, kind = self.error(model if whole else part, whole)
        with collect_notices():
            own = decompose(part)
        inherited = whole and self.parts and self.parts.unstable.states
        if (count := own.unstable.states + own.hidden) and not inherited:
            text = (
                f"the reduced model is unstable; {method} made {count} unstable pole(s). Try "
                "another order, or a method that keeps stability, such as hinf or bt."
            )
            notify(warning(text, Code.MADE_UNSTABLE))
        if peak.value == math.inf:
            notify(
                f"The error is infinite at {peak.frequency:g} rad/s. Give a band that leaves it "
                "out.",
                Code.INFINITE_ERROR,
            )
        relative = peak.value / self.norm if self.norm else (math.inf if peak.value else 0.0)
        stable = not (count or (not whole and self.parts and self.parts.unstable.states))
        return Measurement(peak.value, relative, kind, stable, {}, peak.frequency)

    def dc_gains(self, candidate: Candidate) -> Iterator[tuple[Array, Array]]:
        mixed = candidate.whole and self.parts and self.parts.unstable.states
        if not mixed and (wanted := self.values(np.zeros(1))) is not None:
            yield wanted[0].real, candidate.part.response(0.0)

    def proves(self, certificate: Certificate, order: int) -> float:
        w, (low, high) = certificate.frequencies, self.objective.band
        scalar_weights = all(weight.shape == (1, 1) for weight in self.objective.weights)
        if len(certificate.poles) < order or np.any((w < low) | (w > high)):
            return 0.0
        if not (scalar_weights or self.shape == (1, 1)) or (values := self.values(w)) is None:
            return 0.0
        level = certificate.level(values, self.objective.gains(w, np.ones((len(w), 1, 1))))
        return max(level - self.slack, 0.0)

    def _in_user_units(self, peak: Peak) -> Peak:
        return Peak(peak.value, float(self.frame.source_frequency(peak.frequency)))
