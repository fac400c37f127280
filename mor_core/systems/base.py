"""What every system has: a size, a time base, and a frequency response."""

from __future__ import annotations

import copy
import dataclasses
import enum
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mor_core.base.arrays import EPS, Array, is_sparse, read_only
from mor_core.base.errors import NotApplicableError
from mor_core.linalg.extended import Extended
from mor_core.linalg.refinement import Refined, gathered
from mor_core.systems.facts import Facts
from mor_core.systems.names import Choice, positions
from mor_core.systems.signals import SIGNAL_NAMES, Ports, Signals

T = TypeVar("T")
S = TypeVar("S", bound="System")


class Form(enum.Enum):
    """How a system is known. That of a parametric system is the form of its instances."""

    STATE_SPACE = enum.auto()
    SECOND_ORDER = enum.auto()
    SAMPLES = enum.auto()
    FUNCTION = enum.auto()
    """By its value at any point of the frequency axis."""


class System(ABC):
    """A linear time-invariant system. A subclass implements `evaluate` and `_select`.

    Its arrays are read-only. Assigning to one of the attributes that define it, such as `C` or
    `dt`, checks the value as the constructor does. Changing any public attribute drops what was
    computed from the old value, unless the system does so itself while it is being evaluated.
    """

    form: Form = Form.FUNCTION
    states: int | None = None
    """None for a system without matrices."""
    large: bool = False
    """Whether it takes the sparse path, on which errors are estimated."""
    parameters: Mapping[str, tuple[float, float] | None] = MappingProxyType({})
    """For a parametric system: each name with its range, or with None while that is not known."""
    band: tuple[float, float] | None = None
    """For a function: where it is valid and of interest, in rad/s."""
    dt: float | None = None
    """The sample time in seconds, or None in continuous time."""
    ports: Ports | None = None
    """The parameter type and reference impedances, for an electrical network."""
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    _defining: ClassVar[tuple[str, ...]] = ()
    _held: ClassVar[tuple[str, ...]] = ()
    """Other attributes whose arrays define it, and must be read-only in a copy too."""

    def __init__(
        self,
        outputs: int,
        inputs: int,
        dt: float | None,
        ports: Ports | None,
        input_names: Any = None,
        output_names: Any = None,
    ) -> None:
        self.outputs, self.inputs = int(outputs), int(inputs)
        vars(self).update(vars(Signals(dt, ports, input_names, output_names)))
        self._check_signals()
        self._facts = Facts()

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """The transfer function at a vector of complex points, as (points, outputs, inputs)."""

    @abstractmethod
    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> System: ...

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return self.outputs, self.inputs

    def __call__(self, s: ArrayLike) -> Array:
        """The transfer function at s (z in discrete time): one matrix for each point."""
        points = np.asarray(s, dtype=complex)
        with self._facts.in_use():
            return self.evaluate(points.ravel()).reshape(*points.shape, *self.shape)

    def response(self, frequencies: ArrayLike) -> Array:
        """The frequency response at frequencies in rad/s."""
        return self(axis_points(np.asarray(frequencies, dtype=float), self.dt))

    def refined_response(self, frequencies: ArrayLike) -> Refined:
        """The response from the system's own numbers, with an estimate of each entry's error.

        Models are solved at each frequency with iterative refinement, so this is slow, and does not
        rest on the Schur form as `response` does.
        """
        wanted = np.ravel(frequencies).astype(float).tolist()
        known: dict[float, Refined] = self.cached("refined", dict)
        known.update((w, self._refined_at(w)) for w in dict.fromkeys(wanted) if w not in known)
        return gathered([known[w] for w in wanted])

    def select(self, outputs: Choice, inputs: Choice) -> System:
        """The system between some outputs and inputs, given by name or counted from 0."""
        rows = positions("output", outputs, self.output_names, self.outputs)
        columns = positions("input", inputs, self.input_names, self.inputs)

        def build() -> System:
            part = self._select(rows, columns, self.ports and self.ports.select(rows, columns))
            if not (self.input_names or self.output_names):
                return part
            return part.with_names(
                self.input_names and [self.input_names[k] for k in columns],
                self.output_names and [self.output_names[k] for k in rows],
            )

        return self.cached(("select", *rows, None, *columns), build)

    def state_space(self) -> Any:
        """The model as a `StateSpace`, or a refusal if it has no matrices."""
        raise NotApplicableError(
            f"This needs a model with matrices, and {self!r} has none. Fit one with reduce() first."
        )

    def with_dt(self, dt: float | None) -> Self:
        """The same numbers, read with another sample time. Nothing is discretised."""
        return self._with_signals(dataclasses.replace(self._signals, dt=dt))

    def with_names(self, inputs: Iterable[str] | None, outputs: Iterable[str] | None) -> Self:
        """A copy whose inputs and outputs have these names, or none."""
        names: dict[str, Any] = {"input_names": inputs, "output_names": outputs}
        return self._with_signals(dataclasses.replace(self._signals, **names))

    def with_signals_of(self, other: System) -> Self:
        """A copy with the sample time, the ports and the signal names of another system."""
        return self._with_signals(other._signals)

    def fingerprint(self) -> str:
        """A digest of the numbers that define the system, the same in every process and release."""
        digest = hashlib.sha256()
        for item in self._contents():
            for part in (item.data, item.indices, item.indptr) if is_sparse(item) else (item,):
                text = isinstance(part, str)
                digest.update(
                    part.encode() if text else np.ascontiguousarray(part, "<f8").tobytes()
                )
        return digest.hexdigest()

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A costly fact about this system, computed once. Its notices are repeated each time."""
        return self._facts.get(key, compute, self._members)

    @property
    def _signals(self) -> Signals:
        return Signals(*(getattr(self, name) for name in SIGNAL_NAMES))

    def _refined_at(self, frequency: float) -> Refined:
        value = self.response(frequency)
        return Refined(Extended(value), EPS * np.abs(value))

    def _members(self) -> tuple[System, ...]:
        """The other systems that this one is made of."""
        return ()

    def _contents(self) -> Iterable[Any]:
        """Real arrays or texts that tell this system from others. For code, one of its values."""
        return [probe_text(self(probe_point(self.band, self.dt)))]

    def _check_signals(self) -> None:
        self._signals.check(*self.shape)

    def _with_signals(self, signals: Signals) -> Self:
        other = copy.copy(self)
        vars(other).update(vars(signals))
        other._check_signals()
        return other

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to build this system again, but for the signals' names."""
        return {name: getattr(self, name) for name in (*self._defining, "dt", "ports")}

    def _pass_names_to(self, new: S, but: Container[str] = ()) -> S:
        """Name the signals of a changed copy, where there are still as many."""
        for field, count in ("input_names", new.inputs), ("output_names", new.outputs):
            if field not in but and len(names := getattr(self, field) or ()) == count > 0:
                vars(new)[field] = names
        return new

    def _redefined(self, name: str, value: Any) -> System:
        """A checked copy with another value for one of the `_defining` attributes."""
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        if (facts := vars(self).get("_facts")) is None or name.startswith("_"):
            super().__setattr__(name, value)
        elif name in SIGNAL_NAMES or name in self._defining:
            if name in SIGNAL_NAMES:
                changed: System = self._with_signals(
                    dataclasses.replace(self._signals, **{name: value})
                )
            else:
                changed = self._pass_names_to(self._redefined(name, value))
            facts.forget()
            vars(self).update(vars(changed))
        else:
            if hasattr(self, name) and not facts.users:
                facts.forget()
            super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _facts=Facts())
        read_only([state.get(name) for name in (*self._defining, *self._held)])

    def __repr__(self) -> str:
        states = "" if self.states is None else f"states={self.states}, "
        time = f", dt={self.dt:g}" if self.dt else ""
        return f"{type(self).__name__}({states}outputs={self.outputs}, inputs={self.inputs}{time})"


def probe_point(band: tuple[float, float] | None, dt: float | None) -> complex:
    """A point of the axis within the band, at which a function is unlikely to have a pole."""
    low, high = band or (0.0, np.inf)
    high = min(high, np.pi / dt if dt else np.inf)
    frequency = low + 0.618 * (high - low if np.isfinite(high) else low or 1.0)
    return complex(axis_points(np.array(frequency), dt))


def probe_text(value: Array) -> str:
    return np.array2string(value, precision=8, threshold=10**6)


def axis_points(frequencies: Array, dt: float | None = None) -> Array:
    """The points jw, or exp(jw dt), at which the frequency response is taken."""
    if dt:
        return np.asarray(np.exp(1j * dt * frequencies))
    points = np.zeros(np.shape(frequencies), dtype=complex)
    points.imag = frequencies  # 1j * inf would have a NaN real part.
    return points
