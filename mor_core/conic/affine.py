"""Batches of matrices that depend affinely on real unknowns."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Array
from mor_core.linalg import adjoint


class Term(NamedTuple):
    """left X right, where X[i, j] is unknown number index[i, j], or zero if that is -1.

    `left` and `right` have a leading batch axis. So may `index`, for unknowns of each member's own.
    """

    left: Array
    index: Array  # type: ignore[assignment]
    right: Array

    def selection(self, unknowns: int) -> Any:
        """The sparse matrix that takes the unknowns to the flattened X."""
        flat = self.index.ravel()
        used = np.flatnonzero(flat >= 0)
        entries = np.ones(len(used)), (used, flat[used])
        return scipy.sparse.csr_array(entries, shape=(flat.size, unknowns))


@dataclasses.dataclass(frozen=True, eq=False)
class Affine:
    """`constant` plus a sum of terms, of shape (members, rows, columns).

    Products with constants keep the factored form, from which a solver can build its normal
    equations far faster than from the expanded coefficients. A batch of one broadcasts.
    """

    constant: Array
    terms: tuple[Term, ...] = ()
    __array_ufunc__ = None  # Makes `array @ affine` come here.

    @staticmethod
    def of(value: Affine | Array | float) -> Affine:
        """A number, a matrix or a batch as a constant expression; an expression as it is."""
        return value if isinstance(value, Affine) else Affine(_batch(value))

    @staticmethod
    def unknown(index: Array) -> Affine:
        """The matrix whose entries are the unknowns with these numbers."""
        a, b = index.shape[-2:]
        return Affine(
            _batch(np.zeros(index.shape)), (Term(np.eye(a)[None], index, np.eye(b)[None]),)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns of each member."""
        return self.constant.shape[1:]

    @property
    def is_complex(self) -> bool:
        """Whether the constant or any factor has a complex type."""
        parts = [self.constant, *(M for t in self.terms for M in (t.left, t.right))]
        return any(map(np.iscomplexobj, parts))

    @property
    def H(self) -> Affine:
        """The conjugate transpose."""
        terms = (Term(adjoint(R), X.swapaxes(-1, -2), adjoint(L)) for L, X, R in self.terms)
        return Affine(adjoint(self.constant), tuple(terms))

    def __add__(self, other: Affine | Array | float) -> Affine:
        other = Affine.of(other)
        return Affine(self.constant + other.constant, self.terms + other.terms)

    __radd__ = __add__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | Array | float) -> Affine:
        return self + -other

    def __rsub__(self, other: Array | float) -> Affine:
        return -self + other

    def __mul__(self, factor: Array | complex) -> Affine:
        """Times one number, or one for each member."""
        scale = np.reshape(factor, (-1, 1, 1))
        terms = (t._replace(left=t.left * scale) for t in self.terms)
        return Affine(self.constant * scale, tuple(terms))

    __rmul__ = __mul__

    def __matmul__(self, M: Array) -> Affine:
        return Affine(self.constant @ M, tuple(t._replace(right=t.right @ M) for t in self.terms))

    def __rmatmul__(self, M: Array) -> Affine:
        return Affine(M @ self.constant, tuple(t._replace(left=M @ t.left) for t in self.terms))

    def times_identity(self, size: int) -> Affine:
        """The Kronecker product with an identity matrix."""
        unit = np.eye(size, dtype=int)
        terms = (
            Term(np.kron(L, unit), np.kron(X + 1, unit) - 1, np.kron(R, unit))
            for L, X, R in self.terms
        )
        return self if size == 1 else Affine(np.kron(self.constant, unit), tuple(terms))

    def trace(self) -> Affine:
        """The trace of each member, as a 1x1 expression."""
        units = np.eye(self.shape[0])
        return sum((e[None] @ self @ e[:, None] for e in units), Affine.of(0.0))

    def value(self, x: Array) -> Array:
        """The matrices at the unknowns x, of shape (members, rows, columns)."""
        padded = np.append(x, 0.0)
        return np.asarray(sum((L @ padded[X] @ R for L, X, R in self.terms), self.constant))

    def coefficients(self, unknowns: int) -> Array:
        """The expanded form, of shape (members, rows, columns, unknowns)."""
        result = np.zeros((*self.constant.shape, unknowns), complex if self.is_complex else float)
        for L, X, R in self.terms:
            i, j = np.nonzero((X if X.ndim == 2 else X[0]) >= 0)
            products = L[:, :, None, i] * R.swapaxes(1, 2)[:, None, :, j]
            numbers = X[..., i, j]
            if X.ndim == 3:
                members = np.arange(len(X))[:, None]
                np.add.at(
                    np.moveaxis(result, 3, 1), (members, numbers), np.moveaxis(products, 3, 1)
                )
            elif len(numbers) and np.all(np.diff(numbers) == 1):
                result[..., numbers[0] : numbers[-1] + 1] += products
            elif len(numbers):
                order = np.argsort(numbers, kind="stable")
                distinct, first = np.unique(numbers[order], return_index=True)
                result[..., distinct] += np.add.reduceat(products[..., order], first, axis=3)
        return result

    def merged(self) -> Affine:
        """The same value in fewer terms: those with one right factor are joined."""
        terms: list[Term] = []
        for term in self.terms:
            for k, (L, X, R) in enumerate(terms):
                if X.ndim == term.index.ndim == 2 and np.array_equal(R, term.right):
                    if np.array_equal(X, term.index):
                        terms[k] = Term(L + term.left, X, R)
                    else:
                        members = max(len(L), len(term.left))
                        lefts = [
                            np.broadcast_to(M, (members, *M.shape[1:])) for M in (L, term.left)
                        ]
                        terms[k] = Term(np.concatenate(lefts, 2), np.vstack([X, term.index]), R)
                    break
            else:
                terms.append(term)
        return Affine(self.constant, tuple(terms))


def block(rows: Sequence[Sequence[Affine | Array | None]]) -> Affine:
    """A block matrix; None is a zero block."""
    parts = {
        (i, j): Affine.of(entry)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if entry is not None
    }
    heights = {i: part.shape[0] for (i, _), part in parts.items()}
    widths = {j: part.shape[1] for (_, j), part in parts.items()}
    down, across = (np.cumsum([0, *(s[k] for k in sorted(s))]) for s in (heights, widths))
    members = max(len(part.constant) for part in parts.values())
    dtype = np.result_type(*(part.constant for part in parts.values()))
    constant, terms = np.zeros((members, down[-1], across[-1]), dtype), []
    for (i, j), part in parts.items():
        vertical, horizontal = slice(*down[i : i + 2]), slice(*across[j : j + 2])
        constant[:, vertical, horizontal] = part.constant
        for L, X, R in part.terms:
            left = np.zeros((len(L), down[-1], L.shape[2]), L.dtype)
            right = np.zeros((len(R), R.shape[1], across[-1]), R.dtype)
            left[:, vertical], right[:, :, horizontal] = L, R
            terms.append(Term(left, X, right))
    return Affine(constant, tuple(terms))


def _batch(value: Array | float) -> Array:
    array = np.asarray(value)
    return array.reshape((1,) * (3 - array.ndim) + array.shape)
