"""Arrays of about 30 digits, from error-free transformations of doubles.

Sums and products are Knuth's and Dekker's (1971). Matrix products cut both factors into slices
whose products BLAS forms without rounding (Ozaki, Ogita, Oishi and Rump, 2012). No wider type is
used, so the digits are the same on every platform.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Array, Matrix, is_sparse

RESOLUTION = 2.0**-88
"""The error of a product of up to a few thousand terms, relative to the sum of their sizes."""
BLOCK_ROWS = 1024
"""A congruence is summed over blocks of so many rows, which stay in the cache."""
MOST_REREADS = 8
"""Not if the pattern is so scattered that the blocks would read the basis more often than this."""
_SPLITTER = 2.0**27 + 1
_LOWEST_EXPONENT = -1000


class Extended:
    """The real or complex array `high + low`, where `high` is the nearest double.

    `+`, `-`, `*`, `@` and indexing work as for arrays, and mix with them.
    """

    __array_ufunc__ = None  # An array on the left hands the operation over to this class.

    def __init__(self, high: Any, low: Any = None) -> None:
        self.high: Array = np.asarray(high)
        self.low: Array = np.zeros_like(self.high) if low is None else np.asarray(low)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.high.shape

    @property
    def T(self) -> Extended:
        return Extended(self.high.T, self.low.T)

    def copy(self) -> Extended:
        return Extended(self.high.copy(), self.low.copy())

    def scaled(self, powers_of_two: Any) -> Extended:
        return Extended(self.high * powers_of_two, self.low * powers_of_two)

    def __len__(self) -> int:
        return len(self.high)

    def __getitem__(self, index: Any) -> Extended:
        return Extended(self.high[index], self.low[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        value = extended(value)
        self.high[index], self.low[index] = value.high, value.low

    def __neg__(self) -> Extended:
        return self.scaled(-1)

    def __add__(self, other: Any) -> Extended:
        other = extended(other)
        high, error = _two_sum(self.high, other.high)
        return Extended(*_two_sum(high, error + (self.low + other.low)))

    def __radd__(self, other: Any) -> Extended:
        return self + extended(other)

    def __sub__(self, other: Any) -> Extended:
        return self + -extended(other)

    def __rsub__(self, other: Any) -> Extended:
        return -self + extended(other)

    def __mul__(self, other: Any) -> Extended:
        other = extended(other)
        total: Extended = Extended(*_two_product(self.high, other.high.real))
        if np.iscomplexobj(other.high):
            total = total + Extended(*_two_product(1j * self.high, other.high.imag))
        return total + Extended(self.high * other.low + self.low * other.high)

    def __rmul__(self, other: Any) -> Extended:
        return self * extended(other)

    def __matmul__(self, other: Any) -> Extended:
        return product(self, other)

    def __rmatmul__(self, other: Any) -> Extended:
        return product(other, self)


def extended(value: Any) -> Extended:
    return value if isinstance(value, Extended) else Extended(value)


def stacked(blocks: list[Extended], axis: int) -> Extended:
    highs, lows = [block.high for block in blocks], [block.low for block in blocks]
    return Extended(np.concatenate(highs, axis), np.concatenate(lows, axis))


def product(left: Matrix | Extended, right: Array | Extended) -> Extended:
    """The matrix product. `left` may be sparse."""
    X = extended(right)
    M, low = (left.high, left.low) if isinstance(left, Extended) else (left, None)
    if np.iscomplexobj(X.high):
        columns = X.shape[1]
        both = product(left, Extended(*(np.hstack([P.real, P.imag]) for P in (X.high, X.low))))
        return both[:, :columns] + both[:, columns:].scaled(1j)
    if M.dtype.kind == "c":
        total = _real_product(M.real, X) + _real_product(M.imag, X).scaled(1j)
    else:
        total = _real_product(M, X)
    return total + Extended(low @ X.high) if low is not None and low.any() else total


def congruence(M: Matrix, V: Array) -> Extended:
    """V' M V, for a large sparse M."""
    M = scipy.sparse.csr_array(M)
    spans = [slice(start, start + BLOCK_ROWS) for start in range(0, len(V), BLOCK_ROWS)]
    used = [np.unique(M[rows].indices) for rows in spans]
    if sum(map(len, used)) > MOST_REREADS * len(V):
        return product(V.T, product(M, V))
    total = Extended(np.zeros((V.shape[1], V.shape[1])))
    for rows, columns in zip(spans, used):
        if len(columns):
            total = total + product(V[rows].T, product(M[rows][:, columns], V[columns]))
    return total


def _real_product(M: Matrix, X: Extended) -> Extended:
    if not (X.high.size and M.shape[0]):
        return Extended(np.zeros((M.shape[0], X.shape[1])))
    # Slices are cut relative to the largest entry of a row or column, so all are brought to size.
    inner = _power_above(np.abs(X.high).max(axis=1))
    X = X.scaled(1 / inner[:, None])
    columns = _power_above(np.abs(X.high).max(axis=0))
    X = X.scaled(1 / columns)
    if is_sparse(M):
        M = scipy.sparse.csr_array(M)
        counts, entries = np.diff(M.indptr), M.data * inner[M.indices]
        largest = np.zeros(M.shape[0])
        largest[counts > 0] = np.maximum.reduceat(np.abs(entries), M.indptr[:-1][counts > 0])
        rows, bits = _power_above(largest), _slice_bits(counts.max())
        slices = _slices(entries / np.repeat(rows, counts), bits)
        M1, M2, M3 = (scipy.sparse.csr_array((s, M.indices, M.indptr), M.shape) for s in slices)
    else:
        entries = M * inner
        rows = _power_above(np.maximum(entries.max(axis=1), -entries.min(axis=1)))
        entries *= 1 / rows[:, None]
        M1, M2, M3 = _slices(entries, bits := _slice_bits(len(X)))
    X1, X2, X3 = _slices(X.high.copy(), bits)
    X3 = X3 + X.low
    rest = M1 @ X3 + M2 @ (X2 + X3) + M3 @ X.high
    total = Extended(*_two_sum(M1 @ X1, M1 @ X2 + M2 @ X1)) + Extended(rest)
    return total.scaled(rows[:, None]).scaled(columns)


def _slice_bits(terms: int) -> int:
    """So many bits in each factor leave a sum of twice `terms` products exact."""
    return (52 - math.ceil(math.log2(max(terms, 2)))) // 2


def _slices(M: Array, bits: int) -> tuple[Array, Array, Array]:
    """The first `bits` binary places of entries below 1, the next as many, and the remainder.

    M is overwritten.
    """
    coarse, fine = 1.5 * 2.0 ** (52 - bits), 1.5 * 2.0 ** (52 - 2 * bits)
    parts = []
    for offset in (coarse, fine):
        part = M + offset
        part -= offset
        M -= part
        parts.append(part)
    return parts[0], parts[1], M


def _power_above(sizes: Array) -> Array:
    exponents = np.where(sizes > 0, np.frexp(sizes)[1], _LOWEST_EXPONENT)
    return np.asarray(np.ldexp(1.0, np.maximum(exponents, _LOWEST_EXPONENT)))


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def _two_product(a: Array, real: Array) -> tuple[Array, Array]:
    (a1, a2), (b1, b2) = _halves(a), _halves(real)
    high = a * real
    return high, ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2


def _halves(a: Array) -> tuple[Array, Array]:
    spread = _SPLITTER * a
    upper = spread - (spread - a)
    return upper, a - upper
