"""What rounding does to a group of poles that has been split off, each at its own scale.

To first order, errors dA and dB change its input matrix by W'(dB + dA x), where x is the state of
all the other poles at the group's frequency.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array, Matrix
from mor_core.linalg import norm, reverse, schur_eigenvalues
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.resolvent import substitute
from mor_core.linalg.schur import complex_schur
from mor_core.linalg.working_copy import WorkingCopy
from mor_core.systems import StateSpace

BLURRED = 1e-7
"""If rounding moves a piece by this share of the way to the next pole, it is blurred."""


class _Entries(NamedTuple):
    """The uncertainty of each entry of a model, and the bases that lead to the working copy."""

    A: Matrix
    E: Matrix | None
    B: Array
    C: Array
    V: Array | None = None
    W: Array | None = None

    @property
    def T(self) -> _Entries:
        E = None if self.E is None else self.E.T
        return _Entries(self.A.T, E, self.C.T, self.B.T, self.W, self.V)

    def change(self, left: Array, right: Array, size: float, drive: bool) -> Array:
        """The bound on left'(dA - pole dE) right, plus left' dB if `drive`."""
        left, right = (
            np.abs(X if M is None else M @ X) for M, X in ((self.W, left), (self.V, right))
        )
        terms = self.A @ right + (0 if self.E is None else size * (self.E @ right))
        return np.asarray(left.T @ (terms + self.B if drive else terms))


class Levels(NamedTuple):
    """The rounding levels of a piece: of its matrix, each column of B and each row of C."""

    A: float
    B: Array
    C: Array


class Noise(NamedTuple):
    """The levels of a piece from all sources, and from the working copy alone."""

    total: Levels
    computed: Levels
    gap: float
    """The way to the next pole, or to the origin if there is none."""

    @property
    def blurred(self) -> bool:
        """Whether the total levels are so high that any residue could be called noise."""
        return self.total.A - self.computed.A > BLURRED * self.gap > 0


def rounding_levels(
    system: StateSpace, copy: WorkingCopy, rest: Piece, pieces: list[Piece], rounding: float
) -> list[Noise]:
    """Those of each piece, if entries are uncertain by the share `rounding`.

    The pieces and `rest` together are the working copy.
    """
    poles, found = schur_eigenvalues(copy.form.A), []
    given, computed = (_levels(e, rest, pieces, poles) for e in _sources(system, copy, rounding))
    for piece, outer, inner in zip(pieces, given, computed):
        own, others = poles[piece.places], np.delete(poles, piece.places)
        gap = (
            np.abs(others[:, None] - own).min()
            if len(others)
            else np.abs(own - bool(system.dt)).max()
        )
        total = Levels(outer.A + inner.A, outer.B + inner.B, outer.C + inner.C)
        found.append(Noise(total, inner, float(gap)))
    return found


def _sources(system: StateSpace, copy: WorkingCopy, rounding: float) -> list[_Entries]:
    """The errors in the entries as they were given, and in those of the working copy."""
    E = None if system.E is None else rounding * abs(system.E)
    A, B, C = (rounding * abs(M) for M in (system.A, system.B, system.C))
    T, B1, C1 = (
        rounding * np.abs(M) + ROUNDING * copy.rounding / EPS * norm(M) for M in copy.form[:3]
    )
    return [_Entries(A, E, B, C, *copy.bases), _Entries(T, None, B1, C1)]


def _levels(entries: _Entries, rest: Piece, pieces: list[Piece], poles: Array) -> list[Levels]:
    mirrored = [_transposed(piece) for piece in pieces]
    inputs = _input_noise(rest, pieces, poles, entries)
    outputs = _input_noise(_transposed(rest), mirrored, poles, entries.T)
    return [
        Levels(norm(entries.change(piece.W, piece.V, abs(poles[piece.places[0]]), False)), B, C)
        for piece, B, C in zip(pieces, inputs, outputs)
    ]


def _transposed(piece: Piece) -> Piece:
    T, B, C, V, W, places = piece
    return Piece(reverse(T), C.T[::-1], B.T[:, ::-1], W[:, ::-1], V[:, ::-1], places)


def _input_noise(rest: Piece, pieces: list[Piece], poles: Array, entries: _Entries) -> list[Array]:
    """For each piece, the rounding level of each column of its B."""
    every, inputs = [rest, *pieces], rest.B.shape[1]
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
