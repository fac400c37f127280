"""The H-infinity and H2 norms."""

import math
from typing import Any

from mor_core.analysis.decomposition import decompose
from mor_core.analysis.gramians import balance, gramian_factors, working_form
from mor_core.analysis.level_set import error_curve
from mor_core.analysis.peaks import Peak
from mor_core.base.arrays import EPS
from mor_core.base.bands import parse_band
from mor_core.base.errors import NotApplicableError
from mor_core.frequency.frame import natural_frame
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.linalg import gains, norm
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import System

CONFIRMED = 3e-8
"""The working copy stands if a refined solve at its peak agrees with it to this share."""


def hinf_norm(system: System) -> float:
    """The largest gain of a stable, proper system; infinite for any other.

        ||G|| = sup over w of the largest singular value of G(jw)

    In discrete time jw becomes exp(jw dt). The level-set iteration (Boyd and Balakrishnan, 1990;
    Bruinsma and Steinbuch, 1990) is exact to a relative 1e-7 for a dense model. For a large sparse
    one the value is an estimate: the exact norm of its low-rank balanced realisation.

    Args:
        system: a model with matrices. Unstable modes that G does not show are ignored.
    """
    with blas_threads_for(system.states or 0):
        return math.inf if decompose(system).kept.states else peak_gain(system).value


def peak_gain(system: System, band: Any = None) -> Peak:
    """The largest gain on the frequency axis and its frequency, stable or not.

        sup over w in the band of the largest singular value of G(jw)

    Exact for a dense model and an estimate for a large sparse one, as in `hinf_norm`.

    Args:
        system: a model with matrices. An improper one is refused in discrete time, or if the
            band is finite, unless it has a pole in the band.
        band: (low, high) in rad/s, or text such as "1MHz:2GHz". By default the whole axis.

    Returns:
        The named pair (value, frequency), with the frequency in rad/s. The value is infinite at a
        pole on the axis; for an improper model, so is the frequency.
    """
    edges = WHOLE_AXIS if band is None else parse_band(band)
    peak, model = _peak_gain(system, *edges), system.state_space()
    if model.large or peak.value == math.inf or model.working_copy.rounding != EPS:
        return peak
    true = system.refined_response(peak.frequency)
    if abs(gains(true.values.high)[0] - peak.value) <= CONFIRMED * peak.value:
        return peak
    return _peak_gain(model.sharpened(), *edges)


def _peak_gain(system: System, low: float, high: float) -> Peak:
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
    """The root of the impulse response's energy; infinite if that is not finite.

        ||G||^2 = trace(C P C' + D D')

    P is the controllability Gramian. The value is exact up to rounding for a dense model, and an
    estimate from a low-rank factor of P for a large sparse one.

    Args:
        system: a model with matrices. The norm is finite if it is stable and proper and, in
            continuous time, has D = 0.
    """
    parts = decompose(system)
    stable = parts.stable
    if parts.kept.states or (stable.D.any() and not stable.dt):
        return math.inf
    Lp = gramian_factors(stable if stable.large else working_form(system))[0]
    return math.hypot(norm(stable.C @ Lp), norm(stable.D))
