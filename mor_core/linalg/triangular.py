"""Sylvester and Lyapunov equations in real Schur form, recursively blocked.

LAPACK's `trsyl` works entry by entry. Halving the matrices down to small blocks moves nearly all
the work into matrix products.
"""

import math

import numpy as np
from scipy.linalg import lapack

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.linalg.dense import norm
from mor_core.linalg.schur import pair_scaling

BLOCK = 48
NEGLIGIBLE = 1e-19
"""Once the right side has shrunk by this factor, the rest of a Gramian factor is rounding."""


def reverse(T: Array) -> Array:
    """T' with rows and columns in reverse order, which is upper quasi-triangular again."""
    return np.ascontiguousarray(T[::-1, ::-1].T)


def triangular_sylvester(S: Array, T: Array, C: Array) -> Array:
    """X with S X + X T' = C, for real upper quasi-triangular S and T."""
    if np.iscomplexobj(C):
        return triangular_sylvester(S, T, C.real) + 1j * triangular_sylvester(S, T, C.imag)
    X = np.array(C, dtype=float)
    if X.size:
        _sylvester(S, T, X)
    return X


def solve_commutator(S: Array, T: Array, C: Array) -> Array:
    """X with S X - X T = C, for real upper quasi-triangular S and T, however they are scaled."""
    d, e = pair_scaling(S), pair_scaling(T)
    S, T, C = S * d / d[:, None], T * e / e[:, None], C * e / d[:, None]
    return np.asarray(triangular_sylvester(S, -reverse(T), C[:, ::-1])[:, ::-1] * d[:, None] / e)


def _middle(T: Array) -> int:
    """Where to halve T between its diagonal blocks; 0 if it is a single one."""
    k = len(T) // 2
    return (k + 1) % len(T) if k and T[k, k - 1] else k


def _sylvester(S: Array, T: Array, X: Array) -> None:
    if max(X.shape) <= BLOCK:
        solution, scale, perturbed = lapack.dtrsyl(S, T, X, tranb="T")
        # LAPACK raises any divisor below eps times the largest entry, which ruins slow poles.
        if not (perturbed and (_middle(S) or _middle(T))):
            X[:] = solution / scale
            return
    if (k := _middle(S)) and (len(S) >= len(T) or not _middle(T)):
        _sylvester(S[k:, k:], T, X[k:])
        X[:k] -= S[:k, k:] @ X[k:]
        _sylvester(S[:k, :k], T, X[:k])
    else:
        k = _middle(T)
        _sylvester(S, T[k:, k:], X[:, k:])
        X[:, :k] -= X[:, k:] @ T[:k, k:].T
        _sylvester(S, T[:k, :k], X[:, :k])


def hammarling(T: Array, B: Array, *, complete: bool = False) -> tuple[Array, Array, Array]:
    """Hammarling's method for T P + P T' + B B' = 0, with T stable and in real Schur form.

    Returns U, S and F with P = U U', T U = U S and B = U F. The pair (S, F) is input normal,
    S + S' + F F' = 0, and is found without inverting U, so it is safe however nearly
    uncontrollable (T, B) is. Unless `complete`, negligible leading columns of U are left out.
    """
    n = len(T)
    if n and np.diag(T).max() >= 0:
        raise InputError(
            f"A pole has real part {np.diag(T).max():.3g}, and Gramians need a stable system. "
            "Split off the unstable part first, with decompose()."
        )
    U, S, F = np.zeros((n, n)), np.zeros((n, n)), np.zeros(B.shape)
    rest = np.array(B, dtype=float)
    row_sizes = np.abs(rest).max(axis=1, initial=0)
    stop = n
    while stop > 0:
        # Rows differ in scale, so each is compared with what it has contributed so far.
        if not complete and np.all(np.abs(rest[:stop].T) <= NEGLIGIBLE * row_sizes[:stop]):
            break
        start = max(stop - BLOCK, 0)
        start -= bool(start and T[start, start - 1])
        panel = slice(start, stop)
        _factor_panel(T[panel, panel], rest[panel], U[panel, panel], S[panel, panel], F[panel])
        if start:
            right = rest[:start] @ F[panel].T + T[:start, panel] @ U[panel, panel]
            U[:start, panel] = triangular_sylvester(T[:start, :start], S[panel, panel], -right)
            rest[:start] -= U[:start, panel] @ F[panel]
        S[panel, stop:] = -F[panel] @ F[stop:].T
        row_sizes[:stop] = np.maximum(
            row_sizes[:stop], np.abs(U[:stop, panel]).max(axis=1) * np.abs(F[panel]).max()
        )
        stop = start
    return U[:, stop:], S[stop:, stop:], F[stop:]


def _factor_panel(T: Array, B: Array, U: Array, S: Array, F: Array) -> None:
    stop = len(T)
    while stop > 0:
        start = stop - 2 if stop > 1 and T[stop - 1, stop - 2] else stop - 1
        k = slice(start, stop)
        section = _real_pole if stop - start == 1 else _complex_pair
        U[k, k], S[k, k], F[k] = section(T[k, k], B[k])
        if start:
            U[:start, k] = -(B[:start] @ F[k].T + T[:start, k] @ U[k, k])
            _sylvester(T[:start, :start], S[k, k], U[:start, k])
            B[:start] -= U[:start, k] @ F[k]
        S[k, stop:] = -F[k] @ F[stop:].T
        stop = start


def _direction(B: Array) -> tuple[float, Array]:
    """The length of B and B over it; any direction will do for an uncontrollable pole."""
    length = norm(B)
    if length > 1e-290:
        return length, B / length
    unit = np.zeros(B.shape)
    unit[:, 0] = 1 / math.sqrt(len(B))
    return 0.0, unit


def _real_pole(T: Array, B: Array) -> tuple[Array, Array, Array]:
    length, unit = _direction(B)
    root = math.sqrt(-2 * T[0, 0])
    return np.array([[length / root]]), T, root * unit


def _complex_pair(T: Array, B: Array) -> tuple[Array, Array, Array]:
    # For a 2x2 block, P = K K' / (-2 tr T) with K = [B, adj(T) B / sqrt(det T)]. With
    # K' = [Q1; Q2] R, both F and S follow from the orthogonal factor alone.
    (a, b), (c, d) = T.tolist()
    trace, modulus = a + d, math.sqrt(a * d - b * c)
    length, unit = _direction(B)
    m = B.shape[1]
    K = np.concatenate([unit, np.array([[d, -b], [-c, a]]) @ unit / modulus], axis=1)
    packed, reflectors, *_ = lapack.dgeqrf(K.T)
    L = np.array([[packed[0, 0], 0.0], [packed[0, 1], packed[1, 1]]])
    Q = lapack.dorgqr(packed, reflectors)[0]
    Q1, Q2 = Q[:m], Q[m:]
    cross = Q1.T @ Q2
    root = math.sqrt(-2 * trace)
    return L * (length / root), trace * (Q1.T @ Q1) + modulus * (cross - cross.T), root * Q1.T
