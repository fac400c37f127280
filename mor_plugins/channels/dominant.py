"""The leading singular values of a Hankel operator, with their right vectors."""

import numpy as np
import scipy.linalg

from mor_core.kit import Array

WHOLE_SIZE = 1500
"""Up to this size, all of them are computed."""
FIRST_SHARE, MOST_SHARE, GROWTH = 0.1, 0.35, 0.4
"""A subspace starts at the first share of the size, and grows by the last. Past the second share
it is no cheaper than the whole."""
PASSES, SPARE = 2, 0.85
"""Products for each block; and the share of the values found that are accurate."""


def dominant(H: Array, symmetric: bool, count: int, floor: float) -> tuple[Array, Array]:
    """At least `count` of them, and all that are above the floor, the largest first.

    With many ports few are wanted, and they come from subspace iteration on random blocks (Halko,
    Martinsson and Tropp, 2011). Of a symmetric H, only the lower triangle need be filled in.
    """
    size, random = H.shape[1], np.random.default_rng(0)
    Q, images = H[:0].T, H[:, :0]
    width = max(int(FIRST_SHARE * size), int(count / SPARE) + 1)

    def times(X: Array) -> Array:
        if not symmetric:
            return np.asarray(H @ X)
        return np.asarray(scipy.linalg.get_blas_funcs("symm", (H,))(1.0, H.T, X))

    while size > WHOLE_SIZE and Q.shape[1] + width < MOST_SHARE * size:
        block = random.standard_normal((size, width), dtype=H.dtype)
        for _ in range(PASSES):
            block = times(block) if symmetric else H.T @ times(block)
            for _ in range(2):
                block -= Q @ (Q.T @ block)
            block = scipy.linalg.qr(block, mode="economic", check_finite=False)[0]
        Q, images = np.hstack([Q, block]), np.hstack([images, times(block)])
        values, X = _all_of(Q.T @ images if symmetric else images, symmetric)
        if values[int(SPARE * len(values))] < floor:
            return values, (Q @ X).astype(float)
        width = int(GROWTH * Q.shape[1])
    values, X = _all_of(H, symmetric)
    return values, X.astype(float)


def _all_of(H: Array, symmetric: bool) -> tuple[Array, Array]:
    values, V = scipy.linalg.eigh(H if symmetric else H.T @ H, check_finite=False, driver="evd")
    values = np.abs(values) if symmetric else np.sqrt(np.abs(values))
    order = np.argsort(-values)
    return values[order].astype(float), V[:, order]
