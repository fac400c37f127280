"""One method at one order: prepare, reduce, restore, verify."""

import dataclasses
from typing import Any

import numpy as np

from mor_core.analysis import balance, check_passivity
from mor_core.analysis.gramians import direct_balance
from mor_core.base.errors import InputError, UnmetError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.linalg import norm
from mor_core.methods.reducer import ErrorBound, Reducer, Reduction
from mor_core.methods.task import Task
from mor_core.parametric import ParametricSamples, ParametricSystem
from mor_core.pipeline.applicability import MEASURED_ONLY
from mor_core.pipeline.bounds import with_structured_bound
from mor_core.pipeline.figures import verify
from mor_core.pipeline.physics import with_physics
from mor_core.pipeline.prepare import prepare
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.runtime.context import report_progress
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import Form, SecondOrder, StateSpace, System
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.exact import ExactGauge
from mor_core.verification.gauge import Candidate
from mor_core.verification.instances import unseen_points

REFITS = 3
INTERPOLATES = 1e-12
"""A model meets an interpolation condition to this share of its size."""


def attempt(
    request: Request,
    reducer: Reducer,
    order: int,
    tolerance: float | None,
    neighbour: System | None = None,
) -> Result:
    """The method runs again if verification had to correct the copy or stand-in that it saw.

    Not if a large model's result meets the tolerance as it is.
    """
    result = _once(request, reducer, order, tolerance, neighbour)
    for _ in range(REFITS if request.settings.verify else 0):
        met = tolerance and result.error is not None and result.error <= tolerance
        if request.gauge.stale and not (met and isinstance(request.gauge, EstimateGauge)):
            result = _once(request, reducer, order, tolerance, neighbour)
    return result


def at_hand(request: Request, reducer: Reducer, order: int, tolerance: float) -> Result:
    """After an interruption: the model that the method's own search has kept, verified."""
    return _once(request, reducer, order, tolerance, None, interrupted=True)


def _once(
    request: Request,
    reducer: Reducer,
    order: int,
    tolerance: float | None,
    neighbour: System | None,
    interrupted: bool = False,
) -> Result:
    capabilities = reducer.capabilities
    with collect_notices() as notices:
        if unused := request.features & MEASURED_ONLY & ~capabilities.accepts:
            notify(
                f"{reducer.name} does not take the {' or '.join(unused.words)} into account; "
                "only the measured error does.",
                Code.REQUEST_IGNORED,
            )
        prepared = prepare(request, capabilities, order, tolerance)
        task = prepared.task.replace(neighbour=neighbour, interrupted=interrupted)
        if request.settings.verify:
            request.gauge.stale = False
        minimal = None if prepared.whole else _minimal_model(request, task)
        if minimal is None:
            found = _run_method(reducer, task, order)
        elif _satisfies(minimal, task):
            found = Reduction(minimal)
            _tell_minimal(minimal, task)
        elif capabilities.conic:  # A constraint that the system itself breaks can use more states.
            found = _run_method(reducer, task, order)
        else:
            rounded = minimal.states + -minimal.states % reducer.order_step(minimal)
            found = _run_method(reducer, task.replace(order=rounded), order)
            _tell_minimal(minimal, task)
        part, restored = prepared.restore(found)
        result = Result(
            restored.model,
            reducer.name,
            _finite_states(part.model) + task.kept,
            solver=task.solver.name if capabilities.conic else None,
            positivity=task.positivity.name if capabilities.conic else None,
            error_bound=_labelled(restored.error_bound, request, task),
            level=restored.level,
            details=restored.details,
            request=request,
            V=restored.V,
            W=restored.W,
        )
        if request.settings.verify:
            seen = task.system.points if isinstance(task.system, ParametricSamples) else None
            candidate = Candidate(reducer.name, restored.model, part.model, prepared.whole, seen)
            try:
                result = verify(request, candidate, restored.certificate, result)
                if isinstance(restored.model, SecondOrder) and tolerance is None:
                    result = with_structured_bound(request, reducer, result)
                result = with_physics(request, task.physics, result)
            except UnmetError as error:
                error.result = error.result and error.result.replace(notices=tuple(notices))
                raise
            request.gauge.stale &= not task.system.large  # The system itself needs no correction.
    return result.replace(notices=tuple(notices))


def _run_method(reducer: Reducer, task: Task, asked: int) -> Reduction:
    reducer.check(task)
    report_progress(f"Reducing with {reducer.name}")
    size = 0 if reducer.capabilities.conic else task.system.states or 0
    with blas_threads_for(max(size, task.order)), collect_notices() as notices:
        try:
            found = reducer.reduce(task)
        except InputError as error:  # The input was checked, so this is about what the method made.
            if reducer.name not in str(error):
                error.args = (f"In {reducer.name}: {error}",)
            raise
    for notice in notices:
        notify(notice)
    states = _checked_states(reducer, found, task)
    if states < task.order and not any(notice.code is Code.FEWER_STATES for notice in notices):
        text = f"{reducer.name} needed only {states + task.kept} of the {asked} states."
        notify(text, Code.FEWER_STATES)
    return dataclasses.replace(found, W=found.V) if found.W is None else found


def _checked_states(reducer: Reducer, found: Reduction, task: Task) -> int:
    """The states of the method's model, once it is seen to fit the task."""

    def refusal(returned: str) -> UnmetError:
        return UnmetError(
            f"{reducer.name} returned {returned}, for {task.system!r}. Report this to its author."
        )

    if not isinstance(found, Reduction):
        raise refusal(f"{found!r} in place of a Reduction")
    model, system = found.model, task.system
    kind: Any = SecondOrder if system.form is Form.SECOND_ORDER else StateSpace
    dt = system.dt
    if isinstance(system, ParametricSystem):
        kind, dt = ParametricSystem, task.frame.dt or dt
    if not isinstance(model, kind):
        raise refusal(f"{model!r} in place of a {kind.__name__}")
    if (model.shape, model.dt) != (system.shape, dt) or not _covers(model, system):
        raise refusal(f"{model!r}, without the same channels, box and sample time")
    if (states := _most_states(model)) is None or states > task.order:
        raise refusal(f"{model!r}, where task.order allows no more states than {task.order}")
    shapes = _basis_shapes(system, states)
    if any(M is not None and np.shape(M) not in shapes for M in (found.V, found.W)):
        raise refusal(f"a basis V or W that does not have the shape {shapes[0]}")
    return states


def _basis_shapes(system: System, states: int) -> list[tuple[int, int]]:
    """A structure's bases may be those of its positions alone."""
    size = system.states or 0
    if isinstance(system, SecondOrder):
        return [(size, states), (size // 2, states // 2)]
    return [(size, states)]


def _covers(model: System, system: System) -> bool:
    """Whether the model has the system's parameters, over at least the same box."""
    if not (isinstance(model, ParametricSystem) and isinstance(system, ParametricSystem)):
        return True
    if list(model.parameters) != list(system.parameters):
        return False
    (low, high), (least, most) = model.box.T, system.box.T
    return bool(np.all((low <= least) & (high >= most)))


def _most_states(model: System) -> int | None:
    """A family that does not state its size is judged by instances across its box."""
    if not isinstance(model, ParametricSystem) or model.states is not None:
        return model.states
    points = [*model.box.T, model.box.mean(axis=1), *unseen_points(model, seed=2)]
    sizes = [model.instance(point).states for point in points]
    return None if None in sizes else max(size or 0 for size in sizes)


def _finite_states(model: System) -> int:
    """The states, without those that only carry a polynomial part."""
    if isinstance(model, StateSpace):
        return len(model.deflated(checked=False).A)
    return _most_states(model) or 0


def _minimal_model(request: Request, task: Task) -> StateSpace | None:
    """The minimal realisation of what is to be reduced, if it has no more states than asked for."""
    system = task.system
    if system.form is Form.SAMPLES and isinstance(request.gauge, ExactGauge):
        system = request.gauge.stable
    if not isinstance(system, StateSpace) or system.large:
        return None
    balancing = direct_balance(system) if not system.dt else balance(system)
    if task.order < balancing.rank:
        return None
    return system if balancing.rank == system.states else balancing.realisation()


def _tell_minimal(minimal: StateSpace, task: Task) -> None:
    if minimal.states < max(task.order, task.system.states or 0):
        notify(
            f"The system's minimal order is {minimal.states + task.kept}, so no more states "
            "are returned.",
            Code.MINIMAL_ORDER,
        )


def _satisfies(model: StateSpace, task: Task) -> bool:
    size = norm(model.D) + norm(model.response([0.0]))
    gaps = (norm(model(point) - value) for point, value in task.interpolation)
    if not all(gap <= INTERPOLATES * size for gap in gaps):
        return False
    return task.passivity is None or check_passivity(model, task.passivity).passive


def _labelled(bound: ErrorBound | None, request: Request, task: Task) -> ErrorBound | None:
    """A bound is proved only for the system itself, by solvers whose residuals are rounding.

    The kept part cancels in G - Gr, but not in other things that a method may bound.
    """
    if bound is None:
        return None
    settings, of = request.settings, bound.of
    inexact = request.system.large or settings.lyapunov or settings.sylvester or settings.riccati
    if of != ErrorBound.ERROR and task.kept:
        of += ", for the stable parts"
    return ErrorBound(bound, of, "estimated" if inexact else bound.kind)
