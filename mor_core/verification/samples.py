"""Measuring a model against samples."""

from functools import cached_property

import numpy as np

from mor_core.analysis import Curve, Peak
from mor_core.base.arrays import Array
from mor_core.frequency.frame import natural_frame
from mor_core.frequency.objective import Objective
from mor_core.systems import Samples, StateSpace
from mor_core.verification.gauge import ErrorKind
from mor_core.verification.response import ResponseGauge


class SampleGauge(ResponseGauge):
    """For samples, on those samples."""

    def __init__(self, samples: Samples, objective: Objective) -> None:
        self._source, self.shape = samples, samples.shape
        self._frame = natural_frame(samples)
        self.samples, self._objective = self.frame.samples(samples), objective.in_frame(self.frame)
        self._user_objective = objective

    @cached_property
    def gain_curve(self) -> Curve:
        w = self.samples.frequencies
        return Curve(w, self.objective.gains(w, self.samples.values))

    @cached_property
    def norm(self) -> float:
        return 1.0 if self.objective.entries else self.gain_curve.peak.value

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

    def _nearest(self, frequencies: Array) -> Array:
        known = self.samples.frequencies
        places = np.searchsorted(known[:-1] / 2 + known[1:] / 2, frequencies)
        return np.asarray(np.where(np.isinf(frequencies), known[-1], known[places]))
