"""Small helpers for dense matrices and batches of them."""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import TINY, Array

DEFLATION_TOLERANCE = 1e-11
"""A vector that loses all but this share of its length to a basis lies in that basis."""


def adjoint(M: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    return np.asarray(M.conj().swapaxes(-1, -2))


def norm(M: Array) -> float:
    """The Frobenius norm, safe from overflow and underflow."""
    return float(scipy.linalg.norm(np.ravel(M), check_finite=False)) if M.size else 0.0


def gains(M: Array) -> Array:
    """The largest singular value of each matrix in a batch.

    Sizes up to 3 use closed forms, which are many times faster than batched LAPACK.
    """
    if M.shape[-2] < M.shape[-1]:
        M = M.swapaxes(-1, -2)
    size = M.shape[-1]
    magnitudes = np.abs(M)
    scale: Array = magnitudes.max(axis=(-2, -1))
    if M.shape[-2] == 1:
        return np.where(np.isnan(scale), np.inf, scale)  # Complex division by zero gives NaN.
    finite = np.isfinite(scale)
    if not finite.all():
        return np.where(finite, gains(np.where(finite[..., None, None], M, 0)), np.inf)
    M = M * (1 / np.maximum(scale, TINY))[..., None, None]
    H = np.einsum("...ki,...kj->...ij", M.conj(), M) if size <= 3 else adjoint(M) @ M
    if size == 1:
        top = H[..., 0, 0].real
    elif size == 2:
        a, c = H[..., 0, 0].real, H[..., 1, 1].real
        top = (a + c) / 2 + np.hypot((a - c) / 2, np.abs(H[..., 0, 1]))
    elif size == 3:
        top = _top_eigenvalue_3x3(H)
    else:
        top = np.linalg.eigvalsh(H)[..., -1]
    return np.asarray(scale * np.sqrt(top))


def _top_eigenvalue_3x3(H: Array) -> Array:
    """Cardano's formula; LAPACK takes over where a near-double root would cost it digits."""
    mean = np.einsum("...ii->...", H).real / 3
    a, b, c = (H[..., i, i].real - mean for i in range(3))
    x, y, z = H[..., 0, 1], H[..., 1, 2], H[..., 0, 2]
    xx, yy, zz = np.abs(x) ** 2, np.abs(y) ** 2, np.abs(z) ** 2
    radius = np.sqrt((a * a + b * b + c * c + 2 * (xx + yy + zz)) / 6)
    determinant = a * b * c + 2 * (x * y * z.conj()).real - a * yy - b * zz - c * xx
    cosine = np.clip(determinant / np.maximum(2 * radius**3, TINY), -1, 1)
    top = np.array(mean + 2 * radius * np.cos(np.arccos(cosine) / 3))
    double = cosine < -1 + 1e-8
    top[double] = np.linalg.eigvalsh(H[double])[..., -1]
    return top


def real_columns(M: Array) -> Array:
    """Real and imaginary parts side by side; a real matrix as it is."""
    return np.hstack([M.real, M.imag]) if np.iscomplexobj(M) else M


def extend_basis(basis: Array, block: Array, tolerance: float = DEFLATION_TOLERANCE) -> Array:
    """Orthonormal columns for what `block` adds to the orthonormal `basis`."""
    lengths = np.linalg.norm(block, axis=0)
    block = block[:, lengths > 0] / lengths[lengths > 0]
    for threshold in (tolerance, 0.5):  # The second pass repairs the rounding of the first.
        if block.shape[1] == 0:
            break
        block = block - basis @ (adjoint(basis) @ block)
        Q, R, _ = scipy.linalg.qr(block, mode="economic", pivoting=True)
        block = Q[:, np.abs(np.diag(R)) > threshold]
    return block


def compress(Z: Array, tolerance: float) -> Array:
    """A factor of Z Z' without the directions below `tolerance` times the largest."""
    if Z.size == 0:
        return Z
    R, order = scipy.linalg.qr(Z.T, mode="r", pivoting=True)
    diagonal = np.abs(np.diag(R))
    rank = int(np.count_nonzero(diagonal > tolerance * diagonal[0]))
    return np.asarray(R[:rank, np.argsort(order)].T)


def psd_factor(X: Array) -> Array:
    """Z with Z Z' = X, for X positive semidefinite up to rounding."""
    values, vectors = np.linalg.eigh((X + adjoint(X)) / 2)
    return np.asarray(vectors[:, values > 0] * np.sqrt(values[values > 0]))
