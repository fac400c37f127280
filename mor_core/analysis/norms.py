"""The H-infinity and H2 norms."""

from __future__ import annotations

import math
from typing import Any

from mor_core.analysis.decomposition import decompose
from mor_core.analysis.gramians import balance, gramian_factors, working_form
from mor_core.analysis.level_set import error_curve
from mor_core.analysis.peaks import Peak
from mor_core.base.bands import parse_band
from mor_core.base.errors import NotApplicableError
from mor_core.frequency.frame import natural_frame
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.linalg import norm
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import System


def hinf_norm(system: System) -> float:
    """The largest gain of a stable, proper system; infinite for any other.

    Exact to a relative 1e-7 for a dense model. For a large sparse one it is an estimate: the exact
    norm of its low-rank balanced realisation.
    """
    with blas_threads_for(getattr(system, "states", 0)):
        return math.inf if decompose(system).kept.states else peak_gain(system).value


def peak_gain(system: System, band: Any = None) -> Peak:
    """The largest gain on the frequency axis and its frequency in rad/s, stable or not."""
    low, high = WHOLE_AXIS if band is None else parse_band(band)
    parts = decompose(system)
    dt = parts.stable.dt
    for frequency in parts.axis_frequencies:
        if low <= frequency <= high:
            return Peak(math.inf, float(frequency))
    if len(parts.polynomial):
        if high == math.inf and not dt:
            return Peak(math.inf, math.inf)
        raise NotApplicableError(
            "The exact peak gain needs a proper model, and this one has a polynomial part. "
            "Evaluate its response on a grid, or pass decompose(system).stable."
        )
    model = parts.stable
    if model.large:
        model = balance(model).realisation()
    if parts.unstable.states:
        model = model + parts.unstable
    frame = natural_frame(model)
    objective = Objective((low, high)).in_frame(frame)
    working = frame.forward(model)
    peak = working.cached(
        ("peak", objective.band), lambda: error_curve(working, None, objective).peak
    )
    return Peak(peak.value, float(frame.source_frequency(peak.frequency)))


def h2_norm(system: System) -> float:
    """The root of the impulse response's energy; infinite if that is not finite."""
    parts = decompose(system)
    stable = parts.stable
    if parts.kept.states or (stable.D.any() and not stable.dt):
        return math.inf
    Lp = gramian_factors(stable if stable.large else working_form(system))[0]
    return math.hypot(norm(stable.C @ Lp), norm(stable.D))
