"""The method for a request, also for one that names none."""

import math

import numpy as np

from mor_core.analysis import decompose
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.request import Request, is_on_slow_end
from mor_core.runtime.context import current
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import SecondOrder, System
from mor_core.systems.damping import Damping


def chosen_method(request: Request) -> Reducer:
    """With its options set. Where M, D and K are to be kept, `hinf` stands for `so-hinf`."""
    settings = request.settings
    choice = settings.method or _default_method(request)
    if settings.structure == "second-order" and choice == "hinf":
        choice = "so-hinf"
    reducer: Reducer = current().registry.get("methods", choice, **settings.options_of())
    return reducer


def _default_method(request: Request) -> str:
    if request.system.parameters:
        return "param-prd"
    if request.settings.structure == "second-order":
        return _structured_method(request.system)
    with collect_notices(), blas_threads_for(request.system.states or 0):
        if not _drops_undamped_modes(request):
            return "hinf"
    text = (
        "The model is undamped, so any mode that is dropped makes the error infinite at its "
        "frequency. The lowest modes are kept, by lowest-modes."
    )
    if request.objective.band[1] == math.inf:
        text += " Give a band below the others, or add damping, to get a finite error."
    notify(text, Code.PART_KEPT)
    return "lowest-modes"


def _structured_method(structure: System) -> str:
    if not isinstance(structure, SecondOrder) or structure.law != Damping():
        return "so-hinf"
    notify(
        "The structure is undamped, so any mode that is dropped makes the error infinite at its "
        "frequency. The lowest modes are kept, by so-modal. Give a damping, as with --damping 2%, "
        "to get the best fit and a finite error.",
        Code.PART_KEPT,
    )
    return "so-modal"


def _drops_undamped_modes(request: Request) -> bool:
    """Whether nothing is damped, and the order, or a tolerance in a band, leaves some modes out."""
    system, order = request.system, request.settings.order
    if system.states is None or system.large or (system.ports and system.ports.kind == "S"):
        return False
    if order is None and request.objective.band[1] == math.inf:
        return False
    parts = request.gauge.parts if is_on_slow_end(request) else decompose(system)
    assert parts is not None
    if parts.stable.states or not (oscillating := np.count_nonzero(parts.axis_frequencies)):
        return False
    if order is None:
        return request.gauge.norm > 0
    return bool(parts.unstable.states - oscillating < order < parts.unstable.states)
