"""A structure's projection as the stand-in for it, where it is good enough for the objective."""

from typing import NamedTuple

import numpy as np

from mor_core.analysis import Parts, decompose
from mor_core.analysis.structures import projected_parts, projection_of, structure_of
from mor_core.base.notices import collect_notices
from mor_core.frequency.objective import Objective
from mor_core.systems import StateSpace
from mor_core.verification.exact import ExactGauge

USABLE = 1e-2
"""A projection that may be off by more than this share of the norm is no guide."""
EDGE = 2.0
"""It is judged this many times beyond the edges of the band."""


class Projected(NamedTuple):
    parts: Parts
    gauge: ExactGauge
    """That of the stable part."""
    doubt: float
    """How far it may be from the structure, under the objective."""


def projected(model: StateSpace, own: Parts, objective: Objective) -> Projected | None:
    """For a structure whose parts are `own`; None for any other model."""
    if (structure := structure_of(model)) is None or own.unstable.poles.any():
        return None
    projection, (low, high) = projection_of(structure), objective.band
    w = projection.frequencies
    if not np.any(w >= low):
        return None
    parts = projected_parts(model, structure, decompose) if own.stable.large else own
    if parts.unstable.states != own.unstable.states:
        return None
    near = (w >= low / EDGE) & (w <= high * EDGE)
    doubt = float(np.max(objective.gains(w[near], projection.gaps[near]))) if near.any() else 0.0
    with collect_notices():
        gauge = ExactGauge(parts.stable, objective)
    return Projected(parts, gauge, doubt) if doubt <= USABLE * gauge.norm else None
