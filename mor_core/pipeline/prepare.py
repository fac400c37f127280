"""The steps before a method runs, and their inverses."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mor_core.analysis import balance, schur_form
from mor_core.analysis.passivity import kept_part_fault
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.notices import notify
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.frequency.grids import pole_aware
from mor_core.methods.capabilities import Capabilities, Kind, Step
from mor_core.methods.task import Task
from mor_core.pipeline.request import Request
from mor_core.systems import FunctionSystem, Samples, StateSpace, System
from mor_core.systems.state_space import polynomial_system
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.gauges import ExactGauge, Gauge, SampleGauge

SAMPLES_PER_STATE = 4
"""A model that is sampled for a method gets at least this many frequencies for each state."""


def make_gauge(request: Request) -> Gauge:
    """The gauge for this request, shared by all methods that are run on it."""
    system, objective = request.system, request.objective

    def build() -> Gauge:
        if isinstance(system, Samples):
            return SampleGauge(system, objective)
        if isinstance(system, FunctionSystem) or getattr(system, "large", False):
            return EstimateGauge(system, objective)
        return ExactGauge(system.state_space(), objective)

    return system.cached(("gauge", objective), build)


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A task, and what it takes to turn the method's model into the user's."""

    task: Task
    kept: StateSpace | None
    split: bool
    """Whether the task's system is the stable part rather than the whole."""

    def restore(self, model: StateSpace) -> tuple[StateSpace, StateSpace]:
        """The model in the user's units: on its own, and with the kept part."""
        if model.E is not None and not model.deflated().polynomial[1:].any():
            model = model.standard()
        model = self.task.frame.backward(model)
        return model, model + self.kept if self.kept and self.kept.states else model


def kept_states(request: Request, capabilities: Capabilities) -> int:
    """How many of the states asked for go to the unstable part."""
    parts = make_gauge(request).parts if Step.STABLE in capabilities.steps else None
    return parts.unstable.states if parts else 0


def prepare(
    request: Request, capabilities: Capabilities, order: int, tolerance: float | None
) -> Prepared:
    steps, source = capabilities.steps, request.system
    if not (steps & (Step.STABLE | Step.STANDARD) or Kind.SAMPLES in capabilities.takes):
        return _whole(request, capabilities, order, source.state_space(), None)
    gauge = make_gauge(request)
    parts = gauge.parts
    if parts and parts.unstable.states and Step.STABLE not in steps:
        whole = parts.stable + parts.unstable
        kept = polynomial_system(parts.polynomial, source.dt)
        return _whole(
            request, capabilities, order, whole if whole.large else schur_form(whole), kept
        )
    kept_order = parts.unstable.states if parts else 0
    if order < kept_order and parts:
        poles = ", ".join(
            f"{p:.4g}" if p.imag else f"{p.real:.4g}" for p in parts.unstable.poles[:6]
        )
        raise InputError(
            f"The order is {order}, but {kept_order} unstable or marginal states must be kept "
            f"(poles at {poles}{', ...' * (kept_order > 6)}). Ask for at least {kept_order}."
        )
    if parts and parts.kept.states:
        _check_kept_part(request, gauge)
    order -= kept_order
    system, frame, exact = _working_system(gauge, capabilities, order, tolerance)
    if isinstance(source, Samples) and order > source.max_order:
        raise InputError(
            f"The order is {order}, but {len(source.frequencies)} samples support at most order "
            f"{source.max_order}. Lower the order, or give more samples."
        )
    task = Task(
        system,
        order,
        request.objective.in_frame(frame),
        frame,
        request.passivity,
        _interpolation(request, frame, gauge),
        kept_order,
        tolerance,
        floor=exact.floor(order) if exact and capabilities.conic else 0.0,
        certify=request.settings.verify and not getattr(source, "large", False),
        measure=exact.curve if exact else None,
    )
    return Prepared(task, parts.kept if parts else None, split=True)


def minimal_model(request: Request, prepared: Prepared) -> StateSpace | None:
    """The minimal realisation of what is to be reduced, if it has no more states than asked for."""
    task, system = prepared.task, prepared.task.system
    if not prepared.split:
        return None
    if isinstance(system, Samples) and isinstance(gauge := make_gauge(request), ExactGauge):
        system = gauge.stable
    if not isinstance(system, StateSpace) or system.large:
        return None
    balancing = balance(system)
    if task.order < balancing.rank:
        return None
    if task.order > balancing.rank or balancing.rank < system.states:
        notify(
            f"The system's minimal order is {balancing.rank + task.kept}, so no more states "
            "are returned."
        )
    return system if balancing.rank == system.states else balancing.realisation()


def _whole(
    request: Request,
    capabilities: Capabilities,
    order: int,
    system: StateSpace,
    kept: StateSpace | None,
) -> Prepared:
    """For a method that takes unstable poles, or E, as they are."""
    if not system.large and system.E is None:
        system = system.standard()
    frame = Frame()
    if Step.CONTINUOUS in capabilities.steps:
        frame = natural_frame(system) if kept else Frame(system.dt)
    objective = request.objective.in_frame(frame)
    task = Task(frame.forward(system), order, objective, frame, request.passivity)
    return Prepared(task, kept, split=False)


def _working_system(
    gauge: Gauge, capabilities: Capabilities, order: int, tolerance: float | None
) -> tuple[System, Frame, ExactGauge | None]:
    """What the method gets, its frame, and the gauge that can measure against it exactly."""
    if isinstance(gauge, SampleGauge):
        return gauge.samples, gauge.frame, None
    if isinstance(gauge, EstimateGauge):
        system, frame, surrogate = gauge.stand_in(capabilities, tolerance)
        if surrogate is None:
            return system, frame, None
        gauge = surrogate
    assert isinstance(gauge, ExactGauge)
    if Kind.DENSE not in capabilities.takes:
        grid = pole_aware(gauge.stable.poles, gauge.objective.band)
        while len(grid) < SAMPLES_PER_STATE * order + 50:
            grid = np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
        return Samples(grid, gauge.values(grid)), gauge.frame, None
    if gauge.frame.dt and Step.CONTINUOUS not in capabilities.steps:
        return gauge.parts.stable, Frame(), None
    return gauge.stable, gauge.frame, gauge


def _check_kept_part(request: Request, gauge: Gauge) -> None:
    parts = gauge.parts
    assert parts is not None
    if request.passivity and (fault := kept_part_fault(parts, request.passivity)):
        raise NotApplicableError(
            f"The result cannot be {request.passivity}, because the part that must be kept is not: "
            f"{fault}. Leave out passive, or reduce decompose(system).stable."
        )
    if request.settings.strictly_proper and len(parts.polynomial):
        raise NotApplicableError(
            "The response grows with frequency, and that part is kept, so the result cannot be "
            "strictly proper. Leave out strictly_proper."
        )
    if parts.unstable.states:
        notify(f"{parts.unstable.states} unstable or marginal state(s) were kept as they are.")
    if len(parts.polynomial):
        notify(
            f"A polynomial part of degree {len(parts.polynomial)} was kept, so the model has an E."
        )


def _interpolation(
    request: Request, frame: Frame, gauge: Gauge
) -> tuple[tuple[complex, Array], ...]:
    conditions = []
    if request.settings.match_dc:
        values = gauge.values(np.zeros(1))
        if values is None:
            raise NotApplicableError(
                "match_dc needs a sample at 0 Hz, and the data has none. Add one, or leave it out."
            )
        conditions.append((frame.point(1.0 if request.system.dt else 0.0), values[0].real))
    if request.settings.strictly_proper:
        conditions.append((frame.point(math.inf), np.zeros(request.system.shape)))
    return tuple(conditions)
