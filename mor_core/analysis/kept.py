"""The unstable and marginal part of a dense model, less the states that its ports do not see."""

import functools

import numpy as np
import scipy.sparse.csgraph

from mor_core.analysis.rounding import Levels, Noise, rounding_levels
from mor_core.analysis.staircase import reachable_basis
from mor_core.base.arrays import Array
from mor_core.linalg import gains, norm, real_schur, schur_eigenvalues
from mor_core.linalg.boundary import ROUNDING, Located, nilpotent_form, without_damping
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.resolvent import Resolvent
from mor_core.systems import StateSpace

CLOSE = 1e-5
"""Poles this near to each other, relative to their size, are treated together."""
SAME_RESPONSE = 1e-10
"""A blurred cluster loses states only if the response beside it stays the same to this share."""
SAME_BESIDE_THE_AXIS = 1e-2
"""The same for a cluster on the axis, whose very place is a matter of rounding."""


def minimal_pieces(
    system: StateSpace, located: Located, stable: Piece, kept: Piece, rounding: float
) -> list[Piece]:
    """Pieces whose sum is `kept` up to rounding, and which have no hidden states."""
    poles, discrete = schur_eigenvalues(located.copy.form.A), bool(system.dt)
    at_origin = poles == float(discrete)
    origin, others = kept.split(at_origin[kept.places])
    clusters = others.groups(_labels(poles - discrete, located.levels, others.places, len(poles)))
    pieces = [*clusters, origin] if len(origin.T) else clusters
    noises = rounding_levels(system, located.copy, stable, pieces, rounding)
    whole = functools.cache(lambda: _response(Piece.whole(*located.copy.form[:3])))

    def minimal(piece: Piece, noise: Noise) -> Piece:
        marginal = bool(located.marginal[piece.places].any())
        if not noise.blurred:
            return _minimal(piece, noise.total, discrete, marginal, piece is origin)
        own = poles[piece.places]
        beside = own[np.argmax(own.real)] + noise.gap / 2 * np.exp([1j, -1j])
        share = SAME_BESIDE_THE_AXIS if marginal else SAME_RESPONSE
        for levels in (noise.total, noise.computed) if marginal else (noise.computed,):
            smaller = _minimal(piece, levels, discrete, marginal, piece is origin)
            if smaller is piece or _same_response(piece, smaller, beside, whole(), share):
                return smaller
        return piece

    found = [minimal(piece, noise) for piece, noise in zip(pieces, noises)]
    if sum(len(piece.T) for piece in found[: len(clusters)]) == len(others.T):
        found[: len(clusters)] = [others]  # Parted, poles that lie close would lose digits.
    return [piece for piece in found if len(piece.T)]


def _response(piece: Piece) -> Resolvent:
    return Resolvent(piece.T, piece.B, piece.C, np.zeros((len(piece.C), piece.B.shape[1])))


def _same_response(
    piece: Piece, smaller: Piece, points: Array, whole: Resolvent, share: float
) -> bool:
    """Beside that of the whole model, or beside the terms that cancel within the piece."""
    lost = gains(_response(piece)(points) - _response(smaller)(points))
    inverses = np.linalg.inv(points[:, None, None] * np.eye(len(piece.T)) - piece.T)
    terms = gains(np.abs(piece.C) @ np.abs(inverses) @ np.abs(piece.B))
    return bool(np.all(lost <= share * (gains(whole(points)) + terms)))


def _labels(offsets: Array, levels: Array, places: Array, count: int) -> Array:
    upper, level = offsets[places].real + 1j * np.abs(offsets[places].imag), levels[places]
    reach = CLOSE * np.abs(upper) + 4 * np.minimum.outer(level, level)
    near = np.abs(np.subtract.outer(upper, upper)) <= reach
    labels = np.zeros(count, int)
    labels[places] = scipy.sparse.csgraph.connected_components(near, directed=False)[1]
    return labels


def _minimal(piece: Piece, levels: Levels, discrete: bool, marginal: bool, origin: bool) -> Piece:
    """The controllable and observable part."""
    noise, b, c = levels
    B = piece.B * (np.linalg.norm(piece.B, axis=0) > b)
    C = piece.C.T * (np.linalg.norm(piece.C, axis=1) > c)
    centre = np.trace(piece.T) / len(piece.T)
    T, Q = piece.T - centre * np.eye(len(piece.T)), np.eye(len(piece.T))
    for M, floors, flip in ((B, b, False), (C, c, True)):
        M, offset = Q.T @ M, Q.T @ T @ Q
        lengths = np.linalg.norm(M, axis=0)
        used = lengths > floors
        doubt = float(np.max(floors[used] / lengths[used], initial=0))
        directions = M[:, used] / lengths[used]
        basis = reachable_basis(
            offset.T if flip else offset, directions, noise + doubt * norm(T), doubt
        )
        Q = Q @ basis if basis.shape[1] < Q.shape[1] else Q
    if not (np.array_equal(B, piece.B) and np.array_equal(C.T, piece.C)):
        piece = piece._replace(B=B, C=C.T)
    if Q.shape[1] == len(T):
        return piece
    if origin:
        form, Z, _ = nilpotent_form(Q.T @ T @ Q, noise + ROUNDING * norm(T))
        return piece.projected(Q @ Z, np.triu(form, 1) + np.eye(len(Z)) * discrete)
    form, Z = real_schur(Q.T @ piece.T @ Q)
    return piece.projected(Q @ Z, without_damping(form, np.full(len(Z), marginal), discrete))
