"""Measuring a model against a system that is known in full."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from mor_core.analysis import Curve, Parts, Peak, balance, decompose
from mor_core.analysis.decomposition import uncancelled
from mor_core.analysis.gramians import direct_balance
from mor_core.analysis.level_set import error_curve
from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import InputError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.frequency.frame import natural_frame
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.linalg import norm
from mor_core.linalg.extended import RESOLUTION
from mor_core.linalg.working_copy import COSTLY
from mor_core.systems import StateSpace, System
from mor_core.systems.state_space import polynomial_system
from mor_core.verification.fidelity import checkpoints, misfit
from mor_core.verification.gauge import ErrorKind
from mor_core.verification.response import ResponseGauge

NORM_TOLERANCE = 1e-3
"""The norm only scales the relative error. It is located to rounding, and certified to this."""
SAME_POLYNOMIAL = 1e-9
AGREEMENT = 2e-3
"""An error is exact if the working copies are within this share of it of the originals,"""
NEGLIGIBLE = 1e-11
"""or if, with their misfit, it is below this share of the norm."""
MARGIN = 2.0
"""The misfit is measured at a few frequencies, and taken as this many times larger."""
CHECKED_PEAKS = 3
SEARCH_WORK, SEARCH_POINTS = 2e6, (16, 400)
"""Where the error is not exact: the frequencies tried times the squared states; their range."""


class ExactGauge(ResponseGauge):
    """For dense models, by the level-set iteration on the working copies of system and model.

    Refined solves with the two as they were given then confirm the copies, and give the figure.
    """

    parts: Parts

    def __init__(self, system: System, objective: Objective) -> None:
        self._system, self.shape, self._asked = system, system.shape, objective
        self._band = objective.band
        self._work_on(system.state_space())
        _refuse_unbounded_weights(objective)

    def _work_on(self, model: StateSpace) -> None:
        self._model, self.parts, self._curves = model, decompose(model), dict[bytes, Curve]()
        self._frame = natural_frame(self.parts.stable)
        self.stable = self.frame.forward(self.parts.stable)
        self._objective = self._asked.in_frame(self.frame)
        for name in ("gain_curve", "slack", "norm", "_checked"):
            vars(self).pop(name, None)

    @cached_property
    def gain_curve(self) -> Curve:
        return error_curve(self.stable, None, self.objective, NORM_TOLERANCE)

    @cached_property
    def slack(self) -> float:
        poles = np.r_[self.stable.poles, self.frame.poles(self.parts.unstable.poles)]
        return MARGIN * self._misfit(
            self._system, self.parts, checkpoints(poles, self.objective.band)
        )

    @cached_property
    def norm(self) -> float:
        if self._asked.relative and self.parts.kept.states:
            return 1.0
        curve = self.gain_curve
        if not curve.peak.value and self.parts.kept.states:
            # Nothing is damped, so the gain at the lower edge must serve, if it is finite.
            edge = curve.frequencies[:1]
            values = self.parts.kept.response(self.frame.source_frequency(edge))
            return float(np.nan_to_num(self.objective.gains(edge, values)[0], posinf=0.0))
        if len(self.parts.polynomial) and self._band[1] < math.inf:
            # The two parts can cancel within a band, so the smaller peak is the one to go by.
            values = self._model.response(self.frame.source_frequency(curve.frequencies))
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
        with collect_notices():
            own = decompose(model)
            kept = self.parts if whole else None
            if infinite := unbounded_error(own, kept, self._band):
                return infinite, "exact" if self.objective.rational else "estimated"
            rest, grows = _uncancelled(own, kept)
            if grows or len(rest.marginal):
                return self._on_a_grid(own, rest, kept), "estimated"
            # A method may have measured this very model, and then its curve is known.
            plain = model.working_copy.rounding != RESOLUTION and not (
                own.kept.states or own.hidden or rest.kept.states or model.dt
            )
            proper = model.standard() if plain else own.stable + rest.stable + rest.unstable
            curve = self.curve(self.frame.forward(proper))
            peak, doubt = self._confirmed(curve, model, own, whole)
        if doubt <= AGREEMENT * peak.value or peak.value + doubt <= NEGLIGIBLE * self.norm:
            return self._in_user_units(peak), "exact" if self.objective.rational else "estimated"
        if self._model.sharpened() is not self._model:
            self.stale = True
            with collect_notices():
                self._work_on(self._model.sharpened())
            return self.error(model, whole)
        if model.sharpened() is not model:
            return self.error(model.sharpened(), whole)
        notify(
            f"The error is only estimated, as the largest value measured: rounding leaves the "
            f"response uncertain by {doubt:.2g}. The entries are too ill-conditioned for double "
            "precision to resolve an error this small.",
            Code.ROUNDING,
        )
        return self._in_user_units(self._searched(curve, peak, model, whole)), "estimated"

    def values(self, frequencies: Array) -> Array:
        return self.stable.response(frequencies)

    def trace(self, poles: Array, peaks: Array) -> tuple[Array, Array]:
        grid = pole_aware(np.r_[self.stable.poles, poles], self.objective.band)
        for _ in range(2):
            grid = np.union1d(grid, np.sqrt(grid[1:-2] * grid[2:-1]))
        w = self.frame.source_frequency(within(np.r_[grid, peaks], self.objective.band)[1:-1])
        values = self._model.response(w)
        finite = np.isfinite(values).all(axis=(1, 2))
        return w[finite], values[finite]

    def hankel_values(self) -> Array:
        return balance(self.stable).values

    def floor(self, order: int) -> float:
        if not self.objective.plain:
            return 0.0
        balancing, poles = direct_balance(self.stable), self.stable.poles
        # The last digit of a pole's frequency changes the Gramians in proportion to its Q.
        sharpness = np.abs(poles / poles.real).max(initial=0)
        rounding = balancing.floor + 4 * EPS * sharpness * balancing.value(0)
        return max(balancing.value(order) - rounding - self.slack, 0.0)

    def _misfit(self, system: System, parts: Parts, w: Array) -> float:
        return misfit(system, parts, self.frame, self.objective, w)

    def _confirmed(
        self, curve: Curve, model: StateSpace, own: Parts, whole: bool
    ) -> tuple[Peak, float]:
        """The curve's peak with its true value, and how far the curve may be from the truth."""
        peaks = w = curve.frequencies[curve.maxima(1 - 2 * AGREEMENT, CHECKED_PEAKS)]
        if (
            model.working_copy.rounding != EPS or model.states >= COSTLY
        ):  # Otherwise it is known to be well conditioned.
            w = np.union1d(w, checkpoints(self.frame.poles(model.poles), self.objective.band))
        misfits = self._misfit(self._system, self.parts, peaks), self._misfit(model, own, w)
        doubt = max(self.slack, MARGIN * misfits[0]) + MARGIN * misfits[1]
        true = self._true_errors(peaks, model, whole)
        return (true or curve).peak, doubt

    def _true_errors(self, w: Array, model: StateSpace, whole: bool) -> Curve | None:
        """By refined solves alone. None if the rounding of what is kept would swamp them."""
        parts = self.parts
        if len(parts.marginal) or len(parts.polynomial) or parts.moved:
            return None
        source = self.frame.source_frequency(w)
        values, errors = self._system.refined_response(source)
        for term in (model,) if whole or not parts.unstable.states else (model, parts.unstable):
            other = term.refined_response(source)
            values, errors = values - other.values, errors + other.errors
        if not (known := np.isfinite(errors).all(axis=(1, 2))).any():
            return None
        return Curve(w[known], self.objective.gains(w[known], values.high[known]))

    def _searched(self, curve: Curve, peak: Peak, model: StateSpace, whole: bool) -> Peak:
        """The largest true error that more solves find, where the curve is no guide."""
        budget = int(np.clip(SEARCH_WORK / max(self._system.states or 0, 1) ** 2, *SEARCH_POINTS))
        poles = np.r_[self.stable.poles, self.frame.poles(model.poles)]
        grid = pole_aware(poles, self.objective.band)
        tops = curve.frequencies[curve.maxima(most=budget // 4)]
        w = np.unique(
            np.r_[grid[:: len(grid) // budget + 1], tops, checkpoints(poles, self.objective.band)]
        )
        true = self._true_errors(w, model, whole)
        return max(peak, true.peak) if true else peak

    def _on_a_grid(self, own: Parts, rest: Parts, kept: Parts | None) -> Peak:
        """For an error with poles on the axis, or at infinity, outside the band."""
        proper = own.stable + rest.stable + rest.unstable - self.parts.stable
        growth = [(1, own), *([(-1, kept)] if kept else [])]
        terms = [proper, *(sign * polynomial_system(p.polynomial, proper.dt) for sign, p in growth)]

        def gain(w: Array) -> Array:
            source = self.frame.source_frequency(w)
            return self.objective.gains(w, np.sum([term.response(source) for term in terms], 0))

        poles = np.r_[self.frame.poles(proper.poles), self.objective.poles]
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
    return uncancelled(own.unstable, whole.unstable), not same_polynomial(own, whole)


def same_polynomial(own: Parts, whole: Parts) -> bool:
    return len(own.polynomial) == len(whole.polynomial) and all(
        norm(a - b) <= SAME_POLYNOMIAL * norm(b) for a, b in zip(own.polynomial, whole.polynomial)
    )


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
