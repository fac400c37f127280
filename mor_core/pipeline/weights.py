"""The weights of a request as systems, from whatever the user gave."""

import inspect
from typing import Any

import numpy as np

from mor_core.analysis import decompose
from mor_core.base.arrays import TINY, Array
from mor_core.base.errors import InputError
from mor_core.frequency.objective import Objective
from mor_core.io.files import as_system
from mor_core.linalg import gains
from mor_core.parametric import ParametricFunction, ParametricSystem
from mor_core.runtime.settings import Settings
from mor_core.systems import FunctionSystem, Ports, Samples, StateSpace, System

RELATIVE_FLOOR = 1e-9
"""With the relative-error weight, gains below this share of the peak count as that share."""


def objective_of(system: System, settings: Settings, band: tuple[float, float]) -> Objective:
    out, into = _weights(system, settings)
    objective = Objective(band, out, into, relative=settings.relative and into is None)
    if not settings.by_entry:
        return objective
    if not isinstance(system, Samples) or out or into or not settings.by_entry > 0:
        raise InputError(
            "by_entry is the least size of an entry that matters, above 0. It is for samples, "
            "and takes the place of relative and the other weights."
        )
    return objective.by_entry(system, settings.by_entry)


def _weights(system: System, settings: Settings) -> tuple[System | None, System | None]:
    """Those on the outputs and on the inputs."""
    out, into = (
        None if weight is None else _weight(weight, system)
        for weight in (settings.weight_out, settings.weight_in)
    )
    if not settings.relative:
        return out, into
    if out is not None:
        raise InputError("relative is itself an output weight. Leave out it or weight_out.")
    if isinstance(system, ParametricSystem):
        return _InverseGains(system), into
    return _InverseGain(system), into


def _weight(weight: Any, system: System) -> System:
    if isinstance(weight, float | int | np.ndarray):
        return StateSpace.gain(np.atleast_2d(weight), system.dt)
    foreign = hasattr(weight, "dt") or hasattr(weight, "transfer_function")
    if callable(weight) and not (isinstance(weight, System) or foreign):
        if isinstance(system, ParametricSystem):
            taken = inspect.signature(weight).parameters
            every = any(p.kind is p.VAR_KEYWORD for p in taken.values())
            ranges = {
                n: (a, b) for n, (a, b) in zip(system.parameters, system.box) if every or n in taken
            }
            if ranges:
                return ParametricFunction(weight, ranges, dt=system.dt)
        return FunctionSystem(weight, dt=system.dt)
    model = as_system(weight)
    if isinstance(model, StateSpace) and model.states == 0:
        return model.with_dt(system.dt)
    return model


class _InverseGain(System):
    """The scalar weight 1 / ||G||, which turns the error into a relative one."""

    def __init__(self, system: System) -> None:
        super().__init__(1, 1, system.dt, None)
        self._system = system
        if isinstance(system, Samples):
            peak = gains(system.values).max()
        elif system.states is not None and not system.large:
            stable = decompose(system).stable  # A pole on the axis would set the floor at infinity.
            poles = stable.poles
            w = np.abs(np.angle(poles) / system.dt if system.dt else poles)
            peak = gains(stable.response(w)).max(initial=gains(stable.D[None])[0])
        else:
            peak = 0.0
        self._floor = max(RELATIVE_FLOOR * peak, TINY)

    def evaluate(self, points: Array) -> Array:
        return np.reshape(1 / np.maximum(gains(self._system(points)), self._floor), (-1, 1, 1))

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> System:
        return self


class _InverseGains(ParametricSystem):
    def __init__(self, system: ParametricSystem) -> None:
        super().__init__(system.parameters, StateSpace.gain(1.0, system.dt))
        self._system = system

    def _instance(self, point: Array) -> System:
        return _InverseGain(self._system.instance(point))
