"""A certificate for a tolerance: it rules out as many orders as it has bounds above that."""

import numpy as np

from mor_core.kit import Array, Certificate, looks_like_noise, norm
from mor_plugins.fitting import starts
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import first_certificate, improved, step_flops
from mor_plugins.fitting.least_squares import LIGHT, vector_fit
from mor_plugins.fitting.target import Rows

FEWEST_POLES, GROWTH, RELOCATIONS = 4, 1.5, 3
"""Rough fits with common poles grow from this size by this factor."""
FEWEST_ROWS, ROWS_PER_POLE = 1000, 6
MOST_FLOPS = 3e11
"""No fit is tried whose certificate would cost more to check."""
WORTHWHILE = 0.7
"""A fit that leaves noise is the last, unless it cut the error by this factor."""
STEPS, FLOPS = 12, 4e9
"""Lawson's steps toward each further order, and the cost of all of them."""


def order_certificate(fit: Fit, tolerance: float) -> Certificate | None:
    """From the poles of ever larger rough fits, for as long as that rules out more orders."""
    best: tuple[int, Certificate, Rows] | None = None
    size, previous = max(fit.task.order, FEWEST_POLES), np.inf
    dense = fit.target.dense.take(fit.target.dense.emphasis > 0)
    while size < len(dense.values):
        rows = dense.take(
            np.arange(
                0,
                len(dense.values),
                len(dense.values) // max(FEWEST_ROWS, ROWS_PER_POLE * size) or 1,
            )
        )
        poles = starts.spread(fit, size, LIGHT)
        if step_flops(first_certificate(poles, rows), rows) > MOST_FLOPS:
            break
        try:
            model = vector_fit(poles, rows, RELOCATIONS)
        except np.linalg.LinAlgError:
            break
        start = first_certificate(model.poles, rows)
        tried = start, start.replace(multipliers=np.ones(len(rows.values)))
        count, certificate = max(((_ruled_out(c, rows, tolerance), c) for c in tried), key=_first)
        if best and 0 < best[0] >= count:
            break
        best = count, certificate, rows
        misfit = rows.weigh(
            rows.values - model.response(rows.frequencies).reshape(rows.values.shape)
        )
        in_noise = norm(misfit) / len(misfit) ** 0.5 > WORTHWHILE * previous and looks_like_noise(
            misfit
        )
        if np.linalg.norm(misfit, 2, axis=(1, 2)).max() <= tolerance or in_noise:
            break
        size, previous = int(GROWTH * size), norm(misfit) / len(misfit) ** 0.5
    return best and _sharpened(*best, tolerance).replace(transposed=fit.transposed)


def _first(pair: tuple[int, Certificate]) -> int:
    return pair[0]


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
