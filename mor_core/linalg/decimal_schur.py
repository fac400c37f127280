"""The real Schur form of a small matrix in 45 digits, by Francis's double-shift QR (1961).

This is the last resort for poles that rounding scatters as far as they lie apart, as in the
companion form of a narrow filter. No refinement of a double-precision form converges there.
"""

import decimal
from decimal import Decimal
from typing import Any

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg.extended import Extended

DIGITS = 45
NEGLIGIBLE = Decimal("1e-38")
"""A subdiagonal entry below this share of the norm splits the matrix."""
SWEEPS_PER_POLE = 200
EXCEPTIONAL = 11
"""Every so many sweeps the shifts are displaced, which breaks a cycle."""

_to_decimal: Any = np.frompyfunc(Decimal, 1, 1)


def decimal_schur(A: Extended) -> tuple[Extended, Extended] | None:
    """Quasi-triangular T and orthogonal Z with A = Z T Z', or None without convergence."""
    n = len(A)
    with decimal.localcontext(decimal.Context(prec=DIGITS)):
        # Z stands below A, so that one product from the right updates both.
        M = np.vstack([_to_decimal(A.high) + _to_decimal(A.low), _to_decimal(np.eye(n))])
        for k in range(n - 2):
            _reflect(M, k + 1, M[k + 1 : n, k])
            M[k + 2 : n, k] = Decimal(0)
        if not _iterate(M, NEGLIGIBLE * np.abs(M[:n]).max()):
            return None
        high = M.astype(float)
        both = Extended(high, (M - _to_decimal(high)).astype(float))
    return both[:n], both[n:]


def _iterate(M: Array, negligible: Decimal) -> bool:
    stop = M.shape[1]
    for sweep in range(1, SWEEPS_PER_POLE * stop):
        start = stop - 1
        while start > 0 and abs(M[start, start - 1]) > negligible:
            start -= 1
        if start > 0:
            M[start, start - 1] = Decimal(0)
        if stop - start > 2:
            _sweep(M, start, stop, displaced=sweep % EXCEPTIONAL == 0)
            continue
        if stop - start == 2:
            _settle_pair(M, start)
        if (stop := start) == 0:
            return True
    return False


def _sweep(M: Array, start: int, stop: int, displaced: bool) -> None:
    """Chase the bulge of (H - a)(H - b) down the block, for the eigenvalues a, b of its corner."""
    (p, q), (r, s) = M[stop - 2 : stop, stop - 2 : stop]
    if displaced:
        p = s = s + abs(r) + abs(M[stop - 2, stop - 3])
    H = M[start : start + 3, start : start + 2]
    column = H @ H[:2, 0] - (p + s) * H[:, 0]
    column[0] += p * s - q * r
    _reflect(M, start, column)
    for k in range(start + 1, stop - 1):
        end = min(k + 3, stop)
        _reflect(M, k, M[k:end, k - 1])
        M[k + 1 : end, k - 1] = Decimal(0)


def _settle_pair(M: Array, k: int) -> None:
    """Make a 2x2 block triangular if its eigenvalues are real, and else equalise its diagonal."""
    (a, b), (c, d) = M[k : k + 2, k : k + 2]
    half = (a - d) / 2
    if (discriminant := half * half + b * c) >= 0:
        _reflect(M, k, np.array([half + discriminant.sqrt().copy_sign(half), c]))
        M[k + 1, k] = Decimal(0)
    elif half:
        mean = (b + c) / 2
        _reflect(M, k, np.array([mean + (mean * mean + half * half).sqrt().copy_sign(mean), -half]))


def _reflect(M: Array, first: int, column: Array) -> None:
    """The similarity by Householder's reflection that takes `column` to the first axis."""
    v = column.copy()
    if not v[1:].any():
        return
    length = np.sum(v * v).sqrt().copy_sign(v[0])
    v[0] += length
    w, places = v / (length * v[0]), slice(first, first + len(v))
    M[places] -= np.outer(w, v @ M[places])
    M[:, places] -= np.outer(M[:, places] @ v, w)
