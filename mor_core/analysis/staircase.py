"""The controllable subspace, by the orthogonal staircase."""

import numpy as np

from mor_core.base.arrays import Array


def reachable_basis(A: Array, B: Array, noise_in_a: float, noise_in_b: float) -> Array:
    """An orthonormal basis of the span of B, AB, ..., without couplings at the noise level."""
    basis, block, noise = B[:, :0], B, noise_in_b
    while block.size and basis.shape[1] < len(A):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        U, values, _ = np.linalg.svd(block, full_matrices=False)
        new = U[:, values > noise][:, : len(A) - basis.shape[1]]
        basis, block, noise = np.hstack([basis, new]), A @ new, noise_in_a
    return basis
