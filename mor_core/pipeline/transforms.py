"""The invertible steps. Each returns the new task, and what turns a result for it back."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg

from mor_core.analysis import Parts, schur_form
from mor_core.analysis.passivity import kept_part_fault
from mor_core.base.arrays import dense, is_sparse
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.base.text import listed
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.linalg.pencil import DENSE_LIMIT
from mor_core.linalg.working_copy import Bases
from mor_core.methods.capabilities import Capabilities, Kind, Step
from mor_core.methods.reducer import Reduction
from mor_core.methods.task import Task
from mor_core.pipeline.physics import expected
from mor_core.pipeline.request import Request, is_on_slow_end
from mor_core.systems import StateSpace, System
from mor_core.systems.state_space import polynomial_system
from mor_core.verification.response import ResponseGauge

SHOWN_POLES = 6


class Plan(NamedTuple):
    """What a step may know beside its task."""

    request: Request
    capabilities: Capabilities

    @property
    def gauge(self) -> ResponseGauge:
        gauge = self.request.gauge
        assert isinstance(gauge, ResponseGauge)
        return gauge

    @property
    def parts(self) -> Parts:
        assert self.gauge.parts is not None
        return self.gauge.parts


Undo: TypeAlias = Callable[[Reduction], Reduction]
Transform: TypeAlias = Callable[[Task, Plan], tuple[Task, Undo]]


def unchanged(reduction: Reduction) -> Reduction:
    return reduction


def without_bases(reduction: Reduction) -> Reduction:
    return replace(reduction, V=None, W=None)


def keep_signals(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """The result takes the input's ports and names, whatever the method did with them."""
    return task, lambda found: replace(found, model=found.model.with_signals_of(task.system))


def first_order(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For a second-order model, bases then refer to its positions and velocities."""
    return task.replace(system=task.system.state_space()), unchanged


def keep_unstable(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """Leave the method the stable part. The unstable and polynomial parts are added back."""
    parts, kept = plan.parts, plan.parts.unstable.states
    if task.order < kept:
        poles = [f"{p:.4g}" if p.imag else f"{p.real:.4g}" for p in parts.unstable.poles]
        raise InputError(
            f"The order is {task.order}, but {kept} unstable or marginal states must be kept "
            f"(poles at {listed(poles, SHOWN_POLES)}). Ask for at least {kept}."
        )
    _check_kept_part(plan.request, parts)

    def undo(found: Reduction) -> Reduction:
        if parts.stable is not task.system:
            found = _lifted(found, parts.bases, kept)
        return replace(found, model=found.model + parts.kept) if parts.kept.states else found

    return task.replace(system=parts.stable, order=task.order - kept, kept=kept), undo


def keep_polynomial(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For a method that takes unstable poles as they are: only the polynomial part is kept."""
    parts = plan.parts
    proper, bases = parts.stable + parts.unstable, None
    if not proper.large:
        bases = parts.bases and parts.bases.lift(proper.working_copy.bases)
        proper = schur_form(proper)
    kept = polynomial_system(parts.polynomial, proper.dt)

    def undo(found: Reduction) -> Reduction:
        found = _lifted(found, bases, 0)
        return replace(found, model=found.model + kept) if kept.states else found

    return task.replace(system=proper), undo


def as_given(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For a method that needs the matrices themselves: dense if small, and continuous if asked."""
    system, continuous = task.model, Step.CONTINUOUS in plan.capabilities.steps
    if system.large:
        system = system.on_sparse_path()
    elif system.E is None and is_sparse(system.A):
        system = system.replace(A=dense(system.A))
    frame = Frame(system.dt if continuous else None)
    return in_frame(task, frame, frame.forward(system))


def natural_units(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """Bring the dynamics to about frequency 1, in continuous time unless the method can do without.

    A method that takes samples always gets them in continuous time.
    """
    system, (takes, steps) = task.system, (plan.capabilities.takes, plan.capabilities.steps)
    if not isinstance(system, StateSpace):
        return task, unchanged
    sampled = Kind.SAMPLES in takes and not (Kind.DENSE in takes or system.large)
    stays = system.dt and Step.CONTINUOUS not in steps and not sampled
    frame = Frame() if stays else natural_frame(system)
    return in_frame(task, frame, frame.forward(system))


def in_frame(task: Task, frame: Frame, system: System) -> tuple[Task, Undo]:
    """The task for a `system` that is in the frame already. Bands and weights go along."""

    def undo(found: Reduction) -> Reduction:
        # A change of time unit commutes with a projection, and the bilinear map does not.
        found = without_bases(found) if frame.dt else found
        if (proof := found.certificate) is not None:
            w = frame.source_frequency(proof.frequencies)
            proof = proof.replace(poles=frame.scale * proof.poles, frequencies=w)
        return replace(found, model=frame.backward(found.model), certificate=proof)

    return task.replace(system=system, objective=task.objective.in_frame(frame), frame=frame), undo


def pin_values(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """Those that the model must take at DC and at infinity."""
    settings, conditions = plan.request.settings, []
    if settings.match_dc:
        if (values := plan.gauge.values(np.zeros(1))) is None:
            raise NotApplicableError(
                "match_dc needs a sample at 0 Hz, and the data has none. Add one, or leave it out."
            )
        conditions.append(
            (task.frame.point(1.0 if plan.request.system.dt else 0.0), values[0].real)
        )
    if settings.strictly_proper:
        conditions.append((task.frame.point(math.inf), np.zeros(task.system.shape)))
    return task.replace(interpolation=tuple(conditions)), unchanged


def set_goals(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """What the model must meet, what it cannot beat, and how the method can measure it."""
    task, source, settings = pin_values(task, plan)[0], plan.request.system, plan.request.settings
    costly = (
        source.large and (source.states or 0) > DENSE_LIMIT and not is_on_slow_end(plan.request)
    )
    certify = settings.verify and not task.objective.entries
    task = task.replace(certify=certify, costly=costly, stand_in=source.large)
    task = task.replace(physics=expected(plan.request, plan.capabilities, task))
    if (exact := plan.gauge.exact_for(task.system)) is not None:
        floor = exact.floor(task.order) if plan.capabilities.conic else 0.0
        task = task.replace(floor=floor, measure=exact.curve)
    return task, unchanged


def absorb_mass(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """A method may return a model with an E. It stays only if a polynomial part needs it."""

    def undo(found: Reduction) -> Reduction:
        model: StateSpace = found.model
        if model.E is None or (deflated := model.deflated(checked=False)).polynomial[1:].any():
            return found
        standard = StateSpace(*deflated[:3], deflated.polynomial[0], dt=model.dt)
        bases = model.working_copy.without_mass[1]
        if found.V is None or found.W is None or standard.states < model.states:
            return without_bases(replace(found, model=standard))
        return replace(found, model=standard, V=found.V @ bases.V, W=found.W @ bases.W)

    return task, undo


def _lifted(found: Reduction, bases: Bases | None, kept: int) -> Reduction:
    """With V and W in the user's coordinates, and a column for each state that is kept."""
    if bases is None or found.V is None or found.W is None:
        return without_bases(found)
    V, W = bases.lift(
        Bases(*(scipy.linalg.block_diag(M, np.eye(kept)) for M in (found.V, found.W)))
    )
    return replace(found, V=V, W=W)


def _check_kept_part(request: Request, parts: Parts) -> None:
    if request.passivity and (fault := kept_part_fault(parts, request.passivity)):
        raise NotApplicableError(
            f"The result cannot be {request.passivity}, because the part that must be kept is not: "
            f"{fault}. Ask for no passivity, or reduce decompose(system).stable. For a circuit "
            "with hardly any losses, give a band."
        )
    if request.settings.strictly_proper and len(parts.polynomial):
        raise NotApplicableError(
            "The response grows with frequency, and that part is kept, so the result cannot be "
            "strictly proper. Leave out strictly_proper."
        )
    if states := parts.unstable.states:
        notify(f"{states} unstable or marginal state(s) were kept as they are.", Code.PART_KEPT)
    if degree := len(parts.polynomial):
        text = f"A polynomial part of degree {degree} was kept, so the model has an E."
        notify(text, Code.PART_KEPT)
