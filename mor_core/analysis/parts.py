"""A system as the sum of its stable, unstable and polynomial parts."""

from __future__ import annotations

import dataclasses

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg.working_copy import Bases
from mor_core.systems import StateSpace
from mor_core.systems.state_space import polynomial_system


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
    marginal: Array = dataclasses.field(default_factory=lambda: np.zeros(0, complex))
    """The poles of `unstable` that lie on the axis, up to their rounding."""
    moved: bool = False
    """Whether rounding had left some of those beside the axis, and they were put on it."""

    @property
    def axis_frequencies(self) -> Array:
        """The frequencies, in rad/s, of the marginal poles."""
        dt = self.unstable.dt
        return np.asarray(np.abs(np.angle(self.marginal) / dt if dt else self.marginal.imag))

    @property
    def kept(self) -> StateSpace:
        """Everything but the stable part."""
        return self.unstable + polynomial_system(self.polynomial, self.unstable.dt)
