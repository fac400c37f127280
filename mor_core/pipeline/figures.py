"""Filling in a result's measured fields, and holding the model to what was asked for."""

import numpy as np

from mor_core.analysis import Passivity, check_passivity, violations
from mor_core.analysis.passivity import is_passive, natural_passivity
from mor_core.base.errors import MorError, NotApplicableError, UnmetError
from mor_core.base.notices import Code, collect_notices, notify, warning
from mor_core.certificates.dual import Certificate
from mor_core.linalg import norm
from mor_core.methods.reducer import ErrorBound
from mor_core.pipeline.bounds import with_lower_bound
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.runtime.context import report_progress
from mor_core.systems import Samples, SecondOrder, StateSpace
from mor_core.verification.gauge import Candidate

EQUALITY = 1e-7
"""How closely, relative to the norm, a DC gain or a zero feedthrough must hold."""
BOUND_SLACK, ROUNDING = 1e-6, 1e-10
"""An error may exceed a method's bound by these shares of the bound and of the norm."""
LAST_DIGITS = 1e-13
"""The share of the norm by which a bound allows for the rounding of the model's entries."""
UNASKED_STATES = 300
"""Past this order, the exact test of passivity would take longer than the reduction."""
LARGE_ERROR = 0.1
"""A passive model with this relative error may owe it to a source that is not passive."""
SHOWN_BANDS = 3


def verify(
    request: Request, candidate: Candidate, certificate: Certificate | None, result: Result
) -> Result:
    result, parts = with_measurement(request, candidate, result), request.gauge.parts
    if not (candidate.whole and parts and parts.kept.states):
        order = result.order - (parts.unstable.states if parts else 0)
        proofs = [certificate] if certificate else []
        result = with_lower_bound(request, candidate.part, proofs, order, result)
    result = result.replace(error_bound=_checked_bound(request, result))
    return _held_to_constraints(request, candidate, result)


def with_measurement(request: Request, candidate: Candidate, result: Result) -> Result:
    report_progress("Verifying")
    measured = request.gauge.measure(candidate)
    return result.replace(
        **measured._asdict() | {"details": {**result.details, **measured.details}}
    )


def with_passivity(
    result: Result, sense: Passivity | None = None, thorough: bool = False
) -> Result:
    """The verdict on passivity where it was no constraint, left until a search has settled."""
    model = result.model
    if result.error is None or result.passive is not None or model.parameters:
        return result
    if (sense or natural_passivity(model)) == "positive-real" and model.inputs != model.outputs:
        return result
    thorough = thorough or result.order <= UNASKED_STATES
    return result.replace(passive=passivity_or_none(model.state_space(), thorough, sense))


def passivity_or_none(
    model: StateSpace, thorough: bool, sense: Passivity | None = None
) -> bool | None:
    """The verdict, or None with a notice where it would fail or take longer than all else."""
    try:
        with collect_notices():
            passive = is_passive(model, sense or natural_passivity(model), thorough)
        reason = f"The model has more than {UNASKED_STATES} states."
    except NotApplicableError as error:
        passive, reason = None, str(error)
    except (MorError, np.linalg.LinAlgError, MemoryError) as error:
        passive, reason = None, f"The test failed ({error})."
    if passive is None:
        notify(f"Passivity is not decided. {reason} Use check_passivity.", Code.NOT_AVAILABLE)
    return passive


def _checked_bound(request: Request, result: Result) -> ErrorBound | None:
    """The method's bound with the working copy's slack. It stays proved unless that is in doubt."""
    bound, error, gauge = result.error_bound, result.error, request.gauge
    if bound is None or error is None:
        return bound
    kind = bound.kind if result.error_kind == "exact" else "estimated"
    if bound.of != ErrorBound.ERROR or request.objective.weights:
        return ErrorBound(bound, bound.of, kind)
    value = bound + gauge.slack + LAST_DIGITS * gauge.norm
    if error > value * (1 + BOUND_SLACK) + ROUNDING * gauge.norm:
        text = f"the measured error exceeds the bound {bound:.6g} that {result.method} claims."
        notify(warning(f"{text} Go by the measured error.", Code.BOUND_EXCEEDED))
    return ErrorBound(value, bound.of, kind if error <= value else "estimated")


def _held_to_constraints(request: Request, candidate: Candidate, result: Result) -> Result:
    gauge, settings, faults = request.gauge, request.settings, []
    if request.passivity:
        for where, model in gauge.instances(candidate.model):
            if not (report := check_passivity(model, request.passivity)):
                bands = (f"{low:.4g} to {high:.4g}" for low, high in report.bands[:SHOWN_BANDS])
                reason = report.reason or f"from {', '.join(bands)} rad/s"
                faults.append(f"is not {request.passivity}{where} ({reason})")
                break
        result = result.replace(passive=not faults)
        _tell_of_an_active_source(request, request.passivity, result)
    for wanted, reached in gauge.dc_gains(candidate) if settings.match_dc else ():
        if not (gap := norm(reached - wanted)) <= EQUALITY * max(gauge.norm, norm(wanted)):
            faults.append(f"misses the DC gain by {gap:.3g}")
            break
    for where, model in gauge.instances(candidate.part) if settings.strictly_proper else ():
        if norm(model.D) > EQUALITY * gauge.norm:
            faults.append(f"is not strictly proper{where}")
            break
    if faults:
        able = "param-qco" if request.system.parameters else "hinf"
        raise UnmetError(
            f"The model from {result.method} {' and '.join(faults)}. Try {able}, which imposes "
            "constraints directly, or another order, or fewer constraints.",
            result,
        )
    return result


def _tell_of_an_active_source(request: Request, sense: Passivity, result: Result) -> None:
    """If at least half of a large error is one that no passive model could avoid."""
    system, w = request.system, result.error_frequency
    if system.parameters or request.objective.weights or w is None or not np.isfinite(w):
        return
    if not (result.error and LARGE_ERROR < (result.relative_error or 0) < np.inf):
        return
    if isinstance(system, Samples):
        values = system.values
    elif request.gauge.parts and request.gauge.parts.kept.states:
        return
    else:
        values = system.response([w])
    if (miss := float(violations(values, sense).max())) > result.error / 2:
        text = f"The input is not {sense}, so any passive model has an error of {miss:.3g} or more."
        if isinstance(system, SecondOrder) and not system.Cv.any():
            text += " A force is passive with its velocity; give --outputs velocity."
        notify(text, Code.REQUEST_IGNORED)
