"""Locating the local maxima of a function of frequency."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import TINY, Array


class Peak(NamedTuple):
    """The largest value of a function of frequency, and where it is reached."""

    value: float
    frequency: float


class Curve(NamedTuple):
    """Values of a real function on a sorted grid, which may end at infinity."""

    frequencies: Array
    values: Array

    @property
    def peak(self) -> Peak:
        """The largest value on the grid, and its frequency."""
        top = int(np.argmax(self.values))
        return Peak(float(self.values[top]), float(self.frequencies[top]))

    def maxima(self, share: float = 0.0, most: int | None = None) -> Array:
        """Indices of the local maxima above `share` of the largest, highest first."""
        v = np.concatenate([[-np.inf], self.values, [-np.inf]])
        found = np.flatnonzero((v[1:-1] > v[:-2]) & (v[1:-1] >= v[2:]))
        if share:
            found = found[self.values[found] >= share * self.values.max()]
        return found[np.argsort(-self.values[found], kind="stable")][:most]

    def merged(self, frequencies: Array, values: Array) -> Curve:
        """The curve with these points too. A frequency that it has already keeps its value."""
        w, first = np.unique(np.concatenate([self.frequencies, frequencies]), return_index=True)
        return Curve(w, np.concatenate([self.values, values])[first])

    def refined(
        self,
        function: Callable[[Array], Array],
        *,
        share: float = 0.8,
        rounds: int = 12,
        tolerance: float = 1e-11,
        most: int = 80,
    ) -> Curve:
        """The curve with more points about its highest maxima, until they rise no further."""
        curve = self
        for _ in range(rounds):
            points = curve._probes(share, tolerance, most)
            if not len(points):
                break
            curve = curve.merged(points, function(points))
        return curve

    def _probes(self, share: float, tolerance: float, most: int) -> Array:
        w, v = self
        if len(w) < 3 or not 0 < v.max() < np.inf:
            return np.zeros(0)
        found = self.maxima(share, most)
        found = found[(found > 0) & (found < len(w) - 1)]
        lows, mids, highs = (w[found + k] for k in (-1, 0, 1))
        highs = np.where(np.isfinite(highs), highs, 8 * mids)
        # Near a resonance 1 / gain^2 is a parabola, so that is the function interpolated.
        left, right = (
            (v[found] / np.maximum(v[found + k], 1e-8 * v[found])) ** 2 - 1 for k in (-1, 1)
        )
        a, b = mids - lows, highs - mids
        curvature = np.maximum(left * b + right * a, TINY)
        step = (left * b * b - right * a * a) / (2 * curvature)
        # A maximum needs no more points once it is flat, or too low to overtake the highest.
        rise = np.maximum(left, right)
        live = (rise > tolerance) & (v[found] * (1 + rise) >= v.max()) & (a + b > 1e-13 * mids)
        vertices, reach = mids + step, np.maximum(np.abs(step), np.minimum(a, b) / 4) / 4
        wider = np.where(a > b, mids - a / 2, mids + b / 2)
        probes = np.stack([vertices - reach, vertices, vertices + reach, wider])
        return np.asarray(np.clip(probes, lows, highs)[:, live].ravel())
