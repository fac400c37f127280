"""The unstable and marginal part of a dense model, less the states that its ports do not see.

Each cluster of poles is judged against its own rounding level. To first order, errors dA and dB
change its input matrix by W'(dB + dA x), where x is the state of all other poles at the cluster.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from mor_core.analysis.staircase import reachable_basis
from mor_core.base.arrays import EPS, Array, Matrix
from mor_core.linalg import norm, real_schur, reverse, schur_eigenvalues
from mor_core.linalg.boundary import ROUNDING, Located, nilpotent_form, without_damping
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.resolvent import substitute
from mor_core.linalg.schur import complex_schur
from mor_core.systems import StateSpace

CLOSE = 1e-5
"""Poles this near to each other, relative to their size, are treated together."""
BLURRED = 1e-7
"""A cluster that rounding moves by this share of the way to the next is judged as it was given."""


class _Entries(NamedTuple):
    """The uncertainty of each entry of a model, and the bases that lead to the working copy."""

    A: Matrix
    E: Matrix | None
    B: Array
    C: Array
    V: Array | None = None
    W: Array | None = None

    @property
    def T(self) -> "_Entries":
        E = None if self.E is None else self.E.T
        return _Entries(self.A.T, E, self.C.T, self.B.T, self.W, self.V)

    def change(self, left: Array, right: Array, size: float, drive: bool) -> Array:
        """The bound on left'(dA - pole dE) right, plus left' dB if `drive`."""
        left, right = (
            np.abs(X if M is None else M @ X) for M, X in ((self.W, left), (self.V, right))
        )
        terms = self.A @ right + (0 if self.E is None else size * (self.E @ right))
        return np.asarray(left.T @ (terms + self.B if drive else terms))


class _Levels(NamedTuple):
    """The rounding levels of a piece: of its matrix, each column of B and each row of C."""

    A: float
    B: Array
    C: Array


def minimal_pieces(
    system: StateSpace, located: Located, stable: Piece, kept: Piece, rounding: float
) -> list[Piece]:
    """Pieces whose sum is `kept` up to rounding, and which have no hidden states."""
    poles, discrete = schur_eigenvalues(located.copy.form.A), bool(system.dt)
    at_origin = poles == float(discrete)
    origin, others = kept.split(at_origin[kept.places])
    clusters = others.groups(_labels(poles - discrete, located.levels, others.places, len(poles)))
    pieces = [*clusters, origin] if len(origin.T) else clusters
    given, computed = _sources(system, located, rounding)
    levels = zip(_levels(given, stable, pieces, poles), _levels(computed, stable, pieces, poles))
    found = []
    for piece, (outer, inner) in zip(pieces, levels):
        gaps = np.abs(np.delete(poles, piece.places) - poles[piece.places[0]])
        # Where rounding would blur a pole with its neighbours, any residue could be called noise.
        blurred = outer.A > BLURRED * gaps.min(initial=np.inf)
        noise = inner if blurred else _Levels(*map(np.add, outer, inner))
        marginal = bool(located.marginal[piece.places].any())
        found.append(_minimal(piece, noise, discrete, marginal, piece is origin))
    if sum(len(piece.T) for piece in found[: len(clusters)]) == len(others.T):
        found[: len(clusters)] = [others]  # Parted, poles that lie close would lose digits.
    return [piece for piece in found if len(piece.T)]


def _labels(offsets: Array, levels: Array, places: Array, count: int) -> Array:
    upper, level = offsets[places].real + 1j * np.abs(offsets[places].imag), levels[places]
    reach = CLOSE * np.abs(upper) + 4 * np.minimum.outer(level, level)
    near = np.abs(np.subtract.outer(upper, upper)) <= reach
    labels = np.zeros(count, int)
    labels[places] = scipy.sparse.csgraph.connected_components(near, directed=False)[1]
    return labels


def _sources(system: StateSpace, located: Located, rounding: float) -> list[_Entries]:
    """The errors in the entries as they were given, and in those of the working copy."""
    copy, E = located.copy, None if system.E is None else rounding * abs(system.E)
    A, B, C = (rounding * abs(M) for M in (system.A, system.B, system.C))
    T, B1, C1 = (
        rounding * np.abs(M) + ROUNDING * copy.rounding / EPS * norm(M) for M in copy.form[:3]
    )
    return [_Entries(A, E, B, C, *copy.bases), _Entries(T, None, B1, C1)]


def _levels(entries: _Entries, stable: Piece, pieces: list[Piece], poles: Array) -> list[_Levels]:
    mirrored = [_transposed(piece) for piece in pieces]
    inputs = _input_noise(stable, pieces, poles, entries)
    outputs = _input_noise(_transposed(stable), mirrored, poles, entries.T)
    return [
        _Levels(norm(entries.change(piece.W, piece.V, abs(poles[piece.places[0]]), False)), B, C)
        for piece, B, C in zip(pieces, inputs, outputs)
    ]


def _transposed(piece: Piece) -> Piece:
    T, B, C, V, W, places = piece
    return Piece(reverse(T), C.T[::-1], B.T[:, ::-1], W[:, ::-1], V[:, ::-1], places)


def _input_noise(
    stable: Piece, pieces: list[Piece], poles: Array, entries: _Entries
) -> list[Array]:
    """For each piece, the rounding level of each column of its B."""
    every, inputs = [stable, *pieces], stable.B.shape[1]
    T = scipy.linalg.block_diag(*(piece.T for piece in every if len(piece.T)))
    U, B, V = complex_schur(T, np.vstack([p.B for p in every]), np.hstack([p.V for p in every]))
    owners = np.repeat(np.arange(-1, len(pieces)), [len(piece.T) for piece in every])
    centres = np.array([poles[piece.places[0]] for piece in pieces])
    own = owners[:, None] == np.arange(len(pieces))
    gaps = np.where(own, 0, 1 / np.where(own, 1, centres - np.diag(U)[:, None]))
    states = V @ substitute(U, np.repeat(B, len(pieces), axis=1), gaps)
    states = states.reshape(len(V), inputs, len(pieces))
    return [
        np.linalg.norm(entries.change(piece.W, states[:, :, k], abs(centres[k]), True), axis=0)
        for k, piece in enumerate(pieces)
    ]


def _minimal(piece: Piece, levels: _Levels, discrete: bool, marginal: bool, origin: bool) -> Piece:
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
    piece = piece._replace(B=B, C=C.T)
    if Q.shape[1] == len(T):
        return piece
    if origin:
        form, Z, _ = nilpotent_form(Q.T @ T @ Q, noise + ROUNDING * norm(T))
        return piece.projected(Q @ Z, np.triu(form, 1) + np.eye(len(Z)) * discrete)
    form, Z = real_schur(Q.T @ piece.T @ Q)
    return piece.projected(Q @ Z, without_damping(form, np.full(len(Z), marginal), discrete))
