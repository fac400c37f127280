"""Measuring a parametric model: on the samples that it was fitted to, and at unseen values."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mor_core.analysis import is_stable
from mor_core.base.arrays import Array
from mor_core.base.notices import Code, collect_notices, notify, warning
from mor_core.certificates.denominator import has_positive_denominator
from mor_core.frequency.objective import Objective
from mor_core.parametric import (
    AffineSystem,
    Chebyshev,
    ParametricSamples,
    ParametricSystem,
    RationalModel,
)
from mor_core.parametric.systems import objective_at
from mor_core.systems import StateSpace
from mor_core.verification.gauge import Candidate, Gauge, Measurement
from mor_core.verification.instances import sampled_at, unseen_points

SPOT_CHECKS = 200
"""The parameter values at which a verdict that has no proof is tried, beside two corners."""
CONFIRMATIONS = 20
"""As many are enough for a model that makes each of its instances passive."""


class ParametricGauge(Gauge):
    """A source that is only samples has no unseen values, and so no validation error."""

    def __init__(self, system: ParametricSystem, objective: Objective) -> None:
        self._system, self._objective = system, objective
        self._sampled = isinstance(system, ParametricSamples)
        self._points = (
            system.points if isinstance(system, ParametricSamples) else unseen_points(system, 2)
        )
        scattered = Chebyshev.over(system.box).scattered(SPOT_CHECKS, seed=3)
        self._spots = np.vstack([scattered, system.box.T])

    @cached_property
    def norm(self) -> float:
        return self._largest(self._points)

    def measure(self, candidate: Candidate) -> Measurement:
        model, seen = candidate.model, candidate.trained_at
        # The corners are the hardest points, but a training grid has them already.
        unseen = self._points if seen is not None else np.vstack([self._points, self._system.box.T])
        sets = seen, None if self._sampled else unseen
        training, validation = (None if p is None else self._largest(p, model) for p in sets)
        error = max(training or 0.0, validation or 0.0)
        size = max(self._largest(points) for points in sets if points is not None)
        proved = _is_provably_stable(model)
        return Measurement(
            error,
            error / (size or 1.0),
            "samples" if self._sampled else "estimated",
            stable=proved or self._stable_at_the_spots(model),
            details={"stability": "proved over the box" if proved else "sampled only"},
            training_error=training,
            validation_error=validation,
        )

    def dc_gains(self, candidate: Candidate) -> Iterator[tuple[Array, Array]]:
        data = sampled_at(self._system, self._points, self._objective.band)
        for point, response in zip(data.points, data.responses):
            if not self._sampled or 0 in response.frequencies:
                source, model = self._system.instance(point), candidate.model.instance(point)
                yield source.response(0.0).real, model.response(0.0)

    def instances(self, model: ParametricSystem) -> Iterator[tuple[str, StateSpace]]:
        by_construction = isinstance(model, RationalModel) and model.passivity
        spots = self._spots[-CONFIRMATIONS:] if by_construction else self._spots
        for point in spots:
            values = (f"{name} = {value:.4g}" for name, value in zip(model.parameters, point))
            yield f" at {', '.join(values)}", model.instance(point).state_space()
        if not by_construction:
            notify(
                f"What was asked for holds at the {len(spots)} parameter values tried, and is not "
                "proved between them.",
                Code.SAMPLED_ONLY,
            )

    def _largest(self, points: Array, model: ParametricSystem | None = None) -> float:
        """The largest weighted error of the model over the samples; without one, their gain."""
        data, largest = sampled_at(self._system, points, self._objective.band), 0.0
        for point, response in zip(data.points, data.responses):
            w = response.frequencies
            errors = response.values - (model.instance(point).response(w) if model else 0)
            gains = objective_at(self._objective, data, point).gains(w, errors)
            largest = max(largest, float(gains.max()))
        return largest

    def _stable_at_the_spots(self, model: ParametricSystem) -> bool:
        with collect_notices():
            unstable = sum(not is_stable(model.instance(point)) for point in self._spots)
        text = (
            f"There is no proof of stability over the box; {unstable} of {len(self._spots)} "
            "instances tried were unstable."
        )
        if unstable:
            notify(warning(f"the reduced model is unstable in places. {text}", Code.MADE_UNSTABLE))
        else:
            notify(text, Code.SAMPLED_ONLY)
        return not unstable


def _is_provably_stable(model: ParametricSystem) -> bool:
    if isinstance(model, RationalModel):
        return has_positive_denominator(model.coefficients)
    return isinstance(model, AffineSystem) and model.is_provably_stable()
