"""The gain at zero frequency, beside integrators too."""

import numpy as np

from mor_core.analysis.decomposition import decompose, schur_form, separate
from mor_core.base.arrays import Array
from mor_core.linalg.extended import Extended
from mor_core.systems import StateSpace, System

CANCELLED = 1e-11
"""A coefficient this small beside the terms that were summed to give it is zero."""
RADIUS, HALF_CIRCLE = 0.25, 14
"""The circle about DC, as a share of the way to the next pole, and the points on half of it."""


def dc_gain(system: System) -> Array:
    """The gain at zero frequency: G(0), or G(1) in discrete time.

    It is exact up to rounding, by a refined solve. If the model has a pole there, up to the
    rounding of its entries, the channels that see the pole are infinite, with their sign.

    Args:
        system: a model with matrices, stable or not.

    Returns:
        A real matrix of shape (outputs, inputs).
    """
    model = system.state_space()
    point = 1.0 if model.dt else 0.0
    parts = decompose(model) if model.states and model.pencil.is_singular_at(point) else None
    if parts is None or not (parts.hidden or np.any(parts.axis_frequencies == 0)):
        return np.asarray(system.refined_response(0.0).values.high[0].real)
    unstable, count = schur_form(parts.unstable), np.count_nonzero(parts.axis_frequencies == 0)
    nearest = np.argsort(np.abs(unstable.poles - point), kind="stable")[:count]
    growing, finite, _ = separate(unstable, np.isin(np.arange(unstable.states), nearest))
    if model.large:
        gain = parts.stable.solve_at(point).real + finite.solve_at(point).real
        gain = gain + (parts.polynomial.sum(axis=0) if model.dt else 0)
    else:
        others = np.abs(np.r_[parts.stable.poles, finite.poles] - point)
        gain = _constant_term(model, point, RADIUS * (others.min() if len(others) else 1.0))
    return _with_infinities(gain, growing)


def _constant_term(model: StateSpace, centre: float, radius: float) -> Array:
    """That of the Laurent series, which is the mean over a circle, by Cauchy's formula."""
    angles = np.pi * (np.arange(HALF_CIRCLE) + 0.5) / HALF_CIRCLE
    points = [Extended(complex(centre)) + radius * np.exp(1j * angle) for angle in angles]
    values = [model.refined_value(point).values.high.real for point in points]
    return np.asarray(np.mean(values, axis=0))


def _with_infinities(gain: Array, growing: StateSpace) -> Array:
    """The highest power of 1 / s that a channel has gives its sign."""
    N, X = np.triu(growing.A, 1), growing.B
    terms = np.ones((growing.states, 1)) * np.abs(X).max(axis=0, initial=0)
    for _ in range(growing.states):
        coefficient = growing.C @ X
        seen = np.abs(coefficient) > CANCELLED * (np.abs(growing.C) @ terms)
        gain = np.where(seen, np.copysign(np.inf, coefficient), gain)
        X, terms = N @ X, np.abs(N) @ terms
    return gain
