"""Splitting a model in Schur form by its poles, without mixing fast and slow ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg.schur import pair_scaling
from mor_core.linalg.triangular import solve_commutator


class Piece(NamedTuple):
    """(T, B, C) = (W' T0 V, W' B0, C0 V), for the poles at `places` on the diagonal of T0."""

    T: Array
    B: Array
    C: Array
    V: Array
    W: Array
    places: Array

    @staticmethod
    def whole(T: Array, B: Array, C: Array) -> Piece:
        """All of the model, with its 2x2 blocks balanced."""
        d = pair_scaling(T)
        V, W = np.diag(d), np.diag(1 / d)
        return Piece(T * d / d[:, None], B / d[:, None], C * d, V, W, np.arange(len(T)))

    def split(self, first: Array) -> tuple[Piece, Piece]:
        """The poles that are marked, and the others. The two add up to this one."""
        T, S, inverse = _decouple(self.T, first)
        B, C, V, W = inverse @ self.B, self.C @ S, self.V @ S, self.W @ inverse.T
        one, other = (
            Piece(T[np.ix_(k, k)], B[k], C[:, k], V[:, k], W[:, k], self.places[k])
            for k in (first, ~first)
        )
        return one, other

    def groups(self, labels: Array) -> list[Piece]:
        """One piece for each label. `labels` runs along the diagonal of T0."""
        own = labels[self.places]
        if len(distinct := np.unique(own)) <= 1:
            return [self] * len(distinct)
        halves = self.split(own < distinct[len(distinct) // 2])
        return [piece for half in halves for piece in half.groups(labels)]

    def projected(self, Q: Array, T: Array) -> Piece:
        """On the orthonormal columns of Q, where its matrix is T."""
        return Piece(T, Q.T @ self.B, self.C @ Q, self.V @ Q, self.W @ Q, self.places[: len(T)])


def _decouple(T: Array, first: Array) -> tuple[Array, Array, Array]:
    """S^-1 T S, with no entry between a marked and an unmarked pole; S; and S^-1.

    S is unit triangular, so the diagonal blocks stay to the last digit. Swapping them into order
    instead would blur a slow pair by the rounding of any fast pole that passes it.
    """
    edges = 1 + np.flatnonzero(first[1:] != first[:-1])
    if not len(edges):
        return T, np.eye(len(T)), np.eye(len(T))
    k = edges[len(edges) // 2]
    T1, S1, R1 = _decouple(T[:k, :k], first[:k])
    T2, S2, R2 = _decouple(T[k:, k:], first[k:])
    coupling, X = R1 @ T[:k, k:] @ S2, np.zeros((k, len(T) - k))
    for group in (first, ~first):
        rows, columns = group[:k], ~group[k:]
        between = np.ix_(rows, columns)
        upper, lower = T1[np.ix_(rows, rows)], T2[np.ix_(columns, columns)]
        X[between], coupling[between] = solve_commutator(upper, lower, -coupling[between]), 0
    below = np.zeros(X.T.shape)
    return (
        np.block([[T1, coupling], [below, T2]]),
        np.block([[S1, S1 @ X], [below, S2]]),
        np.block([[R1, -X @ R2], [below, R2]]),
    )
