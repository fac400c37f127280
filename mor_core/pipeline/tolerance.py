"""A request with `tol`: the orders to search, and the least that is proved necessary."""

import math

from mor_core.analysis.gramians import direct_balance
from mor_core.base.errors import UnmetError
from mor_core.methods.capabilities import Kind, Step
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.attempt import attempt
from mor_core.pipeline.coverage import uncovered_resonances
from mor_core.pipeline.prepare import route
from mor_core.pipeline.proofs import OrderFloor, find_certificate, refuse_if_out_of_reach
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.pipeline.search import MAX_ORDER, OrderSearch
from mor_core.systems import Samples
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.exact import ExactGauge
from mor_core.verification.response import ResponseGauge

MOST_FITTED, MOST_PROJECTED = 24, 300
"""How many orders a search over parametric models goes through."""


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
        most = direct_balance(gauge.stable).rank if split else system.states or 0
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
    result = search.run()
    if floor and kept + floor.states <= result.order:
        proofs = dict.fromkeys(filter(None, [*result.certificates, floor.certificate]))
        result = result.replace(least_order=kept + floor.states, certificates=tuple(proofs))
    if isinstance(gauge, ResponseGauge) and (notice := uncovered_resonances(result, gauge, tol)):
        return result.replace(notices=(*result.notices, notice))
    return result


def _first_floor(request: Request, reducer: Reducer, tol: float, most: int) -> OrderFloor | None:
    """What is proved before any reduction. None where the method does not keep what bounds do."""
    system, gauge, capabilities = request.system, request.gauge, reducer.capabilities
    if not isinstance(gauge, ResponseGauge):
        return None
    if gauge.parts and gauge.parts.kept.states and route(request, capabilities).whole:
        return None
    refuse_if_out_of_reach(request, gauge, tol)
    goal, kept = tol * gauge.norm, kept_states(request, reducer)
    floor = OrderFloor(gauge, goal, most)
    hankel_will_do = (
        isinstance(gauge, ExactGauge) and request.objective.plain and not capabilities.conic
    )
    if isinstance(gauge, EstimateGauge) or hankel_will_do or floor.states == most:
        return floor
    if proof := find_certificate(request, reducer, kept + floor.states, tolerance=goal):
        floor.raise_by(proof)
    if isinstance(system, Samples) and floor.states > most and not floor.saturated:
        raise UnmetError(
            f"The tolerance {tol:g} is out of reach: it is proved to take at least {floor.states} "
            f"states, and at most {most} can be fitted to these samples. Ask for a larger tol."
        )
    return floor
