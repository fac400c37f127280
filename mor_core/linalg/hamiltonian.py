"""Where a Hermitian rational function can change its inertia on the imaginary axis."""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array
from mor_core.linalg.dense import norm

SINGULAR_CORNER = 1e-9
"""Inverting a corner block smaller than this, relative to the rest, would cost too many digits."""
NEAR_AXIS = 0.05
"""Rounding moves crossings off the axis. A needless candidate costs one evaluation, a missed
one a wrong answer, so the net is wide."""


def crossing_frequencies(A: Array, B: Array, Q: Array, S: Array, R: Array) -> Array:
    """Frequencies that include all at which V* [Q S; S' R] V is singular, V = [(jwI - A)^-1 B; I].

    They are the imaginary eigenvalues of a Hamiltonian matrix, or of the even pencil if R is
    close to singular. Between two neighbours no eigenvalue of the function changes sign.
    """
    n, m = B.shape
    if n == 0:
        return np.zeros(0)
    reach = norm(B) / max(norm(A), EPS * norm(B)) if B.any() else 0.0
    size = norm(R) + reach * norm(S) + reach**2 * norm(Q)
    if size == 0:
        return np.zeros(0)
    if np.abs(np.linalg.eigvalsh(R)).min() > SINGULAR_CORNER * size:
        gain, drive = np.hsplit(np.linalg.solve(R, np.hstack([S.T, B.T])), 2)
        F = A - B @ gain
        H = np.block([[F, -B @ drive], [S @ gain - Q, -F.T]])
        values = scipy.linalg.eigvals(H, overwrite_a=True, check_finite=False)
    else:
        k = (norm(A) or 1.0) / size
        u = 1 / reach if reach else 1.0
        k /= u * u
        M = np.block(
            [
                [A, np.zeros((n, n)), u * B],
                [-k * Q, -A.T, -k * u * S],
                [k * u * S.T, u * B.T, k * u * u * R],
            ]
        )
        N = np.diag(np.r_[np.ones(2 * n), np.zeros(m)])
        alpha, beta = scipy.linalg.eigvals(M, N, homogeneous_eigvals=True, check_finite=False)
        finite = np.abs(beta) > EPS**2 * np.abs(alpha)
        values = alpha[finite] / beta[finite]
    near = np.abs(values.real) <= NEAR_AXIS * np.abs(values) + np.sqrt(EPS) * norm(A)
    return np.unique(np.abs(values[near]))


def reciprocal_crossings(A: Array, B: Array, C: Array, D: Array, level: float) -> Array:
    """The same for the gain of a model with G = G', from a matrix of half the size.

    The squares of the Hamiltonian's eigenvalues are those of the product of A - B (D +- level)^-1 C
    (Gustavsen and Semlyen, 2009).
    """
    minus, plus = (A - B @ np.linalg.solve(D + x * np.eye(len(D)), C) for x in (-level, level))
    values = np.sqrt(scipy.linalg.eigvals(minus @ plus, overwrite_a=True, check_finite=False))
    near = np.abs(values.real) <= NEAR_AXIS * np.abs(values) + np.sqrt(EPS) * norm(A)
    return np.unique(np.abs(values[near]))
