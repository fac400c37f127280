"""What every system has: a size, a time base, and a frequency response."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.notices import collect_notices, notify
from mor_core.base.options import parse

T = TypeVar("T")

PARAMETER_TYPES = ("S", "Y", "Z", "H", "G")


@dataclasses.dataclass(frozen=True)
class Ports:
    """What an electrical network's response means: its parameter type and reference impedances.

    `reference` has one value in ohms for each port, real as a rule. It is empty for a part of a
    network, such as S21 alone.
    """

    kind: str
    reference: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in PARAMETER_TYPES:
            raise InputError(
                f"The parameter type is {self.kind!r}, but must be one of "
                f"{', '.join(PARAMETER_TYPES)}."
            )
        values = parse("The reference impedance", self.reference, tuple[complex, ...])
        reference = tuple(value if value.imag else value.real for value in values)
        if not all(value.real > 0 and abs(value) < math.inf for value in values):
            raise InputError(f"The reference impedances are {reference}, but must be positive.")
        object.__setattr__(self, "reference", reference)

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> Ports | None:
        if list(outputs) == list(inputs) and self.kind in "SYZ":
            return Ports(self.kind, tuple(self.reference[i] for i in inputs if self.reference))
        return Ports("S") if self.kind == "S" else None


class System(ABC):
    """An immutable linear time-invariant system. `dt` is None in continuous time."""

    def __init__(self, outputs: int, inputs: int, dt: float | None, ports: Ports | None) -> None:
        self.outputs, self.inputs = int(outputs), int(inputs)
        self.dt = sample_time(dt)
        if ports and ports.reference and not len(ports.reference) == outputs == inputs:
            raise InputError(
                f"{len(ports.reference)} reference impedances were given for a system with "
                f"{outputs} outputs and {inputs} inputs. Give one for each port of a square system."
            )
        self.ports = ports
        self._facts: dict[Hashable, tuple[Any, list[str]]] = {}

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The transfer function at a vector of complex points, as (points, outputs, inputs)."""

    @abstractmethod
    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> System: ...

    @property
    def shape(self) -> tuple[int, int]:
        return self.outputs, self.inputs

    def __call__(self, s: ArrayLike) -> Array:
        """The transfer function at s (z in discrete time): one matrix for each point."""
        points = np.asarray(s, dtype=complex)
        return self.evaluate(points.ravel()).reshape(*points.shape, *self.shape)

    def response(self, frequencies: ArrayLike) -> Array:
        """The frequency response at frequencies in rad/s."""
        return self(axis_points(np.asarray(frequencies, dtype=float), self.dt))

    def select(self, outputs: int | Sequence[int], inputs: int | Sequence[int]) -> System:
        """The system between some inputs and outputs, counted from 0."""
        rows, columns = np.atleast_1d(outputs).tolist(), np.atleast_1d(inputs).tolist()
        for noun, indices, count in ("output", rows, self.outputs), ("input", columns, self.inputs):
            for index in indices:
                if not (isinstance(index, int) and 0 <= index < count):
                    raise InputError(
                        f"There is no {noun} {index!r} (counted from 0): the system has {count}. "
                        f"Use 0 to {count - 1} in Python, or 1 to {count} on the command line."
                    )
        ports = self.ports and self.ports.select(rows, columns)
        return self.cached(
            ("select", *rows, None, *columns), lambda: self._select(rows, columns, ports)
        )

    def state_space(self) -> Any:
        """The model as a `StateSpace`, or a refusal if it has no matrices."""
        raise NotApplicableError(
            f"This needs a model with matrices, and {self!r} has none. Fit one with reduce() first."
        )

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A costly fact about this system, computed once. Its notices are repeated each time."""
        if key not in self._facts:
            with collect_notices() as notices:
                self._facts[key] = compute(), notices
        value: T
        value, notices = self._facts[key]
        for notice in notices:
            notify(notice)
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_facts": {}}

    def __repr__(self) -> str:
        states = f"states={self.states}, " if hasattr(self, "states") else ""
        time = f", dt={self.dt:g}" if self.dt else ""
        return f"{type(self).__name__}({states}outputs={self.outputs}, inputs={self.inputs}{time})"


def sample_time(dt: Any) -> float | None:
    """A checked sample time; 0 and None both mean continuous time."""
    if dt is None:
        return None
    value: float = parse("The sample time", dt, float)
    if not 0 <= value < math.inf:
        raise InputError(
            f"The sample time is {dt}, but must be positive, or 0 for continuous time. "
            "Give it in seconds."
        )
    return value or None


def axis_points(frequencies: Array, dt: float | None = None) -> Array:
    """The points jw, or exp(jw dt), at which the frequency response is taken."""
    if dt:
        return np.asarray(np.exp(1j * dt * frequencies))
    points = np.zeros(np.shape(frequencies), dtype=complex)
    points.imag = frequencies  # 1j * inf would have a NaN real part.
    return points
