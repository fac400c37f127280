"""Choosing each parameter's degree and scale, and the smoothing, on points left out of the fit.

Candidates are ranked by a linearised least-squares fit, which costs a thousandth of the real one.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, Chebyshev, RationalBasis, Terms
from mor_plugins.fitting.least_squares import real_rows, solved
from mor_plugins.parametric.data import Data

FOLDS = 4
MOST_DEGREE = 8
MOST_ROWS = 1000
DECAY = 3.0
DENOMINATOR_SHARE = 0.2
"""The denominator's weight in the penalty; it is the one that must follow the resonances."""
WORTHWHILE = 0.93
"""A candidate must cut the error on unseen points by this factor."""
EXACT = 1e-8
"""Relative errors below this count as equal."""
REWEIGHTINGS, LEAST_DENOMINATOR = 3, 1e-6
"""The rows are divided this often by the last denominator, kept above that share of its peak."""
DENOMINATOR_RCOND, NUMERATOR_RCOND = 1e-10, 1e-12


def folds(points: Array) -> list[Array]:
    """Masks of points to leave out in turn. Corners stay in, so that nothing is extrapolated."""
    edge = (points == points.min(axis=0)) | (points == points.max(axis=0))
    inner = np.flatnonzero(~edge.all(axis=1))
    # Summing the ranks with different strides spreads each fold over a grid's rows and columns.
    ranks = np.transpose([np.unique(column, return_inverse=True)[1] for column in points[inner].T])
    labels = ranks @ (1 + np.arange(points.shape[1]) % (FOLDS - 1)) % FOLDS if len(inner) else inner
    return [np.isin(np.arange(len(points)), inner[labels == label]) for label in np.unique(labels)]


def most_degrees(points: Array) -> list[int]:
    """One below interpolation, for a fit through every value shows nothing of what lies between."""
    counts = [len(np.unique(column)) for column in points.T]
    return [min(count - 1 if count <= 3 else count - 2, MOST_DEGREE) for count in counts]


class Choice(NamedTuple):
    terms: Chebyshev
    smoothing: float


def roughness(terms: Terms) -> Array:
    """Each term's weight in the penalty. A smooth function's coefficients fall this fast."""
    if not isinstance(terms, Chebyshev):
        return np.zeros(len(terms))
    total = np.sum(np.indices([degree + 1 for degree in terms.degrees]), axis=0).ravel()
    return np.where(total > 0, DECAY**total, 0.0)


def choose(
    splits: list[tuple[Data, Data]],
    basis: RationalBasis,
    first: Choice,
    variants: Callable[[Choice], Iterator[Choice]],
    moving_poles: bool,
    two_sided: bool,
) -> Choice:
    """A greedy descent from `first` through its `variants`, on the mean error over the splits."""
    scores: dict[tuple[object, ...], float] = {}

    def score(choice: Choice) -> float:
        key = choice.terms.degrees, choice.terms.logarithmic, f"{choice.smoothing:.3g}"
        if key not in scores:
            mor.report_progress(f"Trying degrees {choice.terms.degrees}")
            errors = [_unseen_error(*s, basis, choice, moving_poles, two_sided) for s in splits]
            scores[key] = float(np.mean(errors))
        return scores[key] + EXACT * splits[0][0].size

    best = first
    while options := [other for other in variants(best) if score(other) < WORTHWHILE * score(best)]:
        best = min(options, key=score)
    return best


def neighbours(terms: Chebyshev, limits: list[int], scales: bool) -> Iterator[Chebyshev]:
    """One degree up by one or two, all up by one, or one scale changed."""
    count, highest = len(limits), np.maximum(limits, terms.degrees)
    for step in (*np.eye(count, dtype=int), *2 * np.eye(count, dtype=int), np.ones(count, int)):
        degrees = tuple(np.minimum(np.add(terms.degrees, step), highest).tolist())
        if degrees != terms.degrees:
            yield dataclasses.replace(terms, degrees=degrees)
    for k in np.flatnonzero(terms.box[:, 0] > 0) if scales else ():
        flipped = tuple(bool(log != (j == k)) for j, log in enumerate(terms.logarithmic))
        yield dataclasses.replace(terms, logarithmic=flipped)


def _unseen_error(
    training: Data,
    unseen: Data,
    basis: RationalBasis,
    choice: Choice,
    moving_poles: bool,
    two_sided: bool,
) -> float:
    terms = choice.terms
    if (stride := len(training.group) // MOST_ROWS + 1) > 1:
        training = training.take(np.arange(0, len(training.group), stride))

    def functions(data: Data) -> tuple[Array, Array, Array]:
        V, T = basis(data.rows.frequencies)[:, :, 0], terms(data.points)[data.group][:, :, None]
        # a = q q~ is real, and needs about twice the degree of q in each parameter.
        top, bottom = (np.hstack([V, V[:, :-1].conj()]), V.real) if two_sided else (V, V)
        above, below = ((T * U[:, None]).reshape(len(V), -1) for U in (top, bottom))
        return above, below if moving_poles else bottom, data.rows.values.reshape(len(V), -1)

    def penalty_on(U: Array) -> Array:
        weights = np.repeat(roughness(terms), U.shape[1] // len(terms))
        return np.asarray(choice.smoothing * np.sqrt(len(U)) * np.diag(weights))

    above, below, G = functions(training)
    d, mean = np.ones(len(G)), below.real.mean(axis=0)
    free, c = scipy.linalg.null_space(mean[None]), mean / (mean @ mean)
    penalty = penalty_on(above)
    peak = np.abs(G).max() or 1.0
    for _ in range(REWEIGHTINGS):
        weights = (training.rows.emphasis * peak / (training.size or 1.0) / np.abs(d))[:, None]
        stacked = np.vstack([real_rows(weights * above), penalty])
        Q, R = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
        products = real_rows(weights * G.T[:, :, None] / peak * below)
        products = np.pad(products, ((0, 0), (0, len(penalty)), (0, 0)))
        inside = Q.T @ products
        M = (products - Q @ inside).reshape(-1, len(c))
        M = np.vstack([M, DENOMINATOR_SHARE * penalty_on(below)]) if moving_poles else M
        if free.size:
            c = c - free @ solved(M @ free, M @ c, DENOMINATOR_RCOND)
        d = below @ c
        d = np.maximum(np.abs(d), LEAST_DENOMINATOR * np.abs(d).max())
    numerators = peak * solved(R, (inside @ c).T, NUMERATOR_RCOND)
    above, below, G = functions(unseen)
    d = below @ c
    misfit = np.linalg.norm(G * d[:, None] - above @ numerators, axis=1)
    errors = misfit / np.maximum(np.abs(d), 1e-300)
    return float((errors * unseen.rows.emphasis).max())
