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


def minimal_pieces(
    system: StateSpace, located: Located, stable: Piece, kept: Piece, rounding: float
) -> list[Piece]:
    """Pieces whose sum is `kept` up to rounding, and which have no hidden states."""
    poles, discrete = schur_eigenvalues(located.copy.form.A), bool(system.dt)
    at_origin = poles == float(discrete)
    origin, others = kept.split(at_origin[kept.places])
    clusters = others.groups(_labels(poles - discrete, located.levels, others.places, len(poles)))
    pieces = [*clusters, origin] if len(origin.T) else clusters
    sources = _sources(system, located, rounding)
    mirrored = [_transposed(piece) for piece in (stable, *pieces)]
    noise_b = _input_noise(stable, pieces, poles, sources)
    noise_c = _input_noise(mirrored[0], mirrored[1:], poles, [entries.T for entries in sources])
    found = []
    for piece, b, c in zip(pieces, noise_b, noise_c):
        size, marginal = abs(poles[piece.places[0]]), bool(located.marginal[piece.places].any())
        a = sum(norm(entries.change(piece.W, piece.V, size, False)) for entries in sources)
        found.append(_minimal(piece, a, b, c, discrete, marginal, piece is origin))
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
    T, B1, C1 = (ROUNDING * (np.abs(M) + copy.rounding / EPS * norm(M)) for M in copy.form[:3])
    return [_Entries(A, E, B, C, *copy.bases), _Entries(T, None, B1, C1)]


def _transposed(piece: Piece) -> Piece:
    T, B, C, V, W, places = piece
    return Piece(reverse(T), C.T[::-1], B.T[:, ::-1], W[:, ::-1], V[:, ::-1], places)


def _input_noise(
    stable: Piece, pieces: list[Piece], poles: Array, sources: list[_Entries]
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
    levels = []
    for k, piece in enumerate(pieces):
        changes = [e.change(piece.W, states[:, :, k], abs(centres[k]), True) for e in sources]
        levels.append(np.linalg.norm(np.sum(changes, axis=0), axis=0))
    return levels


def _minimal(
    piece: Piece, noise: float, b: Array, c: Array, discrete: bool, marginal: bool, origin: bool
) -> Piece:
    """The controllable and observable part. `noise`, b and c are the levels of T, B and C."""
    B, C = (
        piece.B * (np.linalg.norm(piece.B, axis=0) > b),
        piece.C.T * (np.linalg.norm(piece.C, axis=1) > c),
    )
    centre = np.trace(piece.T) / len(piece.T)
    T, Q = piece.T - centre * np.eye(len(piece.T)), np.eye(len(piece.T))
    for M, levels, flip in ((B, b, False), (C, c, True)):
        M, offset = Q.T @ M, Q.T @ T @ Q
        lengths = np.linalg.norm(M, axis=0)
        used = lengths > levels
        doubt = float(np.max(levels[used] / lengths[used], initial=0))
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
