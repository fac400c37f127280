"""Fits with many hundreds of states, where no iteration on the poles is affordable.

A Loewner model of such an order has false poles and misses some true ones. So it only proposes
poles: a least-squares numerator on all the samples gives the false ones no weight, small local
pencils at the peaks of the error add the missing ones, and balancing then drops what is not needed.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, Curve, Interpolant, Loewner, axis_points, gains
from mor_plugins.balancing.gain import at_unit_size
from mor_plugins.fitting.least_squares import FASTEST, LEAST_DAMPING, real_rows
from mor_plugins.fitting.target import Rows, Target

LARGEST_PENCIL = 3000
PENCIL_PER_STATE = 2.6
RIDGE = 1e-3
"""Partial fractions cost far less than an orthonormal basis; this makes up for their condition."""
ROUNDS = 3
PATCHES, PATCH_REACH, PATCH_SHARE = 40, 12, 0.3
"""Most local pencils in a round, their samples on each side, and their least share of the peak."""
CHUNK = 256


def oversized_model(target: Target, order: int) -> mor.StateSpace:
    """A stable fit with more states than `order`, kept for the other orders of a search."""
    known = target.source.cached(("oversized", target.span), dict[int, mor.StateSpace])
    size = min(int(PENCIL_PER_STATE * order), LARGEST_PENCIL)
    if size > max(known, default=0):
        rows = target.dense.take(np.isfinite(target.dense.frequencies))
        mor.report_progress("Loewner pencil")
        loewner = Loewner(mor.Samples(rows.frequencies, rows.values), size)
        poles, directions = _modes(loewner.interpolant(size // 2), rows)
        for rounds_left in reversed(range(ROUNDS)):
            mor.report_progress(f"Fitting {len(poles)} resonances")
            model, residual = _fitted(poles, directions, rows)
            if rounds_left:
                for more, inputs in _patches(rows, residual):
                    poles, directions = np.r_[poles, more], np.vstack([directions, inputs])
        known[size] = model
    return known[max(known)]


def _modes(form: Interpolant, rows: Rows) -> tuple[Array, Array]:
    """One pole of each pair, stable and no narrower than the samples can show, and its inputs."""
    w = rows.frequencies
    inverses, X = np.linalg.eig(form.E)
    upper = (inverses.imag >= 0) & (np.abs(inverses) > 1 / FASTEST / w[-1])
    poles = form.shift - 1 / inverses[upper].astype(complex)
    after = np.searchsorted(w, poles.imag).clip(1, len(w) - 1)
    narrowest = w[after] - w[after - 1] + LEAST_DAMPING * np.abs(poles)
    poles.real = -np.maximum(np.abs(poles.real), narrowest)
    directions = at_unit_size(np.linalg.solve(X, form.B)[upper])
    return poles, directions * (-poles.real / np.linalg.norm(directions, axis=1))[:, None]


def _patches(rows: Rows, residual: Array) -> Iterator[tuple[Array, Array]]:
    w, taken = rows.frequencies, list[int]()
    for k in Curve(w, gains(rows.weigh(residual))).maxima(PATCH_SHARE):
        if len(taken) < PATCHES and all(abs(k - other) > PATCH_REACH // 2 for other in taken):
            taken.append(k)
            near = slice(max(k - PATCH_REACH, 0), k + PATCH_REACH)
            loewner = Loewner(mor.Samples(w[near], residual[near]))
            rank = loewner.rank(PATCH_SHARE / 2 * loewner.values[0])
            yield _modes(loewner.interpolant(rank), rows)


def _fitted(poles: Array, b: Array, rows: Rows) -> tuple[mor.StateSpace, Array]:
    """The least-squares model with these poles and input directions, and its residual."""
    pair, inputs = poles.imag != 0, b.shape[1]
    chunks = [slice(k, k + CHUNK) for k in range(0, len(rows.values), CHUNK)]
    weights = rows.emphasis[:, None, None] / rows.emphasis.max()

    def functions(chunk: slice) -> Array:
        s = axis_points(rows.frequencies[chunk])[:, None, None]
        upper, lower = b.T / (s - poles), b.T.conj() / (s - poles.conj())
        unit = np.broadcast_to(np.eye(inputs), (len(s), inputs, inputs))
        return np.concatenate([(upper + lower) / 2, (upper - lower)[:, :, pair] / 2j, unit], axis=2)

    size = len(poles) + int(pair.sum()) + inputs
    normal, right = RIDGE**2 * np.eye(size), np.zeros((size, rows.values.shape[1]))
    for chunk in chunks:
        V = (weights[chunk] * functions(chunk)).reshape(-1, size)
        G = (weights[chunk] * rows.values[chunk]).swapaxes(1, 2).reshape(len(V), -1)
        V, G = real_rows(V), real_rows(G)
        normal, right = normal + V.T @ V, right + V.T @ G
    X = scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), right)
    values = np.concatenate([functions(chunk) @ X for chunk in chunks]).swapaxes(1, 2)
    # Each pair's two states side by side, which is a real Schur form.
    order = np.argsort(np.r_[np.arange(len(poles)), np.flatnonzero(pair)], kind="stable")
    blocks = [[[p.real, -p.imag], [p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    B = np.vstack([b.real, b.imag[pair]])[order]
    model = mor.StateSpace(scipy.linalg.block_diag(*blocks), B, X[order].T, X[-inputs:].T)
    return model, rows.values - values
