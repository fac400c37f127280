"""Measuring a model against a system that is known in full."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from mor_core.analysis import Curve, Parts, Peak, balance, decompose
from mor_core.analysis.level_set import error_curve
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.base.notices import collect_notices
from mor_core.frequency.frame import natural_frame
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.linalg import norm
from mor_core.systems import StateSpace, System
from mor_core.verification.gauge import ErrorKind
from mor_core.verification.response import ResponseGauge

NORM_TOLERANCE = 1e-3
"""The norm only scales the relative error. It is located to rounding, and certified to this."""
SAME_POLYNOMIAL = 1e-9


class ExactGauge(ResponseGauge):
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

    def exact_for(self, system: System) -> ExactGauge | None:
        return self if system is self.stable else None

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
