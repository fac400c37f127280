"""What the gauges of a single frequency response have in common."""

import math
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mor_core.analysis import Curve, Peak, decompose
from mor_core.analysis.structures import in_modes
from mor_core.base.arrays import Array
from mor_core.base.notices import Code, collect_notices, notify, warning
from mor_core.certificates.dual import Certificate
from mor_core.frequency.frame import Frame
from mor_core.frequency.objective import Objective
from mor_core.linalg import gains
from mor_core.systems import SecondOrder, StateSpace, System
from mor_core.verification.gauge import Candidate, ErrorKind, Gauge, Measurement

SAME_MOTION = 1e-8
"""Rigid motions that agree to this share, as through a file of ten digits, cancel."""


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
        if whole and (flexible := self._flexible_part(candidate.model)) is not None:
            part, whole = flexible, False
        peak, kind = self.error(model if whole else part, whole)
        with collect_notices():
            own = decompose(part)
        inherited = whole and self.parts and self.parts.unstable.states + self.parts.hidden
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

    def _flexible_part(self, model: System) -> StateSpace | None:
        """The stable part of a structure whose rigid motion is the system's up to rounding."""
        parts = self.parts
        if not (isinstance(model, SecondOrder) and parts and parts.unstable.states):
            return None
        with collect_notices():
            own = decompose(in_modes(model))
        if any(x.unstable.poles.any() or len(x.polynomial) for x in (own, parts)):
            return None
        w = np.abs(own.stable.poles).min(initial=self.frame.scale) * np.array(
            [SAME_MOTION**0.25, 1]
        )
        rigid = parts.unstable.response(w)
        same = np.all(gains(own.unstable.response(w) - rigid) <= SAME_MOTION * gains(rigid))
        return own.stable if same else None

    def dc_gains(self, candidate: Candidate) -> Iterator[tuple[Array, Array]]:
        mixed = candidate.whole and self.parts and self.parts.unstable.states
        if not mixed and (wanted := self.values(np.zeros(1))) is not None:
            yield wanted[0].real, candidate.part.response(0.0)

    def levels(self, certificate: Certificate, order: int) -> Array:
        known = self._checked.get(certificate)
        if known is None:
            known = self._checked[certificate] = self._levels(certificate, self.values, self.slack)
        return known

    @cached_property
    def _checked(self) -> weakref.WeakKeyDictionary[Certificate, Array]:
        return weakref.WeakKeyDictionary()

    def _levels(
        self, certificate: Certificate, response: Callable[[Array], Array | None], slack: float
    ) -> Array:
        """Any frequencies give a true bound, so they are moved to where the error counts."""
        if self.objective.entries:  # The theorem does not cover a weighting by entry.
            return np.zeros(0)
        w = self._nearest(
            np.clip(self.frame.frequency(certificate.frequencies), *self.objective.band)
        )
        order = np.argsort(w, kind="stable")
        w, poles = w[order], certificate.poles / self.frame.scale
        if not len(w) or np.isnan(w).any() or (values := response(w)) is None:
            return np.zeros(0)
        mu = certificate.multipliers[order]
        moved = certificate.replace(poles=poles, frequencies=w, multipliers=mu)
        levels = moved.levels(values, *self.objective.factors(w, self.shape))
        return np.asarray((levels - slack).clip(min=0))

    def _nearest(self, frequencies: Array) -> Array:
        """Those at which the response is known."""
        return frequencies

    def _in_user_units(self, peak: Peak) -> Peak:
        return Peak(peak.value, float(self.frame.source_frequency(peak.frequency)))
