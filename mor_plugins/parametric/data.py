"""Samples over frequency and parameters, as the rows of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array, ParametricTask, gains
from mor_plugins.fitting.target import Rows, Target


class Data(NamedTuple):
    """Row k belongs to the parameter point `points[group[k]]`."""

    rows: Rows
    group: Array
    points: Array

    @staticmethod
    def of(task: ParametricTask, samples: mor.ParametricSamples, transposed: bool) -> Data:
        parts = []
        for point, response in zip(samples.points, samples.responses):
            target = Target(response, task.objective_at(point), response.frequencies)
            parts.append((target.T if transposed else target).dense)
        w, G, left, right = (
            None if columns[0] is None else np.concatenate(columns)
            for columns in zip(*(part[:4] for part in parts))
        )
        assert w is not None and G is not None  # noqa: PT018
        group = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
        return Data(Rows(w, G, left, right), group, samples.points)

    @property
    def size(self) -> float:
        return float(gains(self.rows.weigh(self.rows.values)).max())

    def take(self, chosen: Array) -> Data:
        return Data(self.rows.take(chosen), self.group[chosen], self.points)

    def at_points(self, chosen: Array) -> Data:
        """The rows of the chosen points only."""
        kept = self.take(chosen[self.group])
        return Data(kept.rows, np.cumsum(chosen)[kept.group] - 1, self.points[chosen])

    def response(self, index: int) -> Rows:
        return self.rows.take(self.group == index)

    def middle(self) -> Rows:
        """The response at the point nearest to the mean of all."""
        x = (self.points - self.points.mean(axis=0)) / (np.ptp(self.points, axis=0) + 1e-300)
        return self.response(int(np.argmin(np.sum(x * x, axis=1))))

    def scaled(self, values: Array, weights: Array) -> Data:
        """With each row's response and weight multiplied by a number."""
        w, G, left, right, _ = self.rows
        left = weights[:, None, None] * (np.eye(G.shape[1]) if left is None else left)
        return self._replace(rows=Rows(w, G * values[:, None, None], left, right))

    def error(self, model: mor.ParametricSystem, task: ParametricTask, transposed: bool) -> float:
        """The largest error of a finished model on these rows."""
        worst = 0.0
        for index, point in enumerate(self.points):
            rows = self.response(index)
            values = model.instance(point).response(task.frame.source_frequency(rows.frequencies))
            values = values.swapaxes(1, 2) if transposed else values
            worst = max(worst, float(rows.errors(values).max()))
        return worst

    def span(self) -> tuple[float, float]:
        return mor.Samples(self.rows.frequencies, np.zeros(len(self.group))).span
