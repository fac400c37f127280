"""The curves behind the plots, taken from what the reduction has already computed."""

from __future__ import annotations

import dataclasses
import weakref

import numpy as np

from mor_core.analysis import decompose
from mor_core.base.arrays import Array
from mor_core.base.notices import collect_notices
from mor_core.frequency.objective import Objective
from mor_core.parametric import Chebyshev, ParametricSamples, ParametricSystem
from mor_core.parametric.systems import objective_at
from mor_core.pipeline import Result
from mor_core.systems import Samples, StateSpace, System
from mor_core.verification.instances import instance_samples

_subjects: weakref.WeakKeyDictionary[Result, Subject] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Subject:
    """Both responses at positive frequencies in rad/s. A parametric result is shown at mid-box."""

    source: System
    model: StateSpace
    objective: Objective
    frequencies: Array
    full: Array
    reduced: Array
    hankel_values: Array
    where: dict[str, float]

    @property
    def errors(self) -> Array:
        return self.objective.gains(self.frequencies, self.full - self.reduced)

    @property
    def known_in_full(self) -> bool:
        return self.source.states is not None and not self.source.large


def subject_of(result: Result) -> Subject:
    if result not in _subjects:
        with collect_notices():
            _subjects[result] = _subject(result)
    return _subjects[result]


def _subject(result: Result) -> Subject:
    request, model = result.request, result.model
    source, objective, where, values = request.system, request.objective, {}, np.zeros(0)
    if isinstance(source, ParametricSystem):
        point = Chebyshev.over(source.box).points(np.zeros((1, len(source.box))))[0]
        if isinstance(source, ParametricSamples):
            distances = np.abs(source.points - point) / (np.ptp(source.points, axis=0) + 1e-300)
            point = source.points[np.argmin(distances.sum(axis=1))]
        where, objective = (
            dict(zip(source.parameters, point.tolist())),
            objective_at(objective, source, point),
        )
        source, model = source.instance(point), model.instance(point).state_space()
        samples = instance_samples(source, objective.band)
    else:
        gauge, model = request.gauge, model.state_space()
        poles = gauge.frame.poles(decompose(model).stable.poles)
        peak = gauge.frame.frequency([result.error_frequency or 0.0])
        w, response = gauge.trace(poles, peak)
        samples, values = Samples(w, response, source.dt), gauge.hankel_values()
    shown = samples.subset((samples.frequencies > 0) & np.isfinite(samples.frequencies))
    return Subject(
        source,
        model,
        objective,
        shown.frequencies,
        shown.values,
        model.response(shown.frequencies),
        values,
        where,
    )
