"""How closely the working copy of a dense model follows the model as it was given."""

import numpy as np

from mor_core.analysis import Parts
from mor_core.base.arrays import Array
from mor_core.frequency.frame import Frame
from mor_core.frequency.objective import Objective
from mor_core.systems import System

SHARPEST = 4
"""The resonances at which a copy is checked: those with the least damping."""
MOST_DECADES = 24
KEPT_ROUNDING = 1e-11
"""Beside a pole on the axis or at infinity, this share of its term is its own rounding."""
CLEARANCE = 1e-3
"""No check is made nearer to a pole on the axis than this share of it, or of the slowest one."""


def checkpoints(poles: Array, band: tuple[float, float]) -> Array:
    """The lower edge, a frequency in each decade of the poles, and the sharpest resonances."""
    low, high = band
    poles = poles[np.isfinite(poles) & (poles != 0)]
    sizes = np.abs(poles)
    spread = np.zeros(0)
    if len(sizes):
        count = min(int(np.log10(sizes.max() / sizes.min())) + 2, MOST_DECADES)
        spread = np.geomspace(sizes.min(), sizes.max(), count)
    upper = poles[poles.imag > np.abs(poles.real)]
    sharpest = upper[np.argsort(np.abs(upper.real / upper))[:SHARPEST]].imag
    return np.unique(np.clip(np.r_[low, spread, sharpest], low, high))


def misfit(system: System, parts: Parts, frame: Frame, objective: Objective, w: Array) -> float:
    """The largest weighted distance between the system and its parts at working frequencies w.

    It includes the error of the solves, and is infinite where they do not converge. It leaves out
    the rounding of the poles on the axis and at infinity, since those are kept and so cancel.
    """
    unbounded = len(parts.marginal) or len(parts.polynomial) or parts.hidden
    if unbounded:
        slowest = np.abs(frame.forward(parts.stable).poles).min(initial=np.inf)
        w = w[np.isfinite(w) & (w > CLEARANCE * slowest)]
        for pole in frame.frequency(parts.axis_frequencies):
            w = w[np.abs(w - pole) > CLEARANCE * w]
    if not len(w):
        return 0.0
    source = frame.source_frequency(w)
    true, errors = system.refined_response(source)
    if not np.isfinite(errors).all():
        return np.inf
    kept = parts.kept.response(source) if parts.kept.states else 0 * true.high
    total = frame.forward(parts.stable).response(w) + kept
    gaps = objective.gains(w, (true - total).high) + objective.gains(w, errors)
    if unbounded:
        gaps -= KEPT_ROUNDING * objective.gains(w, kept)
    if parts.moved:
        gaps -= objective.gains(w, system.state_space().response(source) - total)
    return float(gaps.max(initial=0))
