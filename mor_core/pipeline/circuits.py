"""A passive circuit in a band needs no poles: its form shows that nothing has to be kept."""

import dataclasses
import math

import numpy as np

from mor_core.analysis import Parts, decompose
from mor_core.analysis.circuit import has_scattering_form
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.pipeline.request import Request
from mor_core.systems import StateSpace

MANY_STATES, MANY_PORTS = 150, 4
"""Past either, sampling is far quicker than the dense path."""
NUDGE = 1e-13
"""Floating nodes and loops of inductors are hidden poles at 0. They are moved to the left by this
share of the band."""


def in_band_alone(request: Request) -> Request:
    """With the circuit on the sparse path, where solves in the band are all that is asked of it.

    Past the band, a lossless circuit has modes that double precision cannot tell from undamped.
    """
    system, top = request.system, request.objective.band[1]
    if not (isinstance(system, StateSpace) and top < math.inf and has_scattering_form(system)):
        return request
    if system.states <= MANY_STATES and system.inputs <= MANY_PORTS and not system.large:
        with collect_notices():
            if not decompose(system).kept.states:
                return request
    return dataclasses.replace(
        request, system=system.cached(("in band", top), lambda: _sampled(system, top))
    )


def _sampled(system: StateSpace, top: float) -> StateSpace:
    model = system.replace()
    if system.pencil.is_singular_at(0.0):
        model = system.replace(A=system.A - NUDGE * top * system.pencil.at(np.inf))
    model = model.on_sparse_path()

    def parts() -> Parts:
        notify("The form of the circuit's matrices proves it passive.", Code.SOURCE_STABILITY)
        return Parts(model, StateSpace.gain(0 * model.D), np.zeros((0, *model.shape)))

    with collect_notices():
        model.cached("parts", parts)
    return model
