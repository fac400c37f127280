"""Separating the finite eigenvalues of a dense pencil sE - A from the infinite ones."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import InputError
from mor_core.linalg.dense import norm

RANK_TOLERANCE = 50 * EPS
"""Times the size of the pencil: singular values of the equilibrated E below this count as zero."""
CANCELLATION = 1e-11
"""A polynomial coefficient this small beside the terms that were summed to give it is zero."""


class Deflated(NamedTuple):
    """C (sI - A)^-1 B + sum over k of s^k polynomial[k]."""

    A: Array
    B: Array
    C: Array
    polynomial: Array


def singular_pencil() -> InputError:
    return InputError(
        "The model is a singular pencil: det(sE - A) is zero for every s, so it has no transfer "
        "function. Look for a state that no equation fixes, such as a floating node."
    )


def deflate(A: Array, E: Array, B: Array, C: Array) -> tuple[Deflated, Array]:
    """C (sE - A)^-1 B as a standard system plus a polynomial, by the staircase algorithm.

    The second value is the scaling of the states, the only change to them if E is regular.
    """
    rows, columns = _equilibrate(A, E)
    A, E = rows[:, None] * A * columns, rows[:, None] * E * columns
    B, C = rows[:, None] * B, C * columns
    k, index = (0, 0) if _clearly_invertible(E) else _staircase(A, E, B, C)
    top, rest = slice(k), slice(k, None)
    lu = scipy.linalg.lu_factor(E[rest, rest], check_finite=False)
    Af, Bf = scipy.linalg.lu_solve(lu, A[rest, rest]), scipy.linalg.lu_solve(lu, B[rest])
    if k == 0:
        return Deflated(Af, Bf, C, np.zeros((1, len(C), B.shape[1]))), columns
    # The top rows read N x1' + F x2' = x1 + H x2 + G u with N nilpotent. Substituting
    # x1 = y + X x2, where X = (N X + F) Af - H, leaves N y' = y + (G - (N X + F) Bf) u.
    lu = scipy.linalg.lu_factor(A[top, top], check_finite=False)
    N, F, H, G = (
        scipy.linalg.lu_solve(lu, M) for M in (E[top, top], E[top, rest], A[top, rest], B[top])
    )
    X = np.zeros(F.shape)
    for _ in range(index):
        X = (N @ X + F) @ Af - H
    drive = G - (N @ X + F) @ Bf
    terms = np.abs(G) + np.abs(N @ X + F) @ np.abs(Bf)
    polynomial = np.zeros((index, len(C), B.shape[1]))
    for power in range(index):
        coefficient = -C[:, top] @ drive
        if power == 0 or norm(coefficient) > CANCELLATION * norm(C) * norm(terms):
            polynomial[power] = coefficient
        drive, terms = N @ drive, np.abs(N) @ terms
    return Deflated(Af, Bf, C[:, rest] + C[:, top] @ X, polynomial), columns


def _equilibrate(A: Array, E: Array) -> tuple[Array, Array]:
    """Powers of two that bring the rows and columns of E, and of A where E has none, to size."""
    rows, columns = np.ones(len(E)), np.ones(len(E))
    for _ in range(12):
        M = rows[:, None] * np.abs(E) * columns
        rows, columns = rows / _sizes(M, 1) ** 0.5, columns / _sizes(M, 0) ** 0.5
    free_rows, free_columns = ~E.any(axis=1), ~E.any(axis=0)
    dynamic = (rows[:, None] * np.abs(A) * columns)[np.ix_(~free_rows, ~free_columns)]
    typical = float(np.median(_sizes(dynamic, 1))) if dynamic.size else 1.0
    for _ in range(12):
        M = rows[:, None] * np.abs(A) * columns / typical
        rows = np.where(free_rows, rows / _sizes(M, 1) ** 0.5, rows)
        columns = np.where(free_columns, columns / _sizes(M, 0) ** 0.5, columns)
    return 2 ** np.round(np.log2(rows)), 2 ** np.round(np.log2(columns))


def _sizes(M: Array, axis: int) -> Array:
    largest = M.max(axis=axis)
    return np.where(largest > 0, largest, 1.0)


def _clearly_invertible(E: Array) -> bool:
    lu, _, singular = scipy.linalg.lapack.dgetrf(E)
    return not singular and scipy.linalg.lapack.dgecon(lu, np.linalg.norm(E, 1))[0] > EPS**0.5


def _staircase(A: Array, E: Array, B: Array, C: Array) -> tuple[int, int]:
    """Move the infinite eigenvalues to the top left, in place. Returns their count and index."""
    n = len(A)
    tolerance = RANK_TOLERANCE * n
    k = index = 0
    while k < n:
        _, values, Vt = scipy.linalg.svd(E[k:, k:], check_finite=False)
        null = Vt[values <= tolerance].T
        if null.shape[1] == 0:
            break
        V = scipy.linalg.qr(null)[0]
        for M in (A, E, C):
            M[:, k:] = M[:, k:] @ V
        stop = k + null.shape[1]
        U, values, _ = scipy.linalg.svd(A[k:, k:stop], check_finite=False)
        if values[-1] <= tolerance * np.abs(A[:, k:stop]).max():
            raise singular_pencil()
        for M in (A, E, B):
            M[k:] = U.T @ M[k:]
        A[stop:, k:stop] = 0
        E[k:, k:stop] = 0
        k, index = stop, index + 1
    return k, index
