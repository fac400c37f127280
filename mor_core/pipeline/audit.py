"""`verify`: the same measurement as after a reduction, for a model from anywhere."""

import dataclasses
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from mor_core.analysis import decompose
from mor_core.base.arrays import entry_or_zero
from mor_core.base.errors import InputError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.certificates.dual import Certificate
from mor_core.io.certificates import (
    check_request,
    checked_certificate,
    read_certificates,
    write_certificates,
)
from mor_core.io.files import as_system, load_like
from mor_core.methods.physics import Physics
from mor_core.pipeline.bounds import free_states, with_lower_bound
from mor_core.pipeline.circuits import in_band_alone
from mor_core.pipeline.figures import with_measurement, with_passivity
from mor_core.pipeline.physics import with_physics
from mor_core.pipeline.proofs import OrderFloor, find_certificate
from mor_core.pipeline.request import Request, make_request
from mor_core.pipeline.result import GIVEN, Result
from mor_core.pipeline.search import MAX_ORDER
from mor_core.runtime.context import Progress, job
from mor_core.runtime.registry import Registry
from mor_core.runtime.resources import blas_threads_for
from mor_core.sampling.cluster import connected
from mor_core.systems import StateSpace, System
from mor_core.systems.choice import with_choices
from mor_core.verification.gauge import Candidate
from mor_core.verification.response import ResponseGauge

MAKER = "the tool that made it"
SAME_TIME = 1e-12
"""Sample times that agree to this share are the same."""


def verify(
    system: Any,
    model: Any,
    certificate: Any = None,
    *,
    channel: tuple[int, int] | None = None,
    band: Any = None,
    weight_in: Any = None,
    weight_out: Any = None,
    progress: Progress | None = None,
    config: str | os.PathLike[str] | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Result:
    """Measure a model from any tool: its error, stability and passivity, and the best possible.

    Args:
        system: what the model stands for, as for `reduce`.
        model: anything with matrices that `as_system` takes.
        certificate: a file from `save_certificate`, a `Result`, or a `Certificate`. Its bound is
            computed anew from `system`. Without one, a certificate is searched for.
        channel: (output, input), counted from 0. A model with all channels is cut down too.
        band: (low, high) in rad/s, or text such as "1MHz:2GHz".
        weight_in, weight_out: systems, samples or functions of s.
        progress: called with an activity and the share of it that is done.
        config: a file of settings, in place of `mor.toml`.
        registry: the plugins, in place of the installed ones.
        settings: any other. With `tol`, the result has `least_order` too.

    Returns:
        A result whose `method` is "given".
    """
    if idle := [name for name in ("order", "method") if settings.get(name) is not None]:
        raise InputError(f"verify reduces nothing, so {idle[0]} has no effect. Leave it out.")
    given = {"channel": channel, "band": band, "weight_in": weight_in, "weight_out": weight_out}
    with job(config=config, registry=registry, progress=progress, **given, **settings) as chosen:
        started = time.perf_counter()
        with collect_notices() as notices, connected():
            proofs = None if certificate is None else _certificates(certificate)
            request = make_request(system, dataclasses.replace(chosen, passive=False)).verified()
            request = in_band_alone(request)
            with blas_threads_for(request.system.states or 0):
                named = isinstance(model, str | os.PathLike)
                model = load_like(model, request.system) if named else as_system(model)
                result = _measured(request, _matching(model, request), proofs)
        told = tuple(dict.fromkeys(notices))
        return result.replace(seconds=time.perf_counter() - started, notices=told)


def save_certificate(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the proof of a result's lower bound, and of its least order, for `verify`.

    If the method gave no certificate, one is searched for.

    Args:
        result: from `reduce` or `verify`.
        path: a name that ends in .npz.
    """
    found, request = result.certificates, result.request
    check_request(Path(path), request.system)
    if not found:
        with job():
            stable = _stable_stand_in(result.model.state_space())
            proof = find_certificate(request.verified(), None, result.order, model=stable)
        found = (proof,) if proof else ()
    if not found:
        notify(f"No certificate was found, so {path} holds none.", Code.NOT_AVAILABLE)
    write_certificates(found, path)


def _certificates(source: Any) -> list[Certificate]:
    if isinstance(source, Result):
        return list(source.certificates)
    if isinstance(source, str | os.PathLike):
        return read_certificates(source)
    found = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, Certificate) for item in found):
        raise InputError(f"certificate is {source!r}. Give a file, a Result or a Certificate.")
    return [checked_certificate(*dataclasses.astuple(item)) for item in found]


def _matching(model: System, request: Request) -> System:
    """The model with the system's channel, sample time and ports, or a refusal."""
    system, settings = request.system, request.settings
    model = _with_signals_of(model, system)
    if settings.channel is not None and model.shape != (1, 1):
        model = model.select(*settings.channel)
    if settings.dt and not model.dt:
        model = model.with_dt(settings.dt)
    same_time = np.isclose(model.dt or 0, system.dt or 0, rtol=SAME_TIME, atol=0)
    if (
        model.shape != system.shape
        or not same_time
        or list(model.parameters) != list(system.parameters)
    ):
        raise InputError(
            f"The model is {model!r}, and the input {system!r}. They must have the same channels, "
            "parameters and sample time. Check that they are given in this order."
        )
    if not model.parameters and (model.states is None or model.large):
        raise InputError(
            f"The model, {model!r}, must be a small one with matrices. It comes after the input."
        )
    own, stated = model.ports, system.ports
    if own and stated and own != stated:
        references = own.kind == "S" and own.reference and stated.reference
        if own.kind != stated.kind or references:
            raise InputError(
                f"The model holds {own.kind} parameters with the reference {own.reference}, and "
                f"the input {stated.kind} with {stated.reference}. Convert one of them first."
            )
    return model.with_signals_of(system) if stated else model.with_dt(system.dt)


def _with_signals_of(model: System, system: System) -> System:
    """Where both have names, the model's signals are picked and ordered by those."""
    pairs = (model.output_names, system.output_names), (model.input_names, system.input_names)
    rows, columns = (
        list(wanted) if own and wanted and own != wanted and set(wanted) <= set(own) else None
        for own, wanted in pairs
    )
    return with_choices(model, columns, rows, None)


def _measured(request: Request, model: System, proofs: list[Certificate] | None) -> Result:
    blank = Result(model, GIVEN, model.states or 0, request=request)
    if model.parameters:
        return with_measurement(request, Candidate(MAKER, model, model, True), blank)
    matrices = model.state_space()
    own = decompose(matrices)
    order = len(matrices.deflated(checked=False).A)
    candidate = Candidate(MAKER, model, matrices, whole=True)
    result = with_measurement(request, candidate, blank.replace(order=order))
    result = with_passivity(result, request.passivity, thorough=True)
    result = with_physics(request.unconstrained(), Physics(), result)
    gauge, tol = request.gauge, request.settings.tol
    if tol is not None and not (result.relative_error or 0) <= tol:
        notify(f"The model does not meet the tolerance {tol:g}.", Code.REQUEST_IGNORED)
    assert isinstance(gauge, ResponseGauge)
    if (free := free_states(own, gauge.parts, order)) is None:
        notify(
            "The model does not keep the input's unstable or polynomial part as it is. The lower "
            "bound is for models that do, so none is given.",
            Code.NOT_AVAILABLE,
        )
        return result
    kept = gauge.parts.unstable.states if gauge.parts else 0
    if kept + free > order:
        result = result.replace(order=kept + free)
        notify(
            f"The model is improper. Its order counts {kept + free - order} for the polynomial "
            "part, as the bounds do.",
            Code.NOT_AVAILABLE,
        )
    searched = proofs is None
    if proofs is None:
        proof = find_certificate(request, None, kept + free, model=_stable_stand_in(matrices))
        proofs = [proof] if proof else []
    elif not any(entry_or_zero(gauge.levels(proof, free), free) for proof in proofs):
        notify("The certificate proves nothing for this input at this order.", Code.NOT_AVAILABLE)
    result = with_lower_bound(request, own.stable if kept else matrices, proofs, free, result)
    if tol is None:
        return result
    goal = tol * gauge.norm
    floor = OrderFloor(gauge, goal, min(request.system.states or MAX_ORDER, MAX_ORDER))
    if searched and not request.system.large:
        proofs += filter(None, [find_certificate(request, None, kept, tolerance=goal)])
    for proof in proofs:
        floor.raise_by(proof)
    found = dict.fromkeys(filter(None, [*result.certificates, floor.certificate]))
    return result.replace(least_order=kept + floor.states, certificates=tuple(found))


def _stable_stand_in(model: StateSpace) -> StateSpace:
    """What a search for a certificate takes its poles and its frequencies from."""
    with collect_notices():
        return decompose(model).stable
