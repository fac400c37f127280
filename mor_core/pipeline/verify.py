"""Measuring the returned model. No method's word is taken for anything."""

from __future__ import annotations

import math

import numpy as np

from mor_core.analysis import check_passivity, decompose
from mor_core.analysis.passivity import is_passive, natural_passivity
from mor_core.base.errors import UnmetError
from mor_core.base.notices import collect_notices, notify
from mor_core.linalg import norm
from mor_core.methods.reducer import ErrorBound, Reduction
from mor_core.pipeline.prepare import Prepared, make_gauge
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.runtime.context import report_progress
from mor_core.systems import StateSpace
from mor_core.verification.gauges import Gauge

EQUALITY = 1e-7
"""How closely, relative to the norm, a DC gain or a zero feedthrough must hold."""
ROUNDING = 1e-10


def verify(
    request: Request, prepared: Prepared, reduction: Reduction, part: StateSpace, result: Result
) -> Result:
    """Fill in the measured fields. `part` is the model without what the pipeline kept."""
    report_progress("Verifying")
    gauge, model = make_gauge(request), result.model
    peak, kind = gauge.error(part if prepared.split else model, whole=not prepared.split)
    with collect_notices():
        own, parts = decompose(part), decompose(model)
    gone_unstable = own.unstable.states + own.hidden
    if gone_unstable and (prepared.split or not (gauge.parts and gauge.parts.unstable.states)):
        notify(
            f"Warning: the reduced model is unstable; {result.method} made {gone_unstable} "
            "unstable pole(s). Try another order, or a method that keeps stability, such as hinf "
            "or bt."
        )
    if peak.value == math.inf:
        notify(
            f"The error is infinite at {peak.frequency:g} rad/s. Give a band that leaves it out."
        )
    result = result.replace(
        error=peak.value,
        relative_error=peak.value / gauge.norm if gauge.norm else (math.inf if peak.value else 0.0),
        error_kind=kind,
        error_frequency=peak.frequency,
        stable=not (parts.unstable.states or parts.hidden),
    )
    if prepared.split or not (gauge.parts and gauge.parts.kept.states):
        order = result.order - prepared.task.kept
        result = _with_lower_bound(result, gauge, reduction, order, bool(gone_unstable))
    result = _with_checked_bound(result, gauge, request)
    _require_constraints(request, gauge, part, result, prepared.split)
    return result


def with_passivity(request: Request, result: Result) -> Result:
    """The verdict on passivity, which is left until a search has settled on its model."""
    model = result.model
    if result.error is None or not isinstance(model, StateSpace):
        return result
    sense = request.passivity or natural_passivity(model)
    if sense == "positive-real" and model.inputs != model.outputs:
        return result
    with collect_notices():
        return result.replace(passive=is_passive(model, sense))


def _with_lower_bound(
    result: Result, gauge: Gauge, reduction: Reduction, order: int, unstable: bool
) -> Result:
    floor = gauge.floor(order)
    proved = gauge.proves(reduction.certificate, order) if reduction.certificate else 0.0
    bound = max(floor, proved)
    assert result.error is not None
    if not bound:
        nothing_left = gauge.objective.plain and result.error_kind == "exact"
        return result.replace(lower_bound=0.0 if nothing_left else None)
    if bound <= result.error:
        proof = "certificate" if proved > floor else "hankel"
        return result.replace(lower_bound=bound, lower_bound_proof=proof)
    if unstable or result.error_kind == "estimated":  # Either may fall below a true bound.
        return result.replace(lower_bound=bound)
    notify(
        f"Warning: the lower bound came out as {bound:.9g}, above the measured error "
        f"{result.error:.9g}, so one of them is wrong, and no bound is given. Check the equation "
        "solver, or the scaling of the model."
    )
    return result


def _with_checked_bound(result: Result, gauge: Gauge, request: Request) -> Result:
    bound = result.error_bound
    if bound is None or bound.of != ErrorBound.ERROR or request.objective.weights:
        return result
    assert result.error is not None
    if result.error > bound * (1 + 1e-6) + ROUNDING * gauge.norm:
        notify(
            f"Warning: the measured error exceeds the bound {bound:.6g} that {result.method} "
            "claims. Go by the measured error."
        )
    return result


def _require_constraints(
    request: Request, gauge: Gauge, part: StateSpace, result: Result, split: bool
) -> None:
    faults = []
    if request.passivity and not (report := check_passivity(result.model, request.passivity)):
        bands = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in report.bands[:3])
        faults.append(f"is not {request.passivity} ({report.reason or f'from {bands} rad/s'})")
    if request.settings.match_dc and split and (wanted := gauge.values(np.zeros(1))) is not None:
        gap = norm(part.response([0.0])[0] - wanted[0].real)
        if not gap <= EQUALITY * max(gauge.norm, norm(wanted)):
            faults.append(f"misses the DC gain by {gap:.3g}")
    if request.settings.strictly_proper and norm(part.D) > EQUALITY * gauge.norm:
        faults.append("is not strictly proper")
    if faults:
        raise UnmetError(
            f"The model from {result.method} {' and '.join(faults)}. Try hinf, which imposes "
            "constraints directly, or another order, or fewer constraints.",
            result,
        )
