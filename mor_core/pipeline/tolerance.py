"""A request with `tol`: the orders to search, and the least that is proved necessary."""

import contextlib
import functools
import math
from collections.abc import Iterator

from mor_core.analysis.gramians import direct_balance
from mor_core.analysis.network import delays
from mor_core.base.errors import MorError, UnmetError
from mor_core.base.notices import collect_notices
from mor_core.methods.capabilities import Kind, Step
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.attempt import at_hand, attempt
from mor_core.pipeline.bounds import with_lower_bound
from mor_core.pipeline.coverage import uncovered_resonances
from mor_core.pipeline.prepare import prepare, route
from mor_core.pipeline.proofs import OrderFloor, find_certificate, refuse_if_out_of_reach
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.pipeline.search import MAX_ORDER, OrderSearch, rounded_up
from mor_core.runtime.context import current
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import Samples
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.exact import ExactGauge
from mor_core.verification.response import ResponseGauge

MOST_FITTED, MOST_PROJECTED = 24, 300
"""How many orders a search over parametric models goes through."""
QUICK_METHOD, QUICK_FITS, QUICK_GROWTH = "channel-fit", 5, 1.3
MOST_TURNS = 100
"""Past so many turns of the phase, times the ports, no fit is quick."""


def kept_states(request: Request, reducer: Reducer) -> int:
    """How many of the states asked for go to the unstable part."""
    parts = request.gauge.parts if Step.STABLE in reducer.capabilities.steps else None
    return parts.unstable.states if parts and not route(request, reducer.capabilities).whole else 0


def meet_tolerance(request: Request, reducer: Reducer, tol: float) -> Result:
    system, gauge, capabilities = request.system, request.gauge, reducer.capabilities
    kept, step = kept_states(request, reducer), reducer.order_step(system)
    samples = system if isinstance(system, Samples) else None
    fewest, most = 0, min(samples.max_order, MAX_ORDER) if samples else MAX_ORDER
    if system.parameters:
        fitted = Kind.SAMPLES in capabilities.takes
        fewest, most = 1, step * (MOST_FITTED if fitted else MOST_PROJECTED)
    elif isinstance(gauge, ExactGauge):
        split = Step.STABLE in capabilities.steps
        most = direct_balance(gauge.stable).rank if split else min(system.states or 0, MAX_ORDER)
    goal, floor = tol * gauge.norm, _first_floor(request, reducer, tol, most)
    # In noise the floor is far above any order worth having, which only a search from 0 finds.
    least = fewest if floor is None or (samples and floor.saturated) else min(floor.states, most)
    most = most // step * step if samples else math.ceil(most / step) * step
    least = min(math.ceil(least / step) * step, most)

    def attempt_at(order: int, nearest: Result | None) -> Result:
        result = attempt(request, reducer, order, goal, nearest.model if nearest else None)
        for certificate in result.certificates if floor else ():
            assert floor is not None
            floor.raise_by(certificate)
        return result

    orders = range(kept + least, kept + most + 1, step)
    cheap = isinstance(gauge, ExactGauge) and not capabilities.conic
    search = OrderSearch(
        attempt_at, orders, tol, samples, cheap, lambda: kept + floor.states if floor else 0
    )
    result = search.run(
        _own_search(request, reducer, goal, least, most),
        functools.partial(at_hand, request, reducer, tolerance=goal),
    )
    sampled = samples or isinstance(gauge, EstimateGauge)
    if sampled and floor and floor.certificate and not result.certificates:
        free = result.order - kept
        result = with_lower_bound(request, result.model, [floor.certificate], free, result)
    if floor and kept + floor.states <= result.order:
        proofs = dict.fromkeys(filter(None, [*result.certificates, floor.certificate]))
        result = result.replace(least_order=kept + floor.states, certificates=tuple(proofs))
    if isinstance(gauge, ResponseGauge) and (notice := uncovered_resonances(result, gauge, tol)):
        return result.replace(notices=(*result.notices, notice))
    return result


def _own_search(
    request: Request, reducer: Reducer, goal: float, least: int, most: int
) -> Iterator[tuple[int, float]]:
    """The orders and relative errors of the method's own search, if it has one."""
    if not _searches_itself(request, reducer, goal):
        return
    with collect_notices():
        order = kept_states(request, reducer) + least
        task = prepare(request, reducer.capabilities, order, goal).task
    reducer.check(task)
    steps = reducer.search(task, most)
    while True:
        with collect_notices(), blas_threads_for(least):
            if (step := next(steps, None)) is None:
                return
        yield task.kept + step[0], step[1] / request.gauge.norm


def _searches_itself(request: Request, reducer: Reducer, goal: float) -> bool:
    if type(reducer).search is Reducer.search:
        return False
    gauge = request.gauge
    if isinstance(gauge, EstimateGauge) and Kind.SPARSE not in reducer.capabilities.takes:
        return gauge.densely_sampled(goal)
    return isinstance(request.system, Samples)


def _what_would_work(request: Request, unavoidable: float) -> str:
    """For samples: their noise floor, and a tolerance that a quick fit is seen to meet."""
    samples, registry = request.system, current().registry
    if not isinstance(samples, Samples) or request.objective.weights:
        return ""
    noise, norm = request.noise, request.gauge.norm
    text = f" The noise floor is about {noise:.2g}." if noise > unavoidable else ""
    turns = delays(samples).max() * samples.span[1] / (2 * math.pi)
    if turns * samples.inputs > MOST_TURNS or QUICK_METHOD not in registry.classes("methods"):
        return text
    quick, tol = registry.get("methods", QUICK_METHOD), rounded_up(max(noise, unavoidable))
    with contextlib.suppress(MorError, OverflowError):
        for _ in range(QUICK_FITS):
            best = math.inf
            for _, error in _own_search(request, quick, tol * norm, 0, samples.max_order):
                if (best := min(best, error)) <= tol:
                    return f"{text} A tol of {tol:g} would work."
            tol = rounded_up(max(QUICK_GROWTH * tol, best))
    return text


def _first_floor(request: Request, reducer: Reducer, tol: float, most: int) -> OrderFloor | None:
    """What is proved before any reduction. None where the method does not keep what bounds do."""
    system, gauge, capabilities = request.system, request.gauge, reducer.capabilities
    if not isinstance(gauge, ResponseGauge):
        return None
    if gauge.parts and gauge.parts.kept.states and route(request, capabilities).whole:
        return None
    refuse_if_out_of_reach(request, gauge, tol, functools.partial(_what_would_work, request))
    goal, kept = tol * gauge.norm, kept_states(request, reducer)
    floor = OrderFloor(gauge, goal, most)
    hankel_will_do = (
        isinstance(gauge, ExactGauge) and request.objective.plain and not capabilities.conic
    )
    costly = isinstance(gauge, EstimateGauge) and not _searches_itself(request, reducer, goal)
    if costly or hankel_will_do or floor.states == most:
        return floor
    if proof := find_certificate(request, reducer, kept + floor.states, tolerance=goal):
        floor.raise_by(proof)
    if isinstance(system, Samples) and floor.states > most and not floor.saturated:
        raise UnmetError(
            f"The tolerance {tol:g} is out of reach: it is proved to take at least {floor.states} "
            f"states, and at most {most} can be fitted to these samples. Ask for a larger tol."
        )
    return floor
