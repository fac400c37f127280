"""The base of parametric systems, and the forms that are samples or code."""

from __future__ import annotations

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.options import parse, unknown
from mor_core.frequency.objective import Objective
from mor_core.linalg.pencil import DENSE_LIMIT
from mor_core.systems import FunctionSystem, Ports, Samples, System
from mor_core.systems.signals import Signals

Ranges = Mapping[str, "tuple[float, float] | None"]


class ParametricSystem(System):
    """A family of systems over a box of parameter values. `at` gives one of them."""

    parameters: dict[str, tuple[float, float] | None]
    _defining: ClassVar[tuple[str, ...]] = ("parameters",)
    _relabelled = False

    def __init__(self, parameters: Ranges, like: System) -> None:
        self.parameters, self.form = checked_ranges(parameters), like.form
        self.channels: tuple[list[int], list[int]] | None = None
        super().__init__(like.outputs, like.inputs, like.dt, like.ports)

    @abstractmethod
    def _instance(self, point: Array) -> System: ...

    def instance(self, point: Array) -> System:
        """The system at values in the order of `parameters`, with no check of the range."""
        system = self._instance(point)
        system = system if self.channels is None else system.select(*self.channels)
        return system.with_signals_of(self) if self._relabelled else system

    def at(
        self, values: Mapping[str, Any] | None = None, /, *, extrapolate: bool = False, **named: Any
    ) -> System:
        """The ordinary system at these values. Outside the box it refuses, unless `extrapolate`."""
        given = {**(values or {}), **named}
        for name in given.keys() - self.parameters.keys():
            raise unknown("parameter", name, self.parameters)
        if missing := [name for name in self.parameters if name not in given]:
            raise InputError(
                f"No value was given for {', '.join(missing)}. Give one for each parameter."
            )
        point = finite_array(
            "The point", [parse(name, given[name], float) for name in self.parameters]
        )
        for (name, limits), value in zip(self.parameters.items(), point):
            slack = 1e-12 * max(map(abs, limits or (0,)))
            if limits and not extrapolate and not limits[0] - slack <= value <= limits[1] + slack:
                raise InputError(
                    f"{name} = {value:g} is outside the model's range, {limits[0]:g} to "
                    f"{limits[1]:g}, where nothing is known of its error or stability. To go on, "
                    "give --extrapolate (extrapolate=True in Python)."
                )
        return self.instance(point)

    @property
    def box(self) -> Array:
        """One row (low, high) for each parameter."""
        if missing := [name for name, limits in self.parameters.items() if limits is None]:
            raise InputError(
                f"The range of {', '.join(missing)} is not known. Give it, as in "
                f"--params {missing[0]}=0.1:10, or fix the value, as in {missing[0]}=1."
            )
        return np.array(list(self.parameters.values()), dtype=float)

    def restricted(
        self, groups: Mapping[tuple[str, ...], tuple[float, float] | None]
    ) -> ParametricSystem:
        """With new ranges. A group's names become one parameter; a range of one value fixes it."""
        for (name, *tied), limits in groups.items():
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
            if tied or (limits and limits[0] == limits[1]):
                raise NotApplicableError(
                    f"Only affine matrices can have parameters tied or fixed, not {self!r}."
                )
        ranges = {name: limits for (name,), limits in groups.items() if limits}
        return self._copy(parameters=checked_ranges(self.parameters | ranges)) if ranges else self

    def evaluate(self, points: Array) -> Array:
        raise NotApplicableError(
            f"The system depends on {', '.join(self.parameters)}. Fix their values first, with "
            "at() or `mor evaluate`."
        )

    def with_channels(self, channels: tuple[list[int], list[int]], ports: Ports | None) -> Self:
        """The family between some outputs and inputs of its instances."""
        return self._copy(
            channels=channels, outputs=len(channels[0]), inputs=len(channels[1]), ports=ports
        )

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> Self:
        rows, columns = self.channels or (list(range(self.outputs)), list(range(self.inputs)))
        channels = [rows[i] for i in outputs], [columns[j] for j in inputs]
        return self.with_channels(channels, ports)

    def _copy(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _with_signals(self, signals: Signals) -> Self:
        relabelled = self._relabelled or signals != self._signals
        return super()._with_signals(signals)._copy(_relabelled=relabelled)

    def _redefined(self, name: str, value: Any) -> System:
        return self._copy(parameters=checked_ranges(value))

    def _contents(self) -> Iterable[Any]:
        points = *self.box.T, self.box.mean(axis=1)
        return [repr(self.parameters), *(self.instance(point).fingerprint() for point in points)]

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, parameters={list(self.parameters)})"


class ParametricSamples(ParametricSystem):
    """One frequency response for each row of `points`, which may be scattered. They set the box."""

    _defining = ("parameters", "points", "responses")

    def __init__(self, names: Sequence[str], points: Any, responses: Sequence[Samples]) -> None:
        self.points = finite_array("points", points).reshape(len(points), -1)
        self.responses = list(responses)
        alike = all(
            (r.shape, r.dt, r.ports) == (responses[0].shape, responses[0].dt, responses[0].ports)
            for r in responses
        )
        if self.points.shape != (len(responses), len(names)) or not responses or not alike:
            raise InputError(
                f"There are {len(responses)} responses, {len(names)} names and points of shape "
                f"{self.points.shape}. Give one row of values for each response, and "
                "responses with the same channels, sample time and reference impedances."
            )
        super().__init__(
            dict(zip(names, zip(self.points.min(axis=0), self.points.max(axis=0)))), responses[0]
        )

    @staticmethod
    def from_rows(
        parameters: Mapping[str, Any],
        frequencies: Any,
        values: Any,
        dt: float | None = None,
        ports: Ports | None = None,
    ) -> ParametricSamples:
        """From a table: each sample with its frequency, in rad/s, and its parameter values."""
        points, which = np.unique(
            np.column_stack(list(parameters.values())), axis=0, return_inverse=True
        )
        w, G = np.asarray(frequencies), np.asarray(values)
        groups = np.split(
            np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1]
        )
        return ParametricSamples(
            list(parameters), points, [Samples(w[k], G[k], dt, ports=ports) for k in groups]
        )

    def restricted(
        self, groups: Mapping[tuple[str, ...], tuple[float, float] | None]
    ) -> ParametricSamples:
        low, high = super().restricted(groups).box.T
        inside = np.flatnonzero(np.all((self.points >= low) & (self.points <= high), axis=1))
        if not len(inside):
            raise InputError(f"No sample lies in that range. The samples span {self.parameters}.")
        return ParametricSamples(
            list(self.parameters), self.points[inside], [self.responses[k] for k in inside]
        )

    def _instance(self, point: Array) -> System:
        for k in np.flatnonzero(np.isclose(self.points, point, 1e-12, 0).all(axis=1)):
            return self.responses[k]
        raise InputError(
            f"There are no samples at {point.tolist()}. Fit a model first, and evaluate that."
        )

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> Self:
        responses = [response.select(outputs, inputs) for response in self.responses]
        return self._copy(
            responses=responses, outputs=len(outputs), inputs=len(inputs), ports=ports
        )

    def _with_signals(self, signals: Signals) -> Self:
        responses = [response._with_signals(signals) for response in self.responses]
        return self._copy(responses=responses, **vars(signals))

    def _members(self) -> tuple[System, ...]:
        return tuple(self.responses)

    def _redefined(self, name: str, value: Any) -> System:
        if name == "parameters":
            return super()._redefined(name, value)
        given = {"points": self.points, "responses": self.responses, name: value}
        return ParametricSamples(list(self.parameters), **given)

    def _contents(self) -> Iterable[Any]:
        return [repr(self.parameters), self.points, *(r.fingerprint() for r in self.responses)]


class ParametricFamily(ParametricSystem):
    """`build(**values)` returns the system at those values, such as a `StateSpace`."""

    def __init__(
        self, build: Callable[..., System], parameters: Mapping[str, tuple[float, float]]
    ) -> None:
        self._build, self.parameters = build, checked_ranges(parameters)
        middle = self._instance(self.box.mean(axis=1))
        self.large = (middle.states or 0) > DENSE_LIMIT and middle.large
        super().__init__(parameters, middle)

    def _instance(self, point: Array) -> System:
        built = self._build(**dict(zip(self.parameters, point.tolist())))
        system: System = parse("What the family's function returned", built, System)
        return system


class ParametricFunction(ParametricFamily):
    """`function(s, **values)` returns the response at one s. `band` is as in `FunctionSystem`."""

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Mapping[str, tuple[float, float]],
        band: Any = None,
        dt: float | None = None,
    ) -> None:
        def build(**values: float) -> System:
            return FunctionSystem(functools.partial(function, **values), band, dt)

        super().__init__(build, parameters)


def objective_at(objective: Objective, system: ParametricSystem, point: Array) -> Objective:
    """The objective with its weights at one point of the system's box."""
    values = dict(zip(system.parameters, point.tolist()))

    def fixed(weight: System | None) -> System | None:
        if not isinstance(weight, ParametricSystem):
            return weight
        return weight.at(
            {name: value for name, value in values.items() if name in weight.parameters}
        )

    return Objective(objective.band, fixed(objective.weight_out), fixed(objective.weight_in))


def checked_ranges(parameters: Ranges) -> dict[str, tuple[float, float] | None]:
    ranges: dict[str, tuple[float, float] | None] = {}
    for name, limits in parameters.items():
        values = None if limits is None else finite_array(f"The range of {name}", limits)
        if values is not None and (values.shape != (2,) or values[0] > values[1]):
            raise InputError(f"The range of {name} is {limits}, but must be (low, high).")
        ranges[str(name)] = None if values is None else (float(values[0]), float(values[1]))
    if not ranges:
        raise InputError("A parametric system needs at least one parameter.")
    return ranges


def parse_parameters(params: Any) -> dict[tuple[str, ...], tuple[float, float] | None]:
    """From `W,D`, `p1=0.1:10,p2=1`, `p1=p2=0.1:10`, a list of such, or a mapping to ranges."""
    if isinstance(params, Mapping):
        params = [
            f"{name}={v if isinstance(v, str) else ':'.join(map(str, np.ravel(v)))}"
            for name, v in params.items()
        ]
    groups: dict[tuple[str, ...], tuple[float, float] | None] = {}
    for item in params.split(",") if isinstance(params, str) else params:
        *names, last = (part.strip() for part in str(item).split("="))
        limits = (
            [parse(f"The range in {item!r}", part, float) for part in last.split(":")]
            if names
            else []
        )
        if len(limits) > 2 or not all(names or [last]):
            raise InputError(f"The parameter {item!r} must be NAME, NAME=VALUE or NAME=LOW:HIGH.")
        groups[tuple(names or [last])] = (limits[0], limits[-1]) if limits else None
    return groups
