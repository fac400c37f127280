"""The way through for parametric systems: sample, reduce, verify."""

from __future__ import annotations

import math

import numpy as np

from mor_core.analysis import decompose
from mor_core.analysis.passivity import is_passive
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, UnmetError
from mor_core.base.notices import collect_notices, notify
from mor_core.certificates.denominator import has_positive_denominator
from mor_core.frequency.frame import Frame, natural_scale
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.methods.capabilities import Kind
from mor_core.methods.parametric import ParametricTask, objective_at
from mor_core.methods.reducer import Reducer
from mor_core.parametric import (
    AffineSystem,
    Chebyshev,
    ParametricSamples,
    ParametricSystem,
    RationalModel,
)
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.pipeline.search import OrderSearch
from mor_core.rational.adaptive import AdaptiveSamples
from mor_core.runtime.context import report_progress
from mor_core.systems import FunctionSystem, Samples, System

GRID_SIZES = {1: 13, 2: 7, 3: 5}
"""Training points in each parameter, by the number of parameters; 3 for more."""
MOST_POINTS = 800
FRESH_POINTS = 6
"""Unseen points for validation, and again for the check, beside two for each parameter."""
PER_DECADE = 4
SPOT_CHECKS = 200
MOST_ORDER = {True: 24, False: 300}


def reduce_parametric(
    request: Request, reducer: Reducer, order: int | None, tol: float | None
) -> Result:
    if order is not None:
        return _attempt(request, reducer, order)
    assert tol is not None
    step = reducer.order_step(request.system)
    orders = range(step, step * MOST_ORDER[Kind.SAMPLES in reducer.capabilities.takes] + 1, step)
    return OrderSearch(
        lambda k: _attempt(request.verified(), reducer, k), orders, tol, None, False
    ).run()


def _attempt(request: Request, reducer: Reducer, order: int) -> Result:
    source = request.system
    assert isinstance(source, ParametricSystem)
    with collect_notices() as notices:
        task = _prepare(request, source, order, Kind.SAMPLES in reducer.capabilities.takes)
        reducer.check(task)
        reduction = reducer.reduce(task)
        model = reduction.model
        if not (isinstance(model, ParametricSystem) and model.shape == source.shape):
            raise UnmetError(
                f"{reducer.name} returned {model!r} for {source!r}. Report this to its author."
            )
        details, conic = dict(reduction.details), reducer.capabilities.conic
        result = Result(
            model,
            reducer.name,
            getattr(model, "states", order),
            solver=task.solver.name if conic else None,
            positivity=task.positivity.name if conic else None,
            level=reduction.level,
            validation_error=details.pop("validation_error", None),
            details=details,
            request=request,
        )
        if request.settings.verify:
            result = _verified(request, source, task, result)
    return result.replace(notices=tuple(notices))


def _prepare(
    request: Request, source: ParametricSystem, order: int, sampled: bool
) -> ParametricTask:
    terms, count = Chebyshev.over(source.box), len(source.parameters)
    if not sampled:
        return ParametricTask(source, order, request.objective, passivity=request.passivity)
    if isinstance(source, ParametricSamples):
        training, validation = _sampled(request, source, source.points), None
    else:
        if (size := GRID_SIZES.get(count, 3)) ** count > MOST_POINTS:
            raise InputError(
                f"A grid over {count} parameters needs {size**count} points, and the limit is "
                f"{MOST_POINTS}. Fix or tie some of them, or use param-krylov."
            )
        training = _sampled(request, source, terms.grid(size))
        validation = _sampled(request, source, terms.scattered(FRESH_POINTS + 2 * count, seed=1))
    if (
        order > (most := min(response.max_order for response in training.responses))
        and validation is None
    ):
        most = max(most, sum(len(r.frequencies) for r in training.responses) // 8)
        if order > most:
            raise InputError(
                f"The order is {order}, but the samples support at most {most}. Lower it."
            )
    spans = [Frame(source.dt).samples(response).span for response in training.responses]
    frame = Frame(source.dt, natural_scale(np.ravel(spans)))

    def framed(data: ParametricSamples) -> ParametricSamples:
        return ParametricSamples(
            list(data.parameters), data.points, [frame.samples(r) for r in data.responses]
        )

    return ParametricTask(
        framed(training),
        order,
        request.objective,
        frame,
        request.passivity,
        validation=validation and framed(validation),
    )


def _sampled(request: Request, source: ParametricSystem, points: Array) -> ParametricSamples:
    band, responses = request.objective.band, []

    def sample(point: Array) -> Samples:
        key = "response", band, point.tobytes()
        return source.cached(key, lambda: instance_samples(source.instance(point), band))

    for k, point in enumerate(points):
        report_progress("Sampling over the parameters", k / len(points))
        responses.append(sample(point))
    return ParametricSamples(list(source.parameters), points, responses)


def instance_samples(system: System, band: tuple[float, float]) -> Samples:
    """Samples of one instance that resolve it within the band."""
    if isinstance(system, Samples):
        return system.subset((system.frequencies >= band[0]) & (system.frequencies <= band[1]))
    frame = Frame(system.dt)
    if isinstance(system, FunctionSystem) and system.band and band[1] == math.inf:
        band = max(band[0], system.band[0]), system.band[1]
    low, high = frame.frequency(band).tolist()
    if isinstance(system, FunctionSystem):
        if high == math.inf and not system.dt:
            raise InputError(
                "A parametric function needs a finite band. Give one, as in band=(0, 1e3)."
            )
        high = min(high, 1e4) if system.dt else high
        guide = AdaptiveSamples(
            lambda w: system.response(frame.source_frequency(w)),
            (low, high),
            1e-4 * high,
            Objective(),
        )
        guide.resolve(1e-5 * guide.peak)
        w = guide.grid()
    elif getattr(system, "large", False):
        slow, fast = frame.forward(system.state_space()).pencil.spectral_range()
        slow, fast = max(low, min(slow, high) / 10), min(fast, high)
        w = within(
            np.geomspace(slow, fast, int(PER_DECADE * np.log10(fast / slow)) + 8), (low, high)
        )
    else:
        w = pole_aware(frame.forward(system.state_space().standard()).poles, (low, high))
    w = frame.source_frequency(w)
    values = system.response(w)
    if getattr(system, "large", False):
        system.state_space().pencil.release()
    finite = np.isfinite(values).all(axis=(1, 2))
    return Samples(w[finite], values[finite], system.dt, ports=system.ports)


def _worst(
    request: Request, model: ParametricSystem, data: ParametricSamples
) -> tuple[float, float]:
    """The largest error over the samples, and their largest gain."""
    error = size = 0.0
    for point, response in zip(data.points, data.responses):
        objective, w = objective_at(request.objective, data, point), response.frequencies
        error = max(
            error,
            float(objective.gains(w, response.values - model.instance(point).response(w)).max()),
        )
        size = max(size, float(objective.gains(w, response.values).max()))
    return error, size


def _verified(
    request: Request, source: ParametricSystem, task: ParametricTask, result: Result
) -> Result:
    report_progress("Verifying")
    model, terms = result.model, Chebyshev.over(source.box)
    training = error = size = 0.0
    if trained := isinstance(task.system, ParametricSamples):
        error, size = _worst(request, model, _sampled(request, source, task.system.points))
        training = error
    validation = result.validation_error
    if not isinstance(source, ParametricSamples):
        fresh = terms.scattered(FRESH_POINTS + 2 * len(source.parameters), seed=2)
        # The corners are the hardest points, but a training grid has them already.
        fresh = fresh if trained else np.vstack([fresh, source.box.T])
        validation, peak = _worst(request, model, _sampled(request, source, fresh))
        error, size = max(error, validation), max(size, peak)
    spots = np.vstack([terms.scattered(SPOT_CHECKS, seed=3), source.box.T])
    if isinstance(model, RationalModel):
        proved = has_positive_denominator(model.coefficients)
    else:
        proved = isinstance(model, AffineSystem) and model.is_provably_stable()
    with collect_notices():
        unstable = (
            0 if proved else sum(bool(decompose(model.instance(p)).unstable.states) for p in spots)
        )
        passive = request.passivity and all(
            is_passive(model.instance(p).state_space(), request.passivity) for p in spots[-20:]
        )
    if not proved:
        notify(
            f"{'Warning: the reduced model is unstable in places. ' * bool(unstable)}"
            f"There is no proof of stability over the box; {unstable} of {len(spots)} instances "
            "tried were unstable."
        )
    return result.replace(
        error=error,
        relative_error=error / (size or 1.0),
        error_kind="samples" if isinstance(source, ParametricSamples) else "estimated",
        training_error=training if trained else None,
        validation_error=validation,
        stable=not unstable,
        passive=passive,
        details={
            **result.details,
            "stability": "proved over the box" if proved else "sampled only",
        },
    )
