"""A system as the sum of its stable, unstable and polynomial parts."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg import norm
from mor_core.systems import StateSpace
from mor_core.systems.state_space import polynomial_system


class Bases(NamedTuple):
    """V and W, with W'V = I, that take a model to (W' E^-1 A V, W' E^-1 B, C V)."""

    V: Array
    W: Array

    def lift(self, inner: Bases) -> Bases:
        """The bases of this projection followed by another."""
        return Bases(self.V @ inner.V, self.W @ inner.W)


@dataclasses.dataclass(frozen=True)
class Parts:
    """G = stable + unstable + the sum over k >= 1 of s^k polynomial[k - 1].

    `stable` holds the constant term. `unstable` is minimal and includes the poles on the axis.
    `hidden` counts the unstable states that no input reaches or no output sees.
    """

    stable: StateSpace
    unstable: StateSpace
    polynomial: Array
    hidden: int = 0
    noise: float = 0.0
    """The size of the rounding errors in the matrix A of the unstable part."""
    proved: bool = True
    """False for a large model in which unstable poles were searched for, not ruled out."""
    bases: Bases | None = None
    """Those of `stable + unstable`, for a dense model whose E is regular."""

    @property
    def axis_frequencies(self) -> Array:
        """The frequencies, in rad/s, of the poles that lie on the axis, up to rounding."""
        poles, dt, size = self.unstable.poles, self.unstable.dt, norm(self.unstable.A)
        scatter = max(self.noise, np.sqrt(self.noise * size))  # as for a double pole
        poles = poles[stability_margins(poles, dt) >= -scatter]
        w = np.abs(np.angle(poles) if dt else poles.imag)
        return np.where(w > scatter, w / (dt or 1), 0.0)

    @property
    def kept(self) -> StateSpace:
        """Everything but the stable part."""
        return self.unstable + polynomial_system(self.polynomial, self.unstable.dt)


def stability_margins(poles: Array, dt: float | None) -> Array:
    """How far inside the stable region each pole lies."""
    return np.asarray(1 - np.abs(poles) if dt else -poles.real)
