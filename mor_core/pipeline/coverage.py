"""Whether a tolerance covers the resonances, when something far slower sets the norm."""

import numpy as np

from mor_core.analysis import Curve
from mor_core.base.notices import Code, Notice, share, warning
from mor_core.pipeline.result import Result
from mor_core.verification.response import ResponseGauge

GAP = 10.0
"""Resonances this many times faster than the peak before them are dynamics of another kind."""
UNCOVERED = 2.0
"""They are not covered if, beside their own height, the error is this many times the tolerance."""
PROMINENCE = 1.5
"""A resonance stands this much above the lowest gain between it and the peak before."""
NOISE = 1e-13
"""Peaks below this share of the norm are rounding, as in the stop band of a filter."""


def uncovered_resonances(result: Result, gauge: ResponseGauge, tol: float) -> Notice | None:
    """A warning if rigid or suspension modes, say, make the tolerance too loose for the others."""
    ports = result.request.system.ports
    if ports and ports.kind == "S":  # Its natural scale is 1, whatever its peaks.
        return None
    curve = gauge.gain_curve
    peaks = _resonances(curve)
    w = curve.frequencies[peaks]
    gaps = np.flatnonzero(w[1:] > GAP * w[:-1])
    if not len(gaps) or result.error is None:
        return None
    later = peaks[gaps[0] + 1 :]
    height = float(curve.values[later].max())
    if result.error <= UNCOVERED * tol * height or height <= NOISE * gauge.norm:
        return None
    first = float(gauge.frame.source_frequency(curve.frequencies[later[0]]))
    text = (
        f"tol is relative to a slow peak, {gauge.norm / height:.3g} times as high as the "
        f"resonances from {first:.4g} rad/s up. The error is {share(result.error / height)} of "
        f"the highest of those. If they matter, give a band that starts near {first / 3:.2g} "
        f"rad/s, or tol={tol * height / gauge.norm:.2g}."
    )
    return warning(text, Code.TOLERANCE_LOOSE)


def _resonances(curve: Curve) -> list[int]:
    """The highest peak, and the prominent ones above it in frequency."""
    peaks = [int(np.argmax(curve.values))]
    for k in np.sort(curve.maxima()):
        inner = peaks[-1] < k < len(curve.values) - 1
        if inner and curve.values[k] > PROMINENCE * curve.values[peaks[-1] : k].min():
            peaks.append(int(k))
    return peaks
