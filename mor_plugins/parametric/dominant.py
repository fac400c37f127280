"""Pulling the dominant poles and zeros out before the fit (thesis, Algorithms 5.3 and 6.3)."""

import functools

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, Chebyshev, DominantPart, gains
from mor_plugins.fitting.least_squares import LIGHT, spread_poles, vector_fit
from mor_plugins.parametric.data import Data
from mor_plugins.parametric.selection import most_degrees, neighbours

SPARE_STATES = 4
"""Each point is fitted with this many more states than the order, so that its poles are true."""
RELOCATIONS = 15
BUTTERWORTH_ORDER, STOP_BAND = 2, 1e6
"""The low-pass weight has this order, and is flat past that multiple of its corner."""
WORTHWHILE, EXACT = 0.9, 1e-9
"""Other terms must cut the error at left-out points by this factor, and by more than that."""
LEAST_FREEDOM = 1e-6
"""With less, one point alone decides a coefficient, and cannot be left out."""
FAINT = 1e-4
"""A peak or trough below this strength comes from the spare states, and is not in the data."""


def identify(data: Data, box: Array, order: int, pairs: int, zeros: int) -> DominantPart:
    """Fit each point on its own, then the dominant frequencies and dampings over the parameters."""
    found = []
    for index in range(len(data.points)):
        mor.report_progress("Identifying dominant poles", index / len(data.points))
        rows = data.response(index)
        states = min(order + SPARE_STATES, len(rows.values) - 1)
        first = spread_poles(*data.span(), states, LIGHT)
        found.append(_sections(vector_fit(first, rows, RELOCATIONS), data.span(), pairs, zeros))
    values = np.reshape(found, (len(found), -1))
    terms, limits = Chebyshev.over(box), most_degrees(data.points)
    error = functools.partial(_left_out, data=data, values=values)
    while True:
        better = min(neighbours(terms, limits, True), key=error, default=terms)
        if not error(better) < WORTHWHILE * error(terms):
            break
        terms = better
    coefficients = np.linalg.lstsq(terms(data.points), values)[0]
    return DominantPart(terms, coefficients.reshape(len(terms), pairs, 4))


def formulated(data: Data, part: DominantPart, formulation: str) -> Data:
    """The rows on which the rest is fitted: G / Gd, under the weight of one of the four forms."""
    points, w = data.points[data.group], data.rows.frequencies
    factor = part.response(points, w)
    weights = np.abs(factor) if formulation in ("II", "IV") else np.ones(len(w))
    if formulation in ("III", "IV"):
        ratio = np.minimum(w / part.sections(points)[0].min(axis=1), STOP_BAND)
        weights = weights / np.sqrt(1 + ratio ** (2 * BUTTERWORTH_ORDER))
    return data.scaled(1 / factor, weights)


def _left_out(terms: Chebyshev, data: Data, values: Array) -> float:
    """The root mean square error when each point in turn is left out of a least-squares fit."""
    Q = scipy.linalg.orth(terms(data.points))
    freedom = 1 - np.sum(Q * Q, axis=1, keepdims=True)
    if Q.shape[1] < len(terms) or freedom.min() < LEAST_FREEDOM:
        return np.inf
    return float(np.linalg.norm((values - Q @ (Q.T @ values)) / freedom)) + EXACT


def _sections(model: mor.StateSpace, span: tuple[float, float], pairs: int, zeros: int) -> Array:
    poles, X = np.linalg.eig(model.A)
    residues = (model.C @ X).T[:, :, None] * np.linalg.solve(X, model.B)[:, None]
    heights = gains(residues) / np.abs(poles.real)
    chosen = _strongest(poles, heights / (heights.max() or 1.0), span, pairs, "pole")
    sections = np.column_stack([np.log(np.abs(chosen)), np.log(-chosen.real / np.abs(chosen))])
    sections = np.column_stack([sections, sections[:, 0], np.ones(pairs)])
    if zeros:
        if model.shape != (1, 1):
            raise mor.NotApplicableError("Dominant zeros need one channel. Set dominant_zeros=0.")
        pencil = np.block([[model.A, model.B], [model.C, model.D]])
        roots = scipy.linalg.eigvals(pencil, np.diag(np.r_[np.ones(model.states), 0]))
        roots = roots[np.isfinite(roots)]
        # A zero that all but cancels a pole leaves no trough.
        clearance = np.minimum(np.abs(roots[:, None] - poles).min(axis=1), np.abs(roots))
        troughs = _strongest(roots, clearance / (np.abs(roots.real) + 1e-12), span, zeros, "zero")
        sections[:zeros, 2] = np.log(np.abs(troughs))
        sections[:zeros, 3] = -troughs.real / np.abs(troughs)
    return sections


def _strongest(
    roots: Array, strengths: Array, span: tuple[float, float], count: int, noun: str
) -> Array:
    in_band = (roots.imag > span[0] / 2) & (roots.imag < 2 * span[1])
    resonant = in_band & (roots.imag > np.abs(roots.real)) & (strengths > FAINT)
    if np.count_nonzero(resonant) < count:
        raise mor.NotApplicableError(
            f"At one point the response has only {np.count_nonzero(resonant)} resonant {noun} "
            f"pair(s) in its band, not {count}. Ask for fewer dominant {noun}s."
        )
    chosen = roots[resonant][np.argsort(-strengths[resonant])[:count]]
    return np.asarray(chosen[np.argsort(chosen.imag)])
