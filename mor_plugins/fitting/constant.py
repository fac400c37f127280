"""The best model without states, which no result should be worse than."""

import copy

import numpy as np

import mor_core as mor
from mor_core.kit import Array, gains
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.fit import Fit

STEPS = 12
"""Most cone programs for the constant. The problem is convex, so they only add frequencies."""


def best_constant(fit: Fit, start: mor.StateSpace) -> mor.StateSpace:
    """The best one under the constraints, from one that meets them. It costs the fit no effort."""
    own = copy.copy(fit)
    own.effort, own.steps = STEPS, 0
    descent = Descent(own, start, move_poles=False)
    descent.run()
    descent.settle()
    return descent.model


def constant_floor(fit: Fit) -> float:
    """An error that no constant beats: it is real, and cannot be near two distant values."""
    rows = fit.target.dense
    weights = np.ones(len(rows.values))
    if rows.left is not None:
        weights = weights * _least_gains(rows.left)
    if rows.right is not None:
        weights = weights * _least_gains(rows.right.swapaxes(1, 2))
    k = np.argmax(weights * gains(rows.values))
    if not weights[k]:
        return 0.0
    apart = gains(rows.values - rows.values[k]) * weights * (weights[k] / (weights + weights[k]))
    return float(max(apart.max(), (weights * gains(rows.values.imag)).max()))


def _least_gains(W: Array) -> Array:
    if W.shape[1] < W.shape[2]:
        return np.zeros(len(W))
    return np.asarray(np.linalg.svd(W, compute_uv=False)[:, -1])
