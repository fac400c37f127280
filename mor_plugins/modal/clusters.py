"""Which poles of a real Schur form must stay together, and how many groups fit into an order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

import mor_core as mor
from mor_core.kit import EPS, TINY, Array, schur_eigenvalues

WORST_CONDITION = 1e4
"""Poles whose eigenvectors are worse conditioned than this, and which lie close, stay together."""
ROUNDING = 1e4 * EPS
"""The relative uncertainty of the entries that determine a pole."""
LEAST_REACH = 1e-4
"""Such poles are close within this share of their width, however small their scatter."""


class Eigensystem(NamedTuple):
    """The poles in the order of the diagonal, with their unit eigenvectors and condition."""

    poles: Array
    left: Array
    right: Array
    condition: Array


def eigensystem(T: Array) -> Eigensystem:
    poles = schur_eigenvalues(T)
    values, Y, X = scipy.linalg.eig(T, left=True)
    order = np.empty(len(poles), int)
    order[np.lexsort((poles.imag, poles.real))] = np.lexsort((values.imag, values.real))
    Y, X = Y[:, order], X[:, order]
    condition = 1 / np.maximum(np.abs(np.sum(Y.conj() * X, axis=0)), TINY**0.25)
    return Eigensystem(poles, Y, X, condition)


def clusters(T: Array, eigen: Eigensystem, widths: Array, same: float = -1.0) -> list[Array]:
    """The positions of each conjugate pair, defective block or single pole.

    `widths` are the distances that count as large for each pole. If `same` is given, poles within
    that share of their widths are a cluster too.
    """
    poles, Y, X, condition = eigen
    sizes = np.abs(poles) + np.sum(np.abs(Y) * (np.abs(T) @ np.abs(X)), axis=0)
    # A defective pole scatters under rounding, so neighbours within that scatter are one block.
    scatter = np.clip(ROUNDING * sizes * condition, LEAST_REACH * widths, widths / 2)
    reach = np.where(condition > WORST_CONDITION, scatter, -np.inf)
    distances = np.abs(poles[:, None] - poles)
    linked = (distances <= reach[:, None] + reach) | (distances <= same * widths)
    pairs = np.flatnonzero(poles.imag > 0)
    linked[pairs, pairs + 1] = True
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def whole_modes(sizes: Sequence[int], order: int) -> int:
    """How many of the leading modes fit into the order."""
    ends = np.cumsum(sizes)
    count = int(np.count_nonzero(ends <= order))
    states = int(ends[count - 1]) if count else 0
    if states < order and count < len(sizes):
        mor.notify(
            f"The next mode has {sizes[count]} states (a conjugate pair or a defective block) and "
            f"is not split, so {order - states} fewer state(s) than asked are returned.",
            mor.Code.FEWER_STATES,
        )
    return count
