"""Batches of equal cones, in orthonormal real coordinates."""

from __future__ import annotations

import dataclasses
import enum
import functools
import math

import numpy as np

from mor_core.base.arrays import Array
from mor_core.conic.affine import Affine, block

ROOT_TWO = math.sqrt(2)


class ConeKind(enum.Enum):
    """The sets in which the coordinates of a `Cone` can be required to lie."""

    ZERO = "zero"
    """Every coordinate is 0."""
    NONNEGATIVE = "nonnegative"
    """One coordinate, at least 0."""
    SECOND_ORDER = "second-order"
    """The first coordinate is at least the length of the others."""
    SEMIDEFINITE = "semidefinite"
    """`unpack` of the coordinates is positive semidefinite."""
    SQUARES = "squares"
    """Coordinate i is the sum over b of trace(`grams[b][i]` X_b), for some X_b >= 0."""


@dataclasses.dataclass(frozen=True, eq=False)
class Cone:
    """For each member n, `offset[n] + matrix[n] @ x` lies in a cone of this kind.

    `rows` is that matrix, or the expression it comes from; `matrix()` always gives the array.
    A semidefinite cone is `size` x `size`, and complex if it has `size ** 2` coordinates.
    """

    kind: ConeKind
    offset: Array
    rows: Array | Affine
    size: int = 0
    grams: tuple[Array, ...] = ()
    interior: Array | None = None
    """For a cone of squares: a point strictly inside its dual."""

    @property
    def members(self) -> int:
        """How many cones the batch holds."""
        return int(self.offset.shape[0])

    @property
    def dimension(self) -> int:
        """The number of real coordinates of each member."""
        return int(self.offset.shape[1])

    @property
    def is_complex(self) -> bool:
        """Whether a semidefinite cone is Hermitian rather than real symmetric."""
        return self.size > 1 and self.dimension == self.size**2

    def matrix(self, unknowns: int) -> Array:
        """The coefficients, of shape (members, dimension, unknowns)."""
        if not isinstance(self.rows, Affine):
            missing = unknowns - self.rows.shape[2]
            return np.pad(self.rows, ((0, 0), (0, 0), (0, missing))) if missing else self.rows
        expanded = self.rows.coefficients(unknowns)
        return _coordinates(self.kind, self.size, expanded, self.rows.is_complex)

    def slack(self, x: Array) -> Array:
        """The coordinates at the unknowns x, of shape (members, dimension)."""
        if not isinstance(self.rows, Affine):
            return np.asarray(self.offset + self.matrix(len(x)) @ x)
        value = self.rows.value(x)[..., None]
        return _coordinates(self.kind, self.size, value, self.rows.is_complex)[..., 0]

    @staticmethod
    def zero(expression: Affine) -> Cone:
        """Every entry is zero."""
        return _cone(ConeKind.ZERO, expression)

    @staticmethod
    def norm_at_most(vector: Affine, bound: Affine | Array | float) -> Cone:
        """The length of a column is at most the real part of `bound`.

        The coordinates are the bound, then the real parts, then the imaginary parts.
        """
        return _cone(ConeKind.SECOND_ORDER, block([[Affine.of(bound)], [vector]]))

    @staticmethod
    def positive(expression: Affine) -> Cone:
        """The Hermitian part is positive semidefinite. Sizes 1 and 2 get a simpler kind."""
        size = expression.shape[0]
        kinds = {1: ConeKind.NONNEGATIVE, 2: ConeKind.SECOND_ORDER}
        return _cone(kinds.get(size, ConeKind.SEMIDEFINITE), expression, size)


def pack(M: Array, is_complex: bool) -> Array:
    """Hermitian matrices as vectors with the same inner products.

    The lower triangle by columns, with the off-diagonal entries times root 2; if complex, the
    imaginary parts of those follow.
    """
    positions, weights, _, _ = _layout(M.shape[-1], is_complex)
    flat = np.ascontiguousarray(M if is_complex else M.real, complex if is_complex else float)
    return np.asarray(
        flat.view(float).reshape(*M.shape[:-2], -1).take(positions, axis=-1) * weights
    )


def unpack(vectors: Array, size: int) -> Array:
    """The inverse of `pack`."""
    is_complex = size > 1 and vectors.shape[-1] == size * size
    _, _, sources, weights = _layout(size, is_complex)
    flat = np.ascontiguousarray(vectors.take(sources, axis=-1) * weights)
    return (flat.view(complex) if is_complex else flat).reshape(*vectors.shape[:-1], size, size)


@functools.cache
def _layout(size: int, is_complex: bool) -> tuple[Array, Array, Array, Array]:
    j, i = np.triu_indices(size)
    width, count, off = 1 + is_complex, len(i), i != j
    sources, inverse = np.zeros((size, size, width), int), np.zeros((size, size, width))
    positions, weights = (i * size + j) * width, np.where(off, ROOT_TWO, 1.0)
    sources[i, j, 0] = sources[j, i, 0] = np.arange(count)
    inverse[i, j, 0] = inverse[j, i, 0] = 1 / weights
    if is_complex:
        i, j = i[off], j[off]
        sources[i, j, 1] = sources[j, i, 1] = count + np.arange(len(i))
        inverse[i, j, 1], inverse[j, i, 1] = 1 / ROOT_TWO, -1 / ROOT_TWO
        positions, weights = np.r_[positions, positions[off] + 1], np.r_[weights, weights[off]]
    return positions, weights, sources.ravel(), inverse.ravel()


def _cone(kind: ConeKind, expression: Affine, size: int = 0) -> Cone:
    expression = expression.merged()
    offset = _coordinates(kind, size, expression.constant[..., None], expression.is_complex)
    return Cone(kind, offset[..., 0], expression, size)


def _coordinates(kind: ConeKind, size: int, M: Array, is_complex: bool) -> Array:
    """Real coordinates (members, dimension, c) of matrices (members, rows, columns, c)."""
    if size > 2:
        j, i = np.triu_indices(size)
        weights = np.where(i == j, 0.5, 0.5 * ROOT_TWO)[:, None]
        parts = [(M.real[:, i, j] + M.real[:, j, i]) * weights]
        if is_complex:
            i, j = i[i != j], j[i != j]
            parts.append((M.imag[:, i, j] - M.imag[:, j, i]) / ROOT_TWO)
        return np.concatenate(parts, axis=1)
    if size == 2:  # [a b*; b c] >= 0 means that a + c is at least the length of (a - c, 2b).
        a, c, b = M.real[:, 0, 0], M.real[:, 1, 1], M[:, 1, 0] + M[:, 0, 1].conj()
        return np.asarray(
            np.stack([a + c, a - c, b.real, *[b.imag] * is_complex], axis=1) / ROOT_TWO
        )
    flat = M.reshape(len(M), -1, M.shape[-1])
    if size == 1 or not is_complex:
        return flat.real
    return np.concatenate([flat.real, flat.imag[:, int(kind is ConeKind.SECOND_ORDER) :]], axis=1)
