"""The samples to be fitted, at unit size, and all that the model must obey."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Passivity, adjoint, gains, pole_aware
from mor_plugins.channels.clipping import above_radius, below_floor

GUARD = 3.5
"""Without a limit from passivity, the gain is kept below this times the peak of the data."""
TAIL_REACH = 1e3
"""A rising tail may go this much higher."""


@dataclasses.dataclass(frozen=True, eq=False)
class Goal:
    """Frequencies are over the highest, `top`, and values over `unit`. Weights peak at 1."""

    w: Array
    G: Array
    left: Array | None
    right: Array | None
    entries: Array | None
    """A further weight on each entry."""
    top: float
    unit: float
    error_unit: float
    passivity: Passivity | None
    reciprocal: bool
    direct: Array
    """Marks the entries that may have a feedthrough."""
    delayed: Array
    """Marks those that are to roll off past the band."""
    dc: Array | None
    """The value to come close to at 0."""
    guard: float
    sampled: Array
    """All the distinct frequencies of the data, of which `w` may be a part."""

    @staticmethod
    def of(task: mor.Task) -> Goal:
        samples = task.samples.subset(np.isfinite(task.samples.frequencies))
        w, G, top = samples.frequencies, samples.values, samples.span[1]
        unit = 1.0 if task.passivity == "bounded-real" else float(gains(G).max()) or 1.0
        weights = (
            task.objective.factors(w, samples.shape) if task.objective.weights else (None,) * 2
        )
        sizes = [1.0 if W is None else float(gains(W).max()) or 1.0 for W in weights]
        left, right = (None if W is None else W / size for W, size in zip(weights, sizes))
        physics = task.physics
        delayed = np.zeros(samples.shape, bool) if physics.delayed is None else physics.delayed
        proper = any(np.isinf(point) for point, _ in task.interpolation)
        return Goal(
            w / top,
            G / unit,
            left,
            right,
            task.objective.entries.response(w).real if task.objective.entries else None,
            top,
            unit,
            unit * sizes[0] * sizes[1],
            task.passivity,
            physics.reciprocal,
            ~delayed & (not proper),
            delayed,
            None if physics.dc is None else physics.dc / unit,
            GUARD * (TAIL_REACH if any(physics.tails) else 1),
            np.unique(w / top),
        )

    def near(self, model: mor.StateSpace) -> Goal:
        """For a small change to a finished model, whose gain past the band is taken as it is."""
        peak = float(gains(model.response(pole_aware(model.poles))).max()) / self.unit
        guard = max(self.guard, 2 * peak)
        return dataclasses.replace(self, delayed=np.zeros_like(self.delayed), guard=guard)

    def subset(self, chosen: Array) -> Goal:
        names = [name for name in ("left", "right", "entries") if getattr(self, name) is not None]
        weights: dict[str, Any] = {name: getattr(self, name)[chosen] for name in names}
        return dataclasses.replace(self, w=self.w[chosen], G=self.G[chosen], **weights)

    def unconstrained(self) -> Goal:
        """The data and its weights alone, at a peak of 1."""
        peak = float(gains(self.G).max()) or 1.0
        return dataclasses.replace(
            self,
            G=self.G / peak,
            unit=self.unit * peak,
            error_unit=self.error_unit * peak,
            reciprocal=False,
            passivity=None,
        )

    @functools.cached_property
    def emphasis(self) -> Array:
        sizes = [gains(W) for W in (self.left, self.right) if W is not None]
        return np.asarray(np.prod([np.ones(len(self.w)), *sizes], axis=0))

    @functools.cached_property
    def values(self) -> Array:
        """The data, less what no model of the class can follow."""
        return np.asarray((self.G + self.G.mT) / 2 if self.reciprocal else self.G)

    def weigh(self, errors: Array) -> Array:
        errors = errors if self.entries is None else self.entries * errors
        errors = errors if self.left is None else self.left @ errors
        return errors if self.right is None else errors @ self.right

    def weigh_back(self, slopes: Array) -> Array:
        """The adjoint of `weigh`."""
        slopes = slopes if self.left is None else adjoint(self.left) @ slopes
        slopes = slopes if self.right is None else slopes @ adjoint(self.right)
        return slopes if self.entries is None else self.entries * slopes

    def spacing(self, frequencies: Array) -> Array:
        """The distance between the samples near these frequencies."""
        w = self.sampled
        return np.asarray(np.interp(frequencies, w, np.gradient(w) if len(w) > 1 else [1.0]))

    def excess(self, values: Array, room: Array | float = 0.0) -> Array:
        """The part of each value that breaks passivity or the guard, or comes within `room`."""
        if self.passivity == "positive-real":
            return below_floor(values, room)
        return above_radius(values, (1.0 if self.passivity else self.guard) - np.asarray(room))


def real_rows(M: Array) -> Array:
    return np.concatenate([M.real, M.imag])
