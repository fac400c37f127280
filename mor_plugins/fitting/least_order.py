"""A certificate for a tolerance: it rules out as many orders as it has bounds above that."""

import numpy as np

from mor_core.kit import Array, Certificate
from mor_plugins.channels.fitter import Fitter
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import first_certificate, improved, step_flops
from mor_plugins.fitting.target import Rows

FEWEST_FREQUENCIES = 4
STEPS, FLOPS = 12, 4e9
"""Lawson's steps toward each further order, and the cost of all of them."""


def order_certificate(fit: Fit, tolerance: float) -> Certificate | None:
    """From the common poles of a rough fit, with better multipliers where steps are cheap."""
    rows = fit.target.dense
    if len(np.unique(rows.frequencies[np.isfinite(rows.frequencies)])) <= FEWEST_FREQUENCIES:
        return None
    rough, rows = Fitter.of(fit.sampled).certificate(), rows.take(rows.emphasis > 0)
    poles = rough.poles
    even = Certificate(poles, rows.frequencies, np.ones(len(rows.values)))
    if STEPS * step_flops(even, rows) > FLOPS or fit.task.costly:
        return rough.replace(transposed=fit.transposed)
    counts = {c: _ruled_out(c, rows, tolerance) for c in (even, first_certificate(poles, rows))}
    best = max(counts, key=counts.__getitem__)
    return _sharpened(counts[best], best, rows, tolerance).replace(transposed=fit.transposed)


def _ruled_out(certificate: Certificate, rows: Rows, tolerance: float) -> int:
    left: Array = np.ones(len(rows.values)) if rows.left is None else rows.left
    return int(np.count_nonzero(certificate.levels(rows.values, left, rows.right) > tolerance))


def _sharpened(count: int, certificate: Certificate, rows: Rows, tolerance: float) -> Certificate:
    """Raise the first bound that is below the tolerance above it, and then the next."""
    for _ in range(int(FLOPS / STEPS / step_flops(certificate, rows))):
        bound = improved(certificate, rows, count, tolerance, STEPS)
        if bound.certificate is None or bound.level <= tolerance:
            break
        count, certificate = count + 1, bound.certificate
    return certificate
