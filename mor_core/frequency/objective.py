"""Which error counts: over which band, and under which weights."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.frequency.frame import Frame
from mor_core.linalg import gains
from mor_core.systems import Ports, Samples, StateSpace, System

WHOLE_AXIS = (0.0, np.inf)
"""The band of all frequencies."""
FAR = 1e9
"""The working frequency that stands in for infinity when a weight is not a model."""


@dataclasses.dataclass(frozen=True)
class Objective:
    """The largest gain of Wo (G - Gr) Wi over the band. A 1x1 weight applies to all channels."""

    band: tuple[float, float] = WHOLE_AXIS
    weight_out: System | None = None
    weight_in: System | None = None
    relative: bool = False
    """Whether the only weight is 1 / ||G||, so that the weighted system has the norm 1."""
    entries: System | None = None
    """Factors of at most 1, one for each entry of the error. Only `gains` applies them."""

    def by_entry(self, samples: Samples, least: float) -> Objective:
        """With each entry of the error over that of the samples, or over `least` if that is more.

        The output weight is that of the smallest entry, so that a method which knows nothing of
        `entries` errs on the safe side.
        """
        sizes = np.abs(samples.values).clip(min=least)
        smallest = sizes.min(axis=(1, 2), keepdims=True)
        out, entries = (
            Samples(samples.frequencies, M + 0j, samples.dt)
            for M in (1 / smallest, smallest / sizes)
        )
        several = samples.shape != (1, 1)
        return Objective(self.band, out, None, True, entries if several else None)

    @property
    def weights(self) -> list[System]:
        """The weights that are given, the output's first."""
        return [weight for weight in (self.weight_out, self.weight_in) if weight is not None]

    @property
    def plain(self) -> bool:
        """Whether the band is the whole axis and there is no weight."""
        return self.band == WHOLE_AXIS and not self.weights

    @property
    def rational(self) -> bool:
        """Whether the weights are state-space models, so that the error can be exact."""
        return all(isinstance(weight, StateSpace) for weight in self.weights)

    @property
    def poles(self) -> Array:
        """The poles of those weights that are state-space models."""
        known = [weight.poles for weight in self.weights if isinstance(weight, StateSpace)]
        return np.concatenate([np.zeros(0, complex), *known])

    @property
    def T(self) -> Objective:
        """The same objective for the transposed system."""
        out, into, entries = (
            w and _Mapped(w, Frame(), transposed=True)
            for w in (self.weight_in, self.weight_out, self.entries)
        )
        return Objective(self.band, out, into, entries=entries)

    def check(self, system: System) -> None:
        """Refuse weights of the wrong size or sample time, and a band above Nyquist."""
        for side, weight, size, axis in (
            ("output", self.weight_out, system.outputs, 1),
            ("input", self.weight_in, system.inputs, 0),
        ):
            if weight and weight.shape != (1, 1) and weight.shape[axis] != size:
                raise InputError(
                    f"The {side} weight is {weight.outputs}x{weight.inputs}, but the system has "
                    f"{size} {side}s. Give a 1x1 weight, or one with {size} "
                    f"{'inputs' if axis else 'outputs'}."
                )
            if weight and weight.dt and weight.dt != system.dt:
                raise InputError(
                    f"The {side} weight has sample time {weight.dt:g}, and the system "
                    f"{system.dt or 'none'}. Give the weight in the system's time base."
                )
        if system.dt and self.band[0] >= np.pi / system.dt:
            raise InputError(
                f"The band starts at {self.band[0]:g} rad/s, above the Nyquist frequency "
                f"{np.pi / system.dt:g}. Choose a lower band."
            )

    def in_frame(self, frame: Frame) -> Objective:
        """The same objective, with its band and weights in the working variable."""
        low, high = frame.frequency(self.band).tolist()
        out, into = (w and _weight_in_frame(w, frame) for w in (self.weight_out, self.weight_in))
        entries = self.entries and _Mapped(self.entries, frame)
        return Objective((low, high), out, into, self.relative, entries)

    def factors(self, frequencies: Array, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """Wo and Wi at each frequency. Scalar weights are all put into Wo, and then Wi is None."""
        left = np.broadcast_to(np.eye(shape[0]), (len(frequencies), shape[0], shape[0]))
        if self.weight_out:
            values = self.weight_out.response(frequencies)
            left = left * values if self.weight_out.shape == (1, 1) else values
        right = self.weight_in.response(frequencies) if self.weight_in else None
        if right is not None and right.shape[1] == 1:
            return left * gains(right)[:, None, None], None
        return left, right

    def gains(self, frequencies: Array, values: Array) -> Array:
        """The weighted gain of a response at each frequency."""
        if not self.weights:
            return gains(values)
        if self.entries:
            values = values * self.entries.response(frequencies)
        left, right = self.factors(frequencies, values.shape[1:])
        return gains(left @ values if right is None else left @ values @ right)

    def realisations(self, shape: tuple[int, int]) -> tuple[StateSpace, StateSpace]:
        """Wo and Wi as models of full size. Only for a `rational` objective."""
        out, into = (
            _widen(weight, size)
            if isinstance(weight, StateSpace)
            else StateSpace.gain(np.eye(size))
            for weight, size in zip((self.weight_out, self.weight_in), shape)
        )
        return out, into


def _widen(weight: StateSpace, size: int) -> StateSpace:
    if weight.shape != (1, 1):
        return weight
    A, B, C, D = (np.kron(np.eye(size), M) for M in (weight.A, weight.B, weight.C, weight.D))
    return StateSpace(A, B, C, D)


def _weight_in_frame(weight: System, frame: Frame) -> System:
    if not isinstance(weight, StateSpace) or weight.dt != frame.dt or weight.large:
        return _Mapped(weight, frame)
    improper = weight.deflated().polynomial[1:].any()
    return _Mapped(weight, frame) if improper else frame.forward(weight.standard())


class _Mapped(System):
    """Any system's frequency response, as a function of the working frequency."""

    def __init__(self, system: System, frame: Frame, *, transposed: bool = False) -> None:
        self._system, self._frame, self._transposed = system, frame, transposed
        outputs, inputs = system.shape[::-1] if transposed else system.shape
        super().__init__(outputs, inputs, None, None)

    def evaluate(self, points: Array) -> Array:
        values = self._system.response(self._frame.source_frequency(np.minimum(points.imag, FAR)))
        return values.swapaxes(1, 2) if self._transposed else values

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> Any:
        rows, columns = (inputs, outputs) if self._transposed else (outputs, inputs)
        return _Mapped(self._system.select(rows, columns), self._frame, transposed=self._transposed)
