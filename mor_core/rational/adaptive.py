"""Adaptive sampling of a costly response, until an interpolant predicts new samples."""

from collections.abc import Callable

import numpy as np

from mor_core.analysis import Curve
from mor_core.base.arrays import Array
from mor_core.frequency.grids import resonances, within
from mor_core.frequency.objective import Objective
from mor_core.linalg import gains
from mor_core.rational.interpolation import Piecewise
from mor_core.runtime.context import report_progress
from mor_core.systems import Samples

FIRST_PER_DECADE = 2
LEAST_BATCH = 6
GROWTH = 0.4
"""Each round adds about this share of new samples."""
MOST_SAMPLES = 5000
STEADY = 1e-3
FINEST = 1e-11
"""Agreement to this share of the peak is as good as rounding allows."""
NEAR_ROUNDING = 1e-8
"""Below this share of the peak, a miss may be the rounding of the solves."""
PROGRESS = 0.5
"""It is, if new samples do not cut it by this factor."""


class AdaptiveSamples:
    """True samples in a finite band, and a rational interpolant that stands in between them.

    Each round samples where the last two interpolants differ most, and in the widest gaps. The
    `accuracy` is the largest weighted error with which a round's samples were predicted.
    """

    def __init__(
        self,
        truth: Callable[[Array], Array],
        band: tuple[float, float],
        slowest: float,
        objective: Objective,
    ) -> None:
        self._truth, self.band, self._objective = truth, band, objective
        low, high = max(band[0], min(slowest, band[1] / 100)), band[1]
        w = within(np.geomspace(low, high, int(FIRST_PER_DECADE * np.log10(high / low)) + 8), band)
        self.samples = Samples(w, truth(w))
        self.accuracy, self.exhausted = np.inf, False
        self.noise = 0.0
        """The rounding of the samples, once it has been met."""
        self._guide = self._interpolate(self.samples, 0.0)
        self._previous = self._interpolate(self.samples.subset(np.arange(len(w)) % 3 != 1), 0.0)

    @property
    def peak(self) -> float:
        return float(self._objective.gains(self.samples.frequencies, self.samples.values).max())

    def resolve(self, tolerance: float) -> None:
        """Sample until the accuracy is within `tolerance`, or the samples reach their limit."""
        tolerance = max(tolerance, FINEST * self.peak, self.noise)
        while self.accuracy > tolerance and not self.exhausted:
            count = len(self.samples.frequencies)
            report_progress(f"Sampling adaptively: {count} frequencies")
            w = self._doubtful(max(LEAST_BATCH, int(GROWTH * count)), tolerance)
            before, self.accuracy = self.accuracy, self.add(w, tolerance)
            if before < NEAR_ROUNDING * self.peak and self.accuracy > PROGRESS * before:
                self.noise = self.accuracy
                return
            self.exhausted = count + len(w) >= MOST_SAMPLES and self.accuracy > tolerance

    def add(self, frequencies: Array, tolerance: float) -> float:
        """Take true samples there, and return how badly they were predicted."""
        w = np.setdiff1d(frequencies, self.samples.frequencies)
        if not len(w):
            return 0.0
        values = self._truth(w)
        miss = float(self._objective.gains(w, values - self._guide.response(w)).max())
        self.samples = Samples(
            np.r_[self.samples.frequencies, w], np.concatenate([self.samples.values, values])
        )
        self._previous, self._guide = self._guide, self._interpolate(self.samples, tolerance)
        return miss

    def response(self, frequencies: Array) -> Array:
        """The interpolant; straight lines between the samples if it never became reliable."""
        reliable = self.accuracy < 0.03 * self.peak or not self.exhausted
        return (self._guide if reliable else self.samples).response(frequencies)

    def doubled(self) -> Array:
        """The sampled frequencies, and one between each two, which keeps a fit from straying."""
        return np.union1d(self.samples.frequencies, _middles(self.samples.frequencies))

    def grid(self, poles: Array | None = None) -> Array:
        """Frequencies that resolve the interpolant, and a model with these poles."""
        w, own = self.samples.frequencies, self._guide.poles
        # An interpolant has some false poles, too narrow for the samples to show. A true one of
        # that kind is found again in the same place when samples are added.
        after = np.searchsorted(w, own.imag).clip(1, len(w) - 1)
        narrow = np.flatnonzero(np.abs(own.real) < (w[after] - w[after - 1]) / 2)
        moves = np.abs(own[narrow, None] - self._previous.poles).min(axis=1, initial=np.inf)
        own = np.delete(
            own,
            narrow[moves > np.abs(own[narrow].real) + STEADY * (w[after] - w[after - 1])[narrow]],
        )
        near = resonances(own if poles is None else np.r_[own, poles])
        return within(np.concatenate([w, _middles(w), near]), self.band)

    def _doubtful(self, count: int, tolerance: float) -> Array:
        known = self.samples.frequencies
        w = self.grid()
        after = np.searchsorted(known, w).clip(1, len(known) - 1)
        room = np.minimum(w - known[after - 1], known[after] - w) > 1e-3 * (
            known[after] - known[after - 1]
        )
        doubt = (
            self._objective.gains(w, self._guide.response(w) - self._previous.response(w)) * room
        )
        worst = Curve(w, doubt).maxima(most=count - count // 3)
        worst = worst[doubt[worst] > tolerance / 10]
        middles = _middles(known)
        widths = np.diff(known) * (1 / (middles + known[1]) + len(known) / 10 / known[-1])
        return np.union1d(
            w[worst[room[worst]]], middles[np.argsort(-widths)[: max(len(worst) // 2, LEAST_BATCH)]]
        )

    def _interpolate(self, samples: Samples, tolerance: float) -> Piecewise:
        ones = np.broadcast_to(np.eye(*samples.shape), samples.values.shape)
        emphasis = self._objective.gains(samples.frequencies, ones).max() or 1.0
        return Piecewise(
            samples, max(1e-4 * tolerance / emphasis, 1e-14 * gains(samples.values).max())
        )


def _middles(w: Array) -> Array:
    """A point inside each interval, a little off centre so that no period can hide between them."""
    low, high = w[:-1], w[1:]
    return np.where((high > 2 * low) & (low > 0), low**0.53 * high**0.47, 0.53 * low + 0.47 * high)
