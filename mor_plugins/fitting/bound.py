"""The search for a dual certificate, by Lawson's iteration on its multipliers."""

from typing import NamedTuple

import numpy as np

from mor_core.kit import Array, Certificate, RationalBasis, spectrum
from mor_plugins.balancing.gain import gain_unit
from mor_plugins.fitting.descent import Candidate
from mor_plugins.fitting.fit import Fit

NODES = 100
ITERATIONS, FLOPS = (10, 120), 1.5e10
"""Large problems get fewer iterations within this range, so that they cost no more than that."""
CLOSE, WINDOW = 2e-3, 15
"""The search ends this near to the model's error, or once WINDOW iterations gain a tenth of it."""
UPDATE_RANGE, LEAST_SHARE = (0.2, 3), 1e-9
"""Limits on one update of a multiplier's square, and on its size beside the largest."""
SOFTNESS = 30
"""Singular values near the smallest share the update, with weights (smallest / value)^SOFTNESS."""


class LowerBound(NamedTuple):
    level: float = 0.0
    certificate: Certificate | None = None


def can_bound(fit: Fit) -> bool:
    """Certificates need one input or one output, and a scalar weight."""
    shape, weights = fit.target.shape, fit.task.objective.weights
    scalar = shape == (1, 1) or all(weight.shape == (1, 1) for weight in weights)
    return fit.task.certify and min(shape) == 1 and scalar


def lower_bound(fit: Fit, near: Candidate) -> LowerBound:
    """The best certificate found in the basis of a good model, on the peaks of its error."""
    target, poles = fit.target, near.model.poles
    spare = -np.geomspace(0.5, 2, fit.task.order - len(poles))
    basis = RationalBasis.from_poles(np.concatenate([poles, spare]))
    density = max(4, NODES // max(basis.states, 1))
    rows = target.active(basis, near.curve, np.zeros(0), density)
    if 2 * len(rows.values) <= basis.size or near.error <= target.negligible:
        return LowerBound()
    V, G = basis(rows.frequencies)[:, :, 0], rows.values.reshape(len(rows.values), -1)
    gain, emphasis = gain_unit(np.abs(G).max()), gain_unit(rows.emphasis.max())
    G, weights, error = G / gain, rows.emphasis / emphasis, near.error / gain / emphasis
    unit = 1 / np.sum(np.abs(V) ** 2, axis=1)
    shares: Array = np.ones(len(V))
    best, levels = shares, [0.0]
    for _ in range(int(np.clip(FLOPS / (12 * G.size * basis.size**2), *ITERATIONS))):
        try:
            values, d, residuals, _ = spectrum(V, G, weights, shares * unit, count=6)
        except np.linalg.LinAlgError:
            break
        best = shares if values[0] > levels[-1] else best
        levels.append(max(levels[-1], float(values[0])))
        stalled = len(levels) > 2 * WINDOW and levels[-1] < (1 + CLOSE / 10) * levels[-WINDOW]
        if stalled or not 0 < values[0] < (1 - CLOSE) * error:
            break
        mix = (values[0] / values) ** SOFTNESS
        misfit = (np.abs(residuals) ** 2).sum(axis=0) @ (mix / values**2)
        ratios = misfit / (np.abs(d) ** 2 @ mix + 1e-300)
        shares = shares * np.sqrt(ratios.clip(*UPDATE_RANGE))
        shares = np.maximum(shares / shares.max(), LEAST_SHARE)
    certificate = Certificate(basis.poles, rows.frequencies, best * unit)
    return LowerBound(certificate.level(rows.values, weights), certificate)
