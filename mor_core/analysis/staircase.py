"""Controllable and observable subspaces, by the orthogonal staircase."""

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


def minimal_matrices(
    A: Array, B: Array, C: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    """The controllable and observable part and its basis, given the noise levels of A, B and C."""
    basis = np.eye(len(A))
    for side in (1, 2):
        pair = (A, B) if side == 1 else (A.T, C.T)
        V = reachable_basis(*pair, noise[0], noise[side])
        if V.shape[1] < len(A):
            A, B, C, basis = V.T @ A @ V, V.T @ B, C @ V, basis @ V
    return A, B, C, basis
