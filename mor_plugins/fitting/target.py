"""The response to be fitted, on a dense grid, and the error of a candidate against it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

import mor_core as mor
from mor_core.conic import Affine
from mor_core.kit import (
    WHOLE_AXIS,
    Array,
    Curve,
    GridRequest,
    Objective,
    RationalBasis,
    balance,
    dynamic_range,
    gains,
    pole_aware,
    resonances,
    within,
)
from mor_plugins.balancing.gain import at_unit_size

SURROGATE_ERROR = 1e-4
"""The fit sees a truncation of the system that is this close, relative to the least error."""
NODES_PER_STATE = 2
SPREAD = 24
"""Active frequencies spread over the whole range, whatever the poles."""
ALL_SAMPLES = 120
"""Up to this many samples are all active."""
ROUNDING, NEGLIGIBLE = 1e-13, 1e3
"""The noise relative to the response, and the least error worth a fit relative to the noise."""
BINDING = 1e-3
"""A row holds a program back if its duals are above this share of the largest."""
HIGH_PEAK = 0.5
"""Peaks above this share of the largest are active."""
REFINED_PEAK = 0.7
"""Those above this share are located closely."""
PEAK_ACCURACY = 1e-3
"""The share to which they are."""
WORTH_TRUNCATING = 0.8
"""The truncation stands in for the system only if it has less than this share of the states."""
TAIL_REACH = 1e4
"""A rising tail may go on for this factor in frequency past the band."""
_OFFSETS = np.array([-1.5, -0.5, 0.0, 0.5, 1.5])
_Values = TypeVar("_Values", Array, Affine)


class Rows(NamedTuple):
    """The response and the weights at some frequencies. Weights of None are the identity."""

    frequencies: Array
    values: Array
    left: Array | None
    right: Array | None
    tails: tuple[bool, bool] = (False, False)
    """Whether the gain may go on rising below the lowest frequency, and above the highest."""

    def headroom(self, frequencies: Array) -> Array:
        """The factor by which a limit on the gain is raised at these frequencies."""
        (low, high), (below, above) = self.extent, np.where(self.tails, TAIL_REACH, 1.0)
        return np.asarray(
            low / np.clip(frequencies, low / below, low) * np.clip(frequencies / high, 1, above)
        )

    def weigh(self, errors: _Values) -> _Values:
        errors = errors if self.left is None else self.left @ errors
        return errors if self.right is None else errors @ self.right

    def errors(self, values: Array) -> Array:
        """The weighted distance from the response to these values, at each frequency."""
        return gains(self.weigh(self.values - values))

    def binding(self, duals: Array) -> Array:
        """The frequencies whose cones held a program back."""
        strength = np.linalg.norm(duals, axis=1)
        return np.asarray(self.frequencies[strength > BINDING * strength.max()])

    @property
    def emphasis(self) -> Array:
        """The size of the weights, as one number for each frequency."""
        sizes = [gains(W) for W in (self.left, self.right) if W is not None]
        return np.asarray(np.prod([np.ones(len(self.values)), *sizes], axis=0))

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest frequency, other than 0 and infinity."""
        w = self.frequencies[(self.frequencies > 0) & np.isfinite(self.frequencies)]
        return (float(w.min()), float(w.max())) if len(w) else (1.0, 1.0)

    def normalised(self) -> Rows:
        """The rows with the response and each weight at about 1, where squares are safe."""
        left, right = (W if W is None else at_unit_size(W) for W in (self.left, self.right))
        return Rows(self.frequencies, at_unit_size(self.values), left, right, self.tails)

    def column(self) -> Rows:
        """All channels as the outputs of one input, for fits with a common denominator."""
        values = self.values.reshape(len(self.values), -1, 1)
        return Rows(self.frequencies, values, None, self.emphasis[:, None, None], self.tails)

    def take(self, chosen: Array) -> Rows:
        left, right = (W if W is None else W[chosen] for W in (self.left, self.right))
        return Rows(self.frequencies[chosen], self.values[chosen], left, right, self.tails)


class Target:
    """Either a model, which has a value at any frequency, or samples, which do not."""

    def __init__(
        self, source: mor.StateSpace | mor.Samples, objective: Objective, grid: Array
    ) -> None:
        self.source, self.objective, self.shape = source, objective, source.shape
        self.sampled = isinstance(source, mor.Samples)
        values = source.values if isinstance(source, mor.Samples) else source.response(grid)
        self.dense = self._rows(grid, values)
        self.size = float(gains(self.dense.weigh(values)).max())
        self.peak = float(gains(values).max())
        if not isinstance(source, mor.Samples) and objective.band != WHOLE_AXIS:
            self.peak = float(gains(source.response(pole_aware(source.poles))).max())
        self.noise = ROUNDING * self.size
        """Errors below this are rounding."""
        self.negligible = NEGLIGIBLE * self.noise
        """Errors below this are too near to rounding for a cone program to lower them."""
        self.span = float(grid[0]), float(grid[-1])
        self.partial = self.span != WHOLE_AXIS or self.sampled or bool(objective.weights)
        """Whether some frequencies are unseen, so that a model could misbehave there unnoticed."""
        inner = grid[(grid > 0) & np.isfinite(grid)]
        spread = np.geomspace(inner[0], inner[-1], SPREAD) if len(inner) else inner
        self._spread = np.concatenate([spread, self.span])

    @staticmethod
    def of(task: mor.Task, grid: mor.FrequencyGrid | None = None) -> Target:
        source, objective = task.system, task.objective
        if isinstance(source, mor.Samples):
            if grid is not None:
                mor.notify(
                    "The grid option is not used: samples are fitted at their own frequencies.",
                    mor.Code.REQUEST_IGNORED,
                )
            return Target(source, objective, source.frequencies)
        model, balancing = task.model, balance(task.model)
        least = balancing.value(task.order) if objective.plain else 0.0
        surrogate = balancing.realisation(SURROGATE_ERROR * least)
        poles = np.concatenate([surrogate.poles, objective.poles])
        if grid is not None:
            request = GridRequest(
                poles, lambda w: objective.gains(w, model.response(w)), objective.band, task.frame
            )
            w = grid.frequencies(request)
            _check_grid(len(w), task.order, model.shape)
            return Target(mor.Samples(w, model.response(w)), objective, w)
        w = pole_aware(poles, objective.band)
        if not objective.rational:
            even = np.geomspace(*dynamic_range(poles, objective.band), 800)
            w = within(np.r_[w, even], objective.band)
        smaller = surrogate.states < WORTH_TRUNCATING * model.states
        return Target(surrogate if smaller else model, objective, w)

    @property
    def T(self) -> Target:
        return Target(self.source.T, self.objective.T, self.dense.frequencies)

    def rows(self, frequencies: Array) -> Rows:
        """The rows at these frequencies, or at the samples on both sides of each."""
        w = np.unique(np.clip(frequencies, *self.span))
        if not self.sampled:
            rows = self._rows(w, self.source.response(w))
        elif len(known := self.dense.frequencies) <= ALL_SAMPLES:
            rows = self.dense
        else:
            after = np.searchsorted(known, w).clip(max=len(known) - 1)
            rows = self.dense.take(np.isin(known, known[after]))
        return rows.take(rows.emphasis > 0) if self.objective.weights else rows

    def active(
        self, basis: RationalBasis, curve: Curve, remembered: Array, density: int = NODES_PER_STATE
    ) -> Rows:
        """A coarse spread, the basis's resonances, and the peaks of the error."""
        nodes = basis.nodes(density * basis.states + 3)
        peaks = self.peaks(curve, basis)
        return self.rows(np.concatenate([self._spread, nodes, remembered, peaks]))

    def peaks(self, curve: Curve, basis: RationalBasis, share: float = HIGH_PEAK) -> Array:
        return np.asarray(curve.frequencies[curve.maxima(share, 4 * basis.states + 20)])

    def curve(self, misfit: Callable[[Rows], Array], poles: Array) -> Curve:
        """A function of the rows on the dense grid, and about these poles and its own peaks."""
        w, values = self.dense.frequencies, misfit(self.dense)
        if self.sampled:
            w, first = np.unique(w, return_index=True)
            return Curve(w, np.maximum.reduceat(values, first))

        def at(frequencies: Array) -> Array:
            return misfit(self._rows(frequencies, self.source.response(frequencies)))

        more = np.clip(np.r_[resonances(poles, _OFFSETS), np.abs(poles)], *self.span)
        curve = Curve(w, values).merged(more, at(more)) if len(more) else Curve(w, values)
        return curve.refined(at, share=REFINED_PEAK, rounds=2, tolerance=PEAK_ACCURACY, most=200)

    def errors(self, model: mor.StateSpace) -> Curve:
        return self.curve(lambda rows: rows.errors(model.response(rows.frequencies)), model.poles)

    def include(self, frequencies: Array) -> None:
        """Add frequencies to the dense grid."""
        w = np.union1d(self.dense.frequencies, frequencies)
        self.dense = self._rows(w, self.source.response(w))

    def _rows(self, frequencies: Array, values: Array) -> Rows:
        if not self.objective.weights:
            return Rows(frequencies, values, None, None)
        left, right = self.objective.factors(frequencies, self.shape)
        left = gains(left)[:, None, None] if self.shape[0] == 1 else left
        return Rows(frequencies, values, left, right)


def _check_grid(points: int, order: int, shape: tuple[int, int]) -> None:
    p, m = shape
    needed = order * (p + m) // (p * m) + 2  # Twice as many numbers as the model has parameters.
    if points < max(needed, 2):
        mor.notify(
            f"The grid has {points} frequencies, too few for order {order}: the model can pass "
            f"through them and stray in between. Use at least {needed}, and better {10 * needed}."
        )
