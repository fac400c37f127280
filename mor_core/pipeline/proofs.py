"""Asking a plugin for certificates, and the bounds that the core gets from them."""

from collections.abc import Callable

import numpy as np

from mor_core.analysis import violations
from mor_core.base.errors import MorError, UnmetError
from mor_core.base.notices import collect_notices
from mor_core.certificates.dual import Certificate
from mor_core.linalg import gains
from mor_core.methods.reducer import Reducer, Reduction
from mor_core.pipeline.prepare import prepare
from mor_core.pipeline.request import Request
from mor_core.runtime.context import current, report_progress
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import Samples, StateSpace
from mor_core.verification.exact import ExactGauge
from mor_core.verification.response import ResponseGauge

USUAL_PROVER = "hinf"
MARGIN = 1e-9
"""The share of the norm by which an error that no order avoids must exceed the tolerance."""


def find_certificate(
    request: Request,
    reducer: Reducer | None,
    order: int,
    *,
    model: StateSpace | None = None,
    tolerance: float | None = None,
) -> Certificate | None:
    """By the method's `prove` if it has one. For a stable model's order, or for a tolerance."""
    if request.objective.entries:
        return None
    registry = current().registry
    if reducer is None or type(reducer).prove is Reducer.prove:
        if USUAL_PROVER not in registry.classes("methods"):
            return None
        reducer = registry.get("methods", USUAL_PROVER)
    assert reducer is not None
    report_progress("Proving a lower bound")
    try:
        with collect_notices(), blas_threads_for(order):
            prepared = prepare(request.unconstrained(), reducer.capabilities, order, tolerance)
            task = prepared.task
            adopted = None if model is None else task.adopt(model)
            nothing = StateSpace.gain(np.zeros(task.system.shape), task.system.dt)
            found = Reduction(nothing, certificate=reducer.prove(task, adopted))
            return prepared.restore(found)[0].certificate
    except (MorError, np.linalg.LinAlgError):  # No bound is no reason to lose the model.
        return None


class OrderFloor:
    """The fewest states, beside those that are kept, with which an error of `goal` is possible."""

    def __init__(self, gauge: ResponseGauge, goal: float, most: int) -> None:
        self._gauge, self._goal = gauge, goal
        self.states = next((k for k in range(most) if gauge.floor(k) <= goal), most)
        self.certificate: Certificate | None = None
        self.saturated = False
        """Whether the certificate rules out all the orders that it covers, as noise makes it do."""

    def raise_by(self, certificate: Certificate) -> None:
        above = self._gauge.levels(certificate, self.states) > self._goal
        if (count := int(np.count_nonzero(above))) > self.states:
            self.states, self.certificate, self.saturated = count, certificate, bool(above.all())


def refuse_if_out_of_reach(
    request: Request, gauge: ResponseGauge, tol: float, advice: Callable[[float], str]
) -> None:
    """Some errors no order avoids: where the response is not that of a real or a passive model.

    `advice` turns that relative error into a sentence on what tolerance to ask for.
    """
    objective = request.objective
    if objective.entries or any(weight.shape != (1, 1) for weight in objective.weights):
        return
    sampled = isinstance(request.system, Samples)
    if not (sampled or (isinstance(gauge, ExactGauge) and not gauge.parts.kept.states)):
        return
    w = gauge.gain_curve.frequencies
    G = gauge.values(w)
    assert G is not None
    twice = np.r_[gains(np.diff(G, axis=0)) / 2 * (w[1:] == w[:-1]), 0]
    faults = [
        (
            "is not real, as that of every model is there",
            gains(G.imag) * ((w == 0) | np.isinf(w)),
            "",
        ),
        ("is given twice, with different values", twice, ""),
    ]
    if request.passivity:
        fault = f"is not {request.passivity}, as the model is to be"
        faults.append((fault, violations(G, request.passivity), ", or leave out passive"))
    if sampled and request.settings.reciprocal is True and G.shape[1] == G.shape[2]:
        fault = "is not reciprocal, as the model is to be"
        faults.append((fault, gains(G - G.mT) / 2, ", or leave out reciprocal"))
    emphasis = gauge.objective.gains(w, np.ones((len(w), 1, 1)))
    for fault, distances, remedy in faults:
        k = int(np.argmax(emphasis * distances))
        if (least := emphasis[k] * distances[k] - gauge.slack) > (tol + MARGIN) * gauge.norm:
            raise UnmetError(
                f"The tolerance {tol:g} is out of reach at any order. At "
                f"{gauge.frame.source_frequency(w[k]):.6g} rad/s the response {fault}, which "
                f"leaves a relative error of at least {least / gauge.norm:.3g}. Ask for a larger "
                f"tol, or give a band without that frequency{remedy}." + advice(least / gauge.norm)
            )
