"""Turning settings into a checked request."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from typing import Any

from mor_core.analysis import Passivity
from mor_core.analysis.network import noise_floor
from mor_core.analysis.passivity import natural_passivity, require_power_waves
from mor_core.base.arrays import EPS
from mor_core.base.bands import parse_band
from mor_core.base.errors import InputError
from mor_core.conic import ConicSolver
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.io.files import as_system, load, with_parameters
from mor_core.methods.capabilities import Feature
from mor_core.methods.parametric import ParametricTask
from mor_core.methods.task import Task, usual_positivity
from mor_core.pipeline.weights import objective_of
from mor_core.positivity import PositivityConstraint
from mor_core.runtime.context import current
from mor_core.runtime.settings import CHOICES, Settings
from mor_core.systems import Form, Samples, SecondOrder, System
from mor_core.systems.choice import with_choices
from mor_core.systems.convert import from_foreign
from mor_core.verification import gauge_for
from mor_core.verification.gauge import Gauge
from mor_core.verification.structure import ModalGauge, has_slow_end


@dataclasses.dataclass(frozen=True)
class Request:
    """The system to reduce and what is asked of the result, in the user's units.

    It is built once, from all the sources of settings, and passed down.
    """

    system: System
    objective: Objective
    passivity: Passivity | None
    settings: Settings
    solver: ConicSolver
    positivity: PositivityConstraint

    @property
    def gauge(self) -> Gauge:
        return gauge_for(self.system, self.objective)

    @property
    def noise(self) -> float:
        """The samples' estimated noise floor, as a relative error; 0 if that is not known."""
        if not isinstance(self.system, Samples) or self.objective.weights:
            return 0.0
        return float((noise_floor(self.system) or 0.0) / self.gauge.norm)

    def task(self, order: int, tolerance: float | None) -> Task:
        """The task before any step."""
        return (ParametricTask if self.system.parameters else Task)(
            self.system,
            order,
            self.objective,
            passivity=self.passivity,
            tolerance=tolerance,
            chosen_solver=self.solver,
            chosen_positivity=self.positivity,
        )

    def verified(self) -> Request:
        """The same with verification on, which a search for the order needs."""
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, verify=True))

    def unconstrained(self) -> Request:
        """The same with no constraint on the model, as a lower bound speaks of all."""
        settings = dataclasses.replace(
            self.settings, match_dc=False, strictly_proper=False, reciprocal=False, dc="free"
        )
        return dataclasses.replace(self, settings=settings, passivity=None)

    @property
    def features(self) -> Feature:
        asked = {
            Feature.POSITIVE_REAL: self.passivity == "positive-real",
            Feature.BOUNDED_REAL: self.passivity == "bounded-real",
            Feature.MATCH_DC: self.settings.match_dc,
            Feature.STRICTLY_PROPER: self.settings.strictly_proper,
            Feature.BAND: self.settings.band is not None and self.objective.band != WHOLE_AXIS,
            Feature.WEIGHTS: bool(self.objective.weights),
        }
        return Feature(sum(feature.value for feature, wanted in asked.items() if wanted))


def is_on_slow_end(request: Request) -> bool:
    """Whether a structure's modes, or its lowest ones, stand in for it."""
    return has_slow_end(request.system) and isinstance(request.gauge, ModalGauge)


def make_request(source: Any, settings: Settings) -> Request:
    if settings.tol is not None and not 0 < settings.tol < math.inf:
        raise InputError(
            f"tol is {settings.tol}, but must be a positive relative error, such as 1e-3."
        )
    system = chosen_system(source, settings)
    if isinstance(system, SecondOrder):
        _require_dynamics(system)
    elif settings.structure == "second-order":
        raise InputError(
            f"The structure second-order keeps M, D and K, and the input, {system!r}, has none. "
            "Load those matrices, or leave out structure."
        )
    own = system.band if system.form is Form.FUNCTION else None
    band = (own or WHOLE_AXIS) if settings.band is None else parse_band(settings.band)
    if isinstance(system, Samples) and settings.band is not None:
        inside = (system.frequencies >= band[0]) & (system.frequencies <= band[1])
        if not (inside & (system.frequencies > 0)).any():
            raise InputError(
                f"No sample{' above 0' if inside.any() else ''} lies in the band {band[0]:g} to "
                f"{band[1]:g} rad/s; the samples span "
                f"{system.span[0]:g} to {system.span[1]:g} rad/s. Check the band's unit."
            )
        system, band = system.subset(inside), WHOLE_AXIS
    objective = objective_of(system, settings, band)
    objective.check(system)
    passivity = settings.passivity or (natural_passivity(system) if settings.passive else None)
    if settings.structure == "port-hamiltonian":
        _require_energy_ports(system, passivity)
        passivity = "positive-real"
    if passivity:
        require_power_waves(system)
    if passivity == "positive-real" and system.inputs != system.outputs:
        raise InputError(
            f"A system with {system.outputs} outputs and {system.inputs} inputs cannot be positive "
            "real. Select a square part, or set passivity=bounded-real."
        )
    context = current()  # A misspelt name is an error even where the method would not use it.
    context.plugin("sparse_solvers", "sparse")
    for setting in ("lyapunov", "sylvester", "riccati"):
        if getattr(settings, setting):
            context.plugin("equation_solvers", setting)
    positivity = context.plugin("positivity", "positivity", usual_positivity(system, passivity))
    solver = context.plugin("solvers", "solver")
    return Request(system, objective, passivity, settings, solver, positivity)


def _require_dynamics(structure: SecondOrder) -> None:
    structure.require_ports()
    if structure.precision > EPS and not structure.M.count_nonzero():
        raise InputError(
            "The structure has no mass, so it has no dynamics to reduce. Export the mass matrix "
            "too, and put it beside the stiffness or name it with the option mass."
        )


def _require_energy_ports(system: System, passivity: Passivity | None) -> None:
    remedy = None
    if "bounded-real" in (passivity, natural_passivity(system)):
        remedy = "Scattering data is not. Convert it to Z or Y first, or ask only for passive."
    elif system.dt or system.parameters:
        remedy = "Here it is in continuous time, and has no parameters. Ask only for passive."
    elif isinstance(system, SecondOrder) and not system.Cv.any():
        remedy = "So a force goes with the velocity where it acts. Give --outputs velocity."
    if remedy:
        raise InputError(f"A port-Hamiltonian model is positive real. {remedy}")


def chosen_system(source: Any, settings: Settings) -> System:
    """The input as a system, with the signals, the damping and the sample time of the settings."""
    choices = {name: getattr(settings, name) for name in CHOICES}
    if isinstance(source, str | os.PathLike):
        system = load(source, params=settings.params, **choices)
    else:
        own = isinstance(source, System) or isinstance(getattr(source, "model", None), System)
        system = as_system(source) if own else from_foreign(source, vars(settings).get)
        system = with_choices(with_parameters(system, settings.params), **choices)
    if settings.dt is not None and (settings.dt or None) != system.dt:
        if system.dt:
            raise InputError(
                f"dt is {settings.dt:g}, but the model states a sample time of {system.dt:g}. "
                "Leave out dt; it is for models that do not say that they are discrete."
            )
        system = system.cached(("dt", settings.dt), functools.partial(system.with_dt, settings.dt))
    if settings.channel is not None:
        if len(settings.channel) != 2:
            raise InputError(f"channel is {settings.channel}, but must be (output, input).")
        system = system.select(*settings.channel)
    return system
