"""`reduce`: from any input to a verified result."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mor_core.analysis import balance, check_passivity
from mor_core.base.errors import InputError, UnmetError
from mor_core.base.notices import collect_notices, notify
from mor_core.linalg import norm
from mor_core.methods.capabilities import Kind, Step
from mor_core.methods.reducer import ErrorBound, Reducer, Reduction
from mor_core.methods.task import Task
from mor_core.pipeline.applicability import MEASURED_ONLY, require_applicable
from mor_core.pipeline.parametric import reduce_parametric
from mor_core.pipeline.prepare import kept_states, make_gauge, minimal_model, prepare
from mor_core.pipeline.request import Request, make_request
from mor_core.pipeline.result import Result
from mor_core.pipeline.search import MAX_ORDER, OrderSearch
from mor_core.pipeline.verify import verify as verified
from mor_core.pipeline.verify import with_passivity
from mor_core.runtime.context import Progress, current, report_progress, using
from mor_core.runtime.registry import Registry
from mor_core.runtime.resources import blas_threads_for
from mor_core.sampling.cluster import connected
from mor_core.systems import Samples, StateSpace
from mor_core.verification.gauges import ExactGauge

REFITS = 3


def reduce(
    system: Any,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: Any = None,
    positivity: Any = None,
    solver: Any = None,
    channel: tuple[int, int] | None = None,
    passive: bool | None = None,
    match_dc: bool | None = None,
    band: Any = None,
    weight_in: Any = None,
    weight_out: Any = None,
    verify: bool | None = None,
    progress: Progress | None = None,
    config: str | os.PathLike[str] | None = None,
    registry: Registry | None = None,
    **options: Any,
) -> Result:
    """Reduce a system to `order` states, or to the smallest order found to meet `tol`.

    Args:
        system: a `System`, a file name, a function of s, or an object of python-control,
            scipy.signal, pyMOR or scikit-rf.
        order: the states of the result, kept unstable ones included.
        tol: the largest relative error.
        method, positivity, solver: a registered name or an object.
        channel: (output, input), counted from 0.
        passive: positive real, or bounded real for scattering data.
        match_dc: keep the DC gain.
        band: (low, high) in rad/s, or text such as "1MHz:2GHz".
        weight_in, weight_out: systems, samples or functions of s.
        verify: False skips the measurement, and leaves its fields None.
        progress: called with an activity and the share of it that is done.
        options: the method's options, and any other setting.

    An argument left at None comes from the environment, the configuration file or the default.
    """
    given = {
        "order": order,
        "tol": tol,
        "method": method,
        "positivity": positivity,
        "solver": solver,
        "channel": channel,
        "passive": passive,
        "match_dc": match_dc,
        "band": band,
        "weight_in": weight_in,
        "weight_out": weight_out,
        "verify": verify,
    }
    with using(config=config, registry=registry, progress=progress, options=options, **given):
        started = time.perf_counter()
        with collect_notices() as notices:
            request = make_request(system, current().settings)
        with connected():
            return run(request, chosen_method(request), started, notices)


def chosen_method(request: Request) -> Reducer:
    context = current()
    default = "param-prd" if hasattr(request.system, "parameters") else "hinf"
    choice, options = context.settings.method or default, context.settings.options_of()
    reducer: Reducer = context.registry.get("methods", choice, **options)
    check_settings()
    return reducer


def check_settings() -> None:
    """A misspelt name is an error even where the method would not use it."""
    context = current()
    context.plugin("solvers", "solver")
    context.plugin("positivity", "positivity", "exchange")
    context.plugin("sparse_solvers", "sparse")
    for setting in ("lyapunov", "sylvester", "riccati"):
        if getattr(context.settings, setting):
            context.plugin("equation_solvers", setting)


def run(request: Request, reducer: Reducer, started: float, earlier: list[str]) -> Result:
    """Carry out a request with one method."""
    settings, system = request.settings, request.system
    order, tol = settings.order, settings.tol
    require_applicable(request, reducer)

    def finished(result: Result) -> Result:
        result = with_passivity(request, result)
        told = tuple(dict.fromkeys([*earlier, *notices, *result.notices]))
        return result.replace(seconds=time.perf_counter() - started, notices=told)

    with (
        collect_notices() as notices,
        blas_threads_for(getattr(system, "states", 0)),
        _released(system),
    ):
        if order is None and tol is None and (implied := reducer.implied_order(system)) is not None:
            order = implied + kept_states(request, reducer.capabilities)
        _check_size(order, tol)
        try:
            if hasattr(system, "parameters"):
                return finished(reduce_parametric(request, reducer, order, tol))
            if order is not None:
                return finished(_attempt(request, reducer, order, None))
            assert tol is not None
            return finished(_search(request, reducer, tol))
        except UnmetError as error:
            error.result = error.result and finished(error.result)
            raise


def _check_size(order: int | None, tol: float | None) -> None:
    if (order is None) == (tol is None):
        raise InputError(
            f"{'Neither order nor' if order is None else 'Both order and'} tol "
            f"{'was' if order is None else 'were'} given. Give exactly one: the number of states "
            "(--order), or the relative error (--tol)."
        )
    if order is not None and order < 0:
        raise InputError(
            f"The order is {order}, but a number of states cannot be negative. Give 0 or more."
        )
    if tol is not None and not 0 < tol < np.inf:
        raise InputError(f"tol is {tol}, but must be a positive relative error, such as 1e-3.")


@contextmanager
def _released(system: Any) -> Iterator[None]:
    """Sparse factorisations are too big to outlive the job; Gramians and samples are not."""
    try:
        yield
    finally:
        if isinstance(system, StateSpace) and system.large:
            system.pencil.release()


def _search(request: Request, reducer: Reducer, tol: float) -> Result:
    request = request.verified()
    system, gauge = request.system, make_gauge(request)
    kept, step = kept_states(request, reducer.capabilities), reducer.order_step(system)
    samples = system if isinstance(system, Samples) else None
    most = min(samples.max_order, MAX_ORDER) if samples else MAX_ORDER
    if isinstance(gauge, ExactGauge):
        split = Step.STABLE in reducer.capabilities.steps
        most = balance(gauge.stable).rank if split else getattr(system, "states", most)
    goal = tol * gauge.norm
    least = next((k for k in range(most) if gauge.floor(k) <= goal), most)
    least, most = (-(-k // step) * step for k in (least, most))
    orders = range(kept + least, kept + most + 1, step)

    def attempt(order: int) -> Result:
        return _attempt(request, reducer, order, goal)

    cheap = isinstance(gauge, ExactGauge) and not reducer.capabilities.conic
    return OrderSearch(attempt, orders, tol, samples, cheap).run()


def _attempt(request: Request, reducer: Reducer, order: int, tolerance: float | None) -> Result:
    """One order. A method that saw a stand-in runs again if verification had to correct that."""
    results = [_reduce_once(request, reducer, order, tolerance)]
    if request.settings.verify and Kind.SPARSE not in reducer.capabilities.takes:
        while make_gauge(request).stale and len(results) <= REFITS:
            results.append(_reduce_once(request, reducer, order, tolerance))
    return results[-1]


def _reduce_once(request: Request, reducer: Reducer, order: int, tolerance: float | None) -> Result:
    capabilities = reducer.capabilities
    with collect_notices() as notices:
        if unused := request.features & MEASURED_ONLY & ~capabilities.accepts:
            notify(
                f"{reducer.name} does not take the {' or '.join(unused.words)} into account; "
                "only the measured error does."
            )
        prepared = prepare(request, capabilities, order, tolerance)
        task, reduction = prepared.task, None
        if (minimal := minimal_model(request, prepared)) is not None:
            if _satisfies(minimal, task):
                reduction = Reduction(minimal)
            else:
                task = task.replace(
                    order=minimal.states + -minimal.states % reducer.order_step(minimal)
                )
        if reduction is None:
            reducer.check(task)
            report_progress(f"Reducing with {reducer.name}")
            told = len(notices)
            size = 0 if capabilities.conic else getattr(task.system, "states", 0)
            with blas_threads_for(max(size, task.order)):
                reduction = reducer.reduce(task)
            _check_returned(reducer, reduction, task)
            if reduction.model.states < task.order and len(notices) == told:
                notify(
                    f"{reducer.name} needed only {reduction.model.states + task.kept} of the "
                    f"{order} states."
                )
        part, model = prepared.restore(reduction.model)
        result = Result(
            model.replace(ports=request.system.ports),
            reducer.name,
            len(part.deflated().A) + task.kept,
            solver=task.solver.name if capabilities.conic else None,
            positivity=task.positivity.name if capabilities.conic else None,
            error_bound=_labelled(reduction.error_bound, task),
            level=reduction.level,
            details=reduction.details,
            request=request,
        )
        if request.settings.verify:
            result = verified(request, prepared, reduction, part, result)
    return result.replace(notices=tuple(notices))


def _labelled(bound: ErrorBound | None, task: Task) -> ErrorBound | None:
    """The kept part cancels in G - Gr, but not in other things that a method may bound."""
    if bound is None or bound.of == ErrorBound.ERROR or not task.kept:
        return bound
    return ErrorBound(bound, f"{bound.of}, for the stable parts", bound.kind)


def _satisfies(model: StateSpace, task: Task) -> bool:
    size = norm(model.D) + norm(model.response([0.0]))
    return all(
        norm(model(point) - value) <= 1e-12 * size for point, value in task.interpolation
    ) and (task.passivity is None or check_passivity(model, task.passivity).passive)


def _check_returned(reducer: Reducer, reduction: Reduction, task: Task) -> None:
    model = getattr(reduction, "model", None)
    if not (
        isinstance(model, StateSpace)
        and model.shape == task.system.shape
        and model.dt == task.system.dt
        and model.states <= task.order
    ):
        raise UnmetError(
            f"{reducer.name} returned {model or reduction!r} for {task.system!r} at order "
            f"{task.order}. A method must return a Reduction whose StateSpace has the same "
            "channels and sample time, and no more states. Report this to its author."
        )
