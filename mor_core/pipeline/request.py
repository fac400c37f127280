"""Turning settings into a checked request."""

from __future__ import annotations

import dataclasses
import inspect
import os
from typing import Any

import numpy as np

from mor_core.analysis import Passivity
from mor_core.analysis.passivity import natural_passivity
from mor_core.base.arrays import TINY, Array
from mor_core.base.bands import parse_band
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.io.files import as_system, load, with_parameters
from mor_core.linalg import gains
from mor_core.methods.capabilities import Feature
from mor_core.parametric import ParametricFunction, ParametricSystem
from mor_core.runtime.settings import Settings
from mor_core.systems import FunctionSystem, Ports, Samples, StateSpace, System

RELATIVE_FLOOR = 1e-9
"""With the relative-error weight, gains below this share of the peak count as that share."""


@dataclasses.dataclass(frozen=True)
class Request:
    """The system to reduce and what is asked of the result, in the user's units."""

    system: System
    objective: Objective
    passivity: Passivity | None
    settings: Settings

    def verified(self) -> Request:
        """The same with verification on, which a search for the order needs."""
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, verify=True))

    @property
    def features(self) -> Feature:
        asked = {
            Feature.POSITIVE_REAL: self.passivity == "positive-real",
            Feature.BOUNDED_REAL: self.passivity == "bounded-real",
            Feature.MATCH_DC: self.settings.match_dc,
            Feature.STRICTLY_PROPER: self.settings.strictly_proper,
            Feature.BAND: self.settings.band is not None and not isinstance(self.system, Samples),
            Feature.WEIGHTS: bool(self.objective.weights),
        }
        return Feature(sum(feature.value for feature, wanted in asked.items() if wanted))


def make_request(source: Any, settings: Settings) -> Request:
    system = chosen_system(source, settings)
    band = WHOLE_AXIS if settings.band is None else parse_band(settings.band)
    if isinstance(system, FunctionSystem) and settings.band is None and system.band:
        band = system.band
    if isinstance(system, Samples) and settings.band is not None:
        inside = (system.frequencies >= band[0]) & (system.frequencies <= band[1])
        if not inside.any():
            raise InputError(
                f"No sample lies in the band {band[0]:g} to {band[1]:g} rad/s; the samples span "
                f"{system.span[0]:g} to {system.span[1]:g} rad/s. Check the band's unit."
            )
        system, band = system.subset(inside), WHOLE_AXIS
    out, into = (
        None if weight is None else _weight(weight, system)
        for weight in (settings.weight_out, settings.weight_in)
    )
    if settings.relative:
        if out is not None:
            raise InputError("relative is itself an output weight. Leave out it or weight_out.")
        if isinstance(system, ParametricSystem):
            out = _InverseGains(system)
        else:
            out = _InverseGain(system)
    objective = Objective(band, out, into)
    objective.check(system)
    passivity = settings.passivity or (natural_passivity(system) if settings.passive else None)
    if passivity == "positive-real" and system.inputs != system.outputs:
        raise InputError(
            f"A system with {system.outputs} outputs and {system.inputs} inputs cannot be positive "
            "real. Select a square part, or set passivity=bounded-real."
        )
    return Request(system, objective, passivity, settings)


def chosen_system(source: Any, settings: Settings) -> System:
    """The input as a system, with the sample time and the channel of the settings."""
    if isinstance(source, str | os.PathLike):
        system = load(source, params=settings.params)
    else:
        system = with_parameters(as_system(source), settings.params)
    if settings.dt is not None and (settings.dt or None) != system.dt:
        if system.dt:
            raise InputError(
                f"dt is {settings.dt:g}, but the model states a sample time of {system.dt:g}. "
                "Leave out dt; it is for models that do not say that they are discrete."
            )
        if isinstance(system, StateSpace):
            model = system
            system = model.cached(("dt", settings.dt), lambda: model.replace(dt=settings.dt))
        elif isinstance(system, Samples):
            system = Samples(system.frequencies, system.values, settings.dt, ports=system.ports)
        else:
            raise NotApplicableError(f"dt cannot be set on {system!r}. Leave it out.")
    if settings.channel is not None:
        if len(settings.channel) != 2:
            raise InputError(f"channel is {settings.channel}, but must be (output, input).")
        system = system.select(*settings.channel)
    return system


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
        return model.replace(dt=system.dt)
    return model


class _InverseGain(System):
    """The scalar weight 1 / ||G||, which turns the error into a relative one."""

    def __init__(self, system: System) -> None:
        super().__init__(1, 1, system.dt, None)
        self._system = system
        if isinstance(system, Samples):
            peak = gains(system.values).max()
        elif isinstance(system, StateSpace) and not system.large:
            poles = system.poles
            sizes = gains(
                system.response(np.abs(np.angle(poles) / system.dt if system.dt else poles))
            )
            peak = sizes[np.isfinite(sizes)].max(initial=gains(system.D[None])[0])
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
