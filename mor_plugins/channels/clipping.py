"""How far each matrix of a stack lies outside a ball, or outside the positive-real cone."""

import numpy as np

from mor_core.kit import Array, adjoint


def above_radius(values: Array, radius: Array | float) -> Array:
    """Each matrix less the nearest one that has no singular value above the radius."""
    radius, excess = np.broadcast_to(radius, len(values)), np.zeros_like(values)
    over = np.flatnonzero(np.linalg.norm(values, axis=(1, 2)) > radius)
    if values.shape[1] < values.shape[2]:
        return above_radius(values.mT, radius).mT
    squares = adjoint(values[over]) @ values[over]
    doubtful = ~_definite(radius[over, None, None] ** 2 * np.eye(values.shape[2]) - squares)
    over, (sizes, V) = over[doubtful], np.linalg.eigh(squares[doubtful])
    shares = (1 - radius[over, None] / np.sqrt(sizes.clip(min=1e-300))).clip(min=0)
    excess[over] = values[over] @ (V * shares[:, None]) @ adjoint(V)
    return excess


def below_floor(values: Array, floor: Array | float) -> Array:
    """Each matrix less the nearest one whose Hermitian part has no eigenvalue below the floor."""
    shifted = (values + adjoint(values)) / 2 - np.reshape(floor, (-1, 1, 1)) * np.eye(
        values.shape[1]
    )
    short, excess = ~_definite(shifted), np.zeros_like(values)
    sizes, V = np.linalg.eigh(shifted[short])
    excess[short] = (V * sizes.clip(max=0)[:, None]) @ adjoint(V)
    return excess


def _definite(H: Array) -> Array:
    """Which Hermitian matrices have only positive pivots. This is far cheaper than eigenvalues."""
    H, positive = np.moveaxis(H, 0, -1).copy(), np.ones(len(H), bool)
    for k in range(len(H)):
        column = H[k:, k] - np.einsum("ijn,jn->in", H[k:, :k], H[k, :k].conj())
        positive &= column[0].real > 0
        H[k:, k] = column / np.sqrt(np.where(positive, column[0].real, np.inf))
    return positive
