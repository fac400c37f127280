"""A transfer function given as Python code."""

import copy
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mor_core.base.arrays import Array, finite_array
from mor_core.base.bands import parse_band
from mor_core.base.errors import InputError
from mor_core.sampling.evaluation import sample
from mor_core.systems.base import System, probe_point, probe_text
from mor_core.systems.signals import Ports, sample_time


class FunctionSystem(System):
    """`function(s)` returns the response at one complex s (z if `dt` is given).

    It is only called on the frequency axis. `band`, in rad/s, is where it is valid and of
    interest; a continuous-time function needs one before it can be reduced.
    """

    _defining = ("function", "band")

    def __init__(
        self,
        function: Callable[[complex], Any],
        band: Any = None,
        dt: float | None = None,
        *,
        ports: Ports | None = None,
    ) -> None:
        self.function, dt = function, sample_time(dt)
        self.band = None if band is None else parse_band(band)
        self.probe_value = self.solve_at(probe_point(self.band, dt))
        super().__init__(self.probe_value.shape[0], self.probe_value.shape[1], dt, ports)

    def solve_at(self, point: complex) -> Array:
        """The function's value at one point, checked."""
        label = f"The function's value at {point:g}"
        try:
            value = finite_array(label, self.function(complex(point)), real=False)
        except ArithmeticError as error:
            raise InputError(
                f"{label} is not defined ({error}). Choose a band that leaves this point out."
            ) from error
        value = value.reshape(-1, 1) if value.ndim < 2 else value
        if value.ndim > 2 or (hasattr(self, "outputs") and value.shape != self.shape):
            raise InputError(f"{label} has shape {value.shape}. Return matrices of one shape.")
        return value

    def evaluate(self, points: Array) -> Array:
        return sample(self, points)

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> System:
        function = functools.partial(_entries, copy.copy(self), outputs, inputs)
        return FunctionSystem(function, self.band, self.dt, ports=ports)

    def _contents(self) -> Iterable[Any]:
        return [probe_text(self.probe_value)]

    def _redefined(self, name: str, value: Any) -> System:
        return FunctionSystem(**self._arguments() | {name: value})


def _entries(system: FunctionSystem, outputs: list[int], inputs: list[int], s: complex) -> Array:
    return system.solve_at(s)[np.ix_(outputs, inputs)]
