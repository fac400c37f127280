"""The real Schur form, and the diagonal scaling that should come before it."""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from mor_core.base.arrays import Array
from mor_core.base.errors import UnmetError
from mor_core.linalg.dense import norm

LOPSIDED = 100
"""The binary orders of magnitude by which B and C may differ."""


def is_quasi_triangular(T: Array) -> bool:
    """Whether T is block upper triangular with blocks of at most 2x2."""
    return bool(np.all(np.diff(np.flatnonzero(np.diag(T, -1))) > 1) and not np.tril(T, -2).any())


def pair_scaling(T: Array) -> Array:
    """Powers of two d for which the 2x2 blocks of diag(d)^-1 T diag(d) are about normal."""
    d, pairs = np.ones(len(T)), np.flatnonzero(np.diag(T, -1))
    above, below = (np.frexp(M)[1] for M in (T[pairs, pairs + 1], T[pairs + 1, pairs]))
    d[pairs] = np.ldexp(1.0, np.fix((above - below) / 2).astype(int))
    return d


def is_schur_form(T: Array) -> bool:
    """Whether T is quasi-triangular with 2x2 blocks in LAPACK's standard form."""
    pairs = np.flatnonzero(np.diag(T, -1))
    return bool(
        np.all(T[pairs, pairs] == T[pairs + 1, pairs + 1])
        and np.all(np.sign(T[pairs, pairs + 1]) == -np.sign(T[pairs + 1, pairs]))
        and is_quasi_triangular(T)
    )


def real_schur(A: Array) -> tuple[Array, Array]:
    """T and orthogonal Z with A = Z T Z'."""
    if is_schur_form(A):
        return A, np.eye(len(A))
    if np.array_equal(A, A.T):
        values, Z = scipy.linalg.eigh(A, check_finite=False)
        return np.diag(values), Z
    T, Z = scipy.linalg.schur(A, check_finite=False)
    return T, Z


def diagonal_blocks(T: Array) -> list[slice]:
    """The 1x1 and 2x2 diagonal blocks of a quasi-triangular matrix."""
    edges = [0, *(np.flatnonzero(np.diag(T, -1) == 0) + 1).tolist(), len(T)]
    return [slice(a, b) for a, b in itertools.pairwise(edges) if b > a]


def schur_eigenvalues(T: Array) -> Array:
    """The eigenvalues of a standard real Schur form, in the order of its diagonal."""
    values = np.diag(T).astype(complex)
    pairs = np.flatnonzero(np.diag(T, -1))
    imaginary = np.sqrt(np.abs(T[pairs, pairs + 1])) * np.sqrt(np.abs(T[pairs + 1, pairs]))
    values[pairs] += 1j * imaginary
    values[pairs + 1] -= 1j * imaginary
    return values


def reorder_schur(T: Array, first: Array) -> tuple[Array, Array]:
    """The Schur form Z' T Z with the eigenvalues marked in `first` leading, and Z."""
    ordered, Z, *_, info = lapack.dtrsen(first.astype(np.int32), T, np.eye(len(T)), job="N")
    if info:
        raise UnmetError(
            "Two groups of poles are too close to be separated. Choose an order that keeps both."
        )
    return ordered, Z


def complex_schur(T: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Triangularise a system in real Schur form, by one rotation a pair, all applied at once."""
    i = np.flatnonzero(np.diag(T, -1))
    j = i + 1
    poles = schur_eigenvalues(T)
    x, y = 1j * poles[i].imag, T[j, i]
    length = np.hypot(np.abs(x), y)
    x, y = x / length, y / length
    U, B, C = T.astype(complex), B.astype(complex), C.astype(complex)
    for M in (U, B):
        M[i], M[j] = (
            x.conj()[:, None] * M[i] + y[:, None] * M[j],
            x[:, None] * M[j] - y[:, None] * M[i],
        )
    for M in (U, C):
        M[:, i], M[:, j] = M[:, i] * x + M[:, j] * y, M[:, j] * x.conj() - M[:, i] * y
    U[j, i] = 0
    np.fill_diagonal(U, poles)
    return U, B, C


def state_scaling(A: Array, B: Array | None = None, C: Array | None = None) -> Array:
    """Powers of two d for which diag(d)^-1 A diag(d) is balanced, and with it B and C."""
    if not len(A):
        return np.ones(0)
    scaled, _, _, d, _ = lapack.dgebal(A, scale=1, permute=0)
    if B is None or C is None:
        return np.asarray(d)
    d = d if A.all() or not A.any() else _with_parts_scaled(scaled, d, B, C)
    # A gain far from 1 is shared by B and C, so that neither Gramian overflows.
    b, c = (np.frexp(np.abs(M).max())[1] for M in (B / d[:, None], C * d))
    return np.asarray(np.ldexp(d, (b - c) // 2 if abs(b - c) > LOPSIDED else 0))


def _with_parts_scaled(A: Array, d: Array, B: Array, C: Array) -> Array:
    # A alone says nothing about the relative scale of parts that do not drive one another. Each
    # such part is scaled as a whole: within it, B and C would only spoil the balance of A.
    count, labels = connected_components(scipy.sparse.csr_array(A), connection="strong")
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(count))

    def largest(M: Array) -> Array:
        return np.asarray(np.maximum.reduceat(np.abs(M)[order], starts))

    b, c = largest(np.abs(B).max(axis=1) / d), largest(np.abs(C).max(axis=0) * d)
    strongest = (np.sqrt(b) * np.sqrt(c)).max()
    if strongest == 0:
        return np.asarray(d)
    parts, weight = largest(largest(A).T).T, norm(A) / len(A) / strongest
    bordered = np.block([[parts, weight * b[:, None]], [weight * c, 0.0]])
    extra = lapack.dgebal(bordered, scale=1, permute=0)[3]
    extra = extra[:-1] / extra[-1]
    harmless = norm(parts * extra / extra[:, None]) <= 4 * norm(parts)
    return np.asarray(d * extra[labels] if harmless else d)
