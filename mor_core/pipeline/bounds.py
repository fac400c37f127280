"""The lower bound of a result: for which models it holds, and whether the error bears it out."""

import math
from collections.abc import Sequence

import numpy as np

from mor_core.analysis import Parts, decompose
from mor_core.analysis.decomposition import uncancelled
from mor_core.base.arrays import entry_or_zero
from mor_core.base.notices import Code, collect_notices, notify, warning
from mor_core.certificates.dual import Certificate
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.proofs import find_certificate
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.systems import System
from mor_core.verification.exact import same_polynomial


def with_lower_bound(
    request: Request, part: System, certificates: Sequence[Certificate], order: int, result: Result
) -> Result:
    """For the `part` of the model that was not kept, which has this order."""
    gauge = request.gauge
    floor = gauge.floor(order)
    proved = max((entry_or_zero(gauge.levels(c, order), order) for c in certificates), default=0.0)
    part_kept = bool(gauge.parts and gauge.parts.kept.states)
    result = result.replace(certificates=tuple(certificates), part_kept=part_kept)
    bound = max(floor, proved)
    assert result.error is not None
    if not bound:
        nothing_left = request.objective.plain and result.error_kind == "exact"
        return result.replace(lower_bound=0.0 if nothing_left else None)
    if bound <= result.error:
        proof = "certificate" if proved > floor else "hankel"
        return result.replace(lower_bound=bound, lower_bound_proof=proof)
    with collect_notices():
        if decompose(part).unstable.states:  # The bound is one for stable models.
            return result.replace(lower_bound=bound)
    text = f"the lower bound came out as {bound:.9g}, above the measured error {result.error:.9g}"
    if result.error_kind == "estimated":
        notify(warning(f"{text}, so that estimate is too low.", Code.BOUND_ABOVE_ERROR))
        return result.replace(lower_bound=bound)
    remedy = "Check the equation solver, or the scaling of the model."
    text = f"{text}, so one of them is wrong, and no bound is given. {remedy}"
    notify(warning(text, Code.BOUND_ABOVE_ERROR))
    return result


def with_structured_bound(request: Request, reducer: Reducer, result: Result) -> Result:
    """The bound of all models holds for those with M, D and K. A fit gets a certificate for it."""
    matrices, parts = result.model.state_space(), request.gauge.parts
    with collect_notices():
        own = decompose(matrices)
    if result.error == math.inf or (free := free_states(own, parts, result.order)) is None:
        return result
    proofs = list(result.certificates)
    if reducer.optimises and not proofs:
        proofs += filter(None, [find_certificate(request, None, result.order, model=own.stable)])
    return with_lower_bound(request, own.stable, proofs, free, result)


def free_states(own: Parts, source: Parts | None, order: int) -> int | None:
    """The degree of the model less the source's kept part. None if it does not have that part."""
    if source is None or not source.kept.states:
        return order + _degree(own)
    if own.unstable.states != source.unstable.states or not same_polynomial(own, source):
        return None
    with collect_notices():
        differ = uncancelled(own.unstable, source.unstable).unstable.states
    return None if differ else order - source.unstable.states


def _degree(parts: Parts) -> int:
    """At least the McMillan degree of the polynomial part: each term's rank times its power."""
    return sum(k * int(np.linalg.matrix_rank(M)) for k, M in enumerate(parts.polynomial, 1))
