"""Measuring a model's error against a system that is known in full, or by its samples."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mor_core.analysis import Curve, Parts, Peak, balance, decompose
from mor_core.analysis.level_set import error_curve
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.base.notices import collect_notices
from mor_core.certificates.dual import Certificate
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.linalg import norm
from mor_core.pipeline.result import ErrorKind
from mor_core.systems import Samples, StateSpace, System

NORM_TOLERANCE = 1e-3
"""The norm only scales the relative error. It is located to rounding, and certified to this."""
SAME_POLYNOMIAL = 1e-9


class Gauge(ABC):
    """Measures in a frame of its own. Models come in the user's units.

    `parts` is what a method may split off and keep, or None if the system has no such parts.
    """

    parts: Parts | None = None
    shape: tuple[int, int]
    stale = False
    """Whether the stand-in that a method was given has been corrected since."""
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
    def norm(self) -> float:
        """What the relative error is relative to."""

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

    def floor(self, order: int) -> float:
        """Hankel singular value `order` + 1, where that is a bound; otherwise 0."""
        return 0.0

    def proves(self, certificate: Certificate, order: int) -> float:
        """The error that the certificate shows to be out of reach at this order."""
        w, (low, high) = certificate.frequencies, self.objective.band
        scalar_weights = all(weight.shape == (1, 1) for weight in self.objective.weights)
        if len(certificate.poles) < order or np.any((w < low) | (w > high)):
            return 0.0
        if not (scalar_weights or self.shape == (1, 1)) or (values := self.values(w)) is None:
            return 0.0
        return certificate.level(values, self.objective.gains(w, np.ones((len(w), 1, 1))))

    def _in_user_units(self, peak: Peak) -> Peak:
        return Peak(peak.value, float(self.frame.source_frequency(peak.frequency)))


class ExactGauge(Gauge):
    """For dense models, by the level-set iteration."""

    parts: Parts

    def __init__(self, system: StateSpace, objective: Objective) -> None:
        self._system, self.shape, self.parts = system, system.shape, decompose(system)
        self._frame = natural_frame(self.parts.stable)
        self.stable = self.frame.forward(self.parts.stable)
        self._objective = objective.in_frame(self.frame)
        self._band, self._curves = objective.band, dict[bytes, Curve]()
        _refuse_unbounded_weights(objective)

    @cached_property
    def norm(self) -> float:
        curve = error_curve(self.stable, None, self.objective, NORM_TOLERANCE)
        if len(self.parts.polynomial) and self._band[1] < math.inf:
            # The two parts can cancel within a band, so the smaller peak is the one to go by.
            values = self._system.response(self.frame.source_frequency(curve.frequencies))
            return min(
                curve.peak.value, float(self.objective.gains(curve.frequencies, values).max())
            )
        return curve.peak.value

    def curve(self, model: StateSpace) -> Curve:
        """The error of a proper model in the gauge's frame, remembered by the model's entries."""
        key = b"".join(M.tobytes() for M in (model.A, model.B, model.C, model.D))
        if key not in self._curves:
            self._curves[key] = error_curve(self.stable, model, self.objective)
        return self._curves[key]

    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        kind: ErrorKind = "exact" if self.objective.rational else "estimated"
        with collect_notices():
            own = decompose(model)
            if not (own.kept.states or own.hidden or (whole and self.parts.kept.states)):
                return self._in_user_units(
                    self.curve(self.frame.forward(model.standard())).peak
                ), kind
            if infinite := unbounded_error(own, self.parts if whole else None, self._band):
                return infinite, kind
            rest, grows = _uncancelled(own, self.parts if whole else None)
        if grows or len(rest.axis_frequencies):
            return self._on_a_grid(self._system if whole else self.parts.stable, model), "estimated"
        proper = self.frame.forward(own.stable + rest.stable + rest.unstable)
        return self._in_user_units(self.curve(proper).peak), kind

    def values(self, frequencies: Array) -> Array:
        return self.stable.response(frequencies)

    def trace(self, poles: Array, peaks: Array) -> tuple[Array, Array]:
        grid = pole_aware(np.r_[self.stable.poles, poles], self.objective.band)
        for _ in range(2):
            grid = np.union1d(grid, np.sqrt(grid[1:-2] * grid[2:-1]))
        w = self.frame.source_frequency(within(np.r_[grid, peaks], self.objective.band)[1:-1])
        values = self._system.response(w)
        finite = np.isfinite(values).all(axis=(1, 2))
        return w[finite], values[finite]

    def hankel_values(self) -> Array:
        return balance(self.stable).values

    def floor(self, order: int) -> float:
        if not self.objective.plain:
            return 0.0
        balancing = balance(self.stable)
        return max(balancing.value(order) - balancing.floor, 0.0)

    def _on_a_grid(self, system: System, model: StateSpace) -> Peak:
        def gain(w: Array) -> Array:
            source = self.frame.source_frequency(w)
            return self.objective.gains(w, system.response(source) - model.response(source))

        own = np.array([self.frame.point(pole) for pole in model.poles], complex)
        poles = np.concatenate([self.stable.poles, own[np.isfinite(own)], self.objective.poles])
        grid = pole_aware(poles, self.objective.band)
        return self._in_user_units(Curve(grid, gain(grid)).refined(gain).peak)


class SampleGauge(Gauge):
    """For samples, on those samples."""

    def __init__(self, samples: Samples, objective: Objective) -> None:
        self._source, self.shape = samples, samples.shape
        self._frame = natural_frame(samples)
        self.samples, self._objective = self.frame.samples(samples), objective.in_frame(self.frame)
        self._user_objective = objective

    @cached_property
    def norm(self) -> float:
        return float(self.objective.gains(self.samples.frequencies, self.samples.values).max())

    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        w = self._source.frequencies
        errors = self._user_objective.gains(w, self._source.values - model.response(w))
        return Curve(w, errors).peak, "samples"

    def trace(self, poles: Array, peaks: Array) -> tuple[Array, Array]:
        return self._source.frequencies, self._source.values

    def values(self, frequencies: Array) -> Array | None:
        known = self.samples.frequencies
        places = np.searchsorted(known, frequencies).clip(max=len(known) - 1)
        if not np.array_equal(known[places], frequencies):
            return None
        # A frequency that is named several times stands for its repeated samples in turn.
        turn = np.arange(len(places)) - np.searchsorted(frequencies, frequencies)
        later = (places + turn).clip(0, len(known) - 1)
        return np.asarray(self.samples.values[np.where(known[later] == frequencies, later, places)])


def unbounded_error(own: Parts, whole: Parts | None, band: tuple[float, float]) -> Peak | None:
    """Where in the band a model's error is infinite, if anywhere. `whole` is what it may cancel."""
    rest, grows = _uncancelled(own, whole)
    poles = [*rest.axis_frequencies, *[math.inf] * (grows and not own.stable.dt)]
    return next((Peak(math.inf, float(w)) for w in poles if band[0] <= w <= band[1]), None)


def _uncancelled(own: Parts, whole: Parts | None) -> tuple[Parts, bool]:
    """The difference of the unstable parts, and whether the polynomial parts differ."""
    if whole is None:
        return decompose(own.unstable), bool(len(own.polynomial))
    same = len(own.polynomial) == len(whole.polynomial) and all(
        norm(a - b) <= SAME_POLYNOMIAL * norm(b) for a, b in zip(own.polynomial, whole.polynomial)
    )
    return decompose(own.unstable - whole.unstable), not same


def _refuse_unbounded_weights(objective: Objective) -> None:
    low, high = objective.band
    for weight in objective.weights:
        if isinstance(weight, StateSpace) and not weight.large:
            parts = decompose(weight)
            poles = [*parts.axis_frequencies, *[math.inf] * len(parts.polynomial)]
            if bad := [w for w in poles if low <= w <= high]:
                raise InputError(
                    f"A weight is infinite at {bad[0]:g} rad/s, and so would the error be. Move "
                    "that pole off the axis, or give a band that leaves it out."
                )
