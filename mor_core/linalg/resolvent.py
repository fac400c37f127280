"""Fast evaluation of C (sI - A)^-1 B + D at many points."""

from __future__ import annotations

import copy

import numpy as np
from scipy.linalg import lapack

from mor_core.base.arrays import Array
from mor_core.linalg.schur import complex_schur, real_schur

MODAL_CONDITION = 1e3
"""Partial fractions lose the condition number of the eigenvectors; use them only below this."""
BLOCK = 32
CHUNK_ENTRIES = 2**21


class Resolvent:
    """Sums partial fractions where that is safe, and otherwise back-substitutes in Schur form."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        T, Z = real_schur(A)
        if T is not A:
            B, C = Z.T @ B, C @ Z
        self._T, self._B, self._C = complex_schur(T, B, C)
        self._D = D
        self.poles: Array = np.diag(self._T).copy()
        self._modes = self._eigenvectors()

    def observed(self, M: Array) -> Resolvent:
        """The same function with M applied to its outputs."""
        other = copy.copy(self)
        other._C, other._D = M @ self._C, M @ self._D
        other._modes = self._modes and (M @ self._modes[0], self._modes[1])
        return other

    def __call__(self, points: Array) -> Array:
        """Values of shape (points, outputs, inputs). Infinity gives D."""
        values = np.empty((len(points), *self._D.shape), dtype=complex)
        values[:] = self._D
        finite = np.flatnonzero(np.isfinite(points))
        if not len(self.poles):
            return values
        step = max(CHUNK_ENTRIES // (len(self.poles) * min(self._D.shape)), 1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):  # at a pole
            for start in range(0, len(finite), step):
                chunk = finite[start : start + step]
                values[chunk] += self._strictly_proper(points[chunk])
        return values

    def _eigenvectors(self) -> tuple[Array, Array] | None:
        """C and B in modal coordinates."""
        n = len(self.poles)
        if n == 0:
            return None
        poles, X = np.linalg.eig(self._T)
        if not np.array_equal(poles, self.poles) or not np.isfinite(X).all():
            return None
        inverse, singular = lapack.ztrtri(X)
        if singular or not np.abs(inverse).max() < MODAL_CONDITION:
            return None
        return self._C @ X, inverse @ self._B

    def _strictly_proper(self, points: Array) -> Array:
        gaps = np.reciprocal(points - self.poles[:, None])
        if self._modes is not None:
            C, B = self._modes
            residues = (C.T[:, :, None] * B[:, None]).reshape(len(B), -1)
            return np.reshape(gaps.T @ residues, (len(points), *self._D.shape))
        T, B, C = self._T, self._B, self._C
        if B.shape[1] > C.shape[0]:
            flipped = _values(T[::-1, ::-1].T.copy(), C.T[::-1], B.T[:, ::-1], gaps[::-1])
            return flipped.swapaxes(1, 2)
        return _values(T, B, C, gaps)


def substitute(T: Array, X: Array, gaps: Array) -> Array:
    """Back substitution with sI - T for all points at once. X is overwritten.

    `gaps` holds 1 / (s - T[k, k]), with a column for each point. X has a column for each right side
    and point, the point varying fastest.
    """
    for stop in range(len(T), 0, -BLOCK):
        start = max(stop - BLOCK, 0)
        X[start:stop] += T[start:stop, stop:] @ X[stop:]
        for k in range(stop - 1, start - 1, -1):
            row = X[k]
            row += T[k, k + 1 : stop] @ X[k + 1 : stop]
            row.reshape(-1, gaps.shape[1])[:] *= gaps[k]
    return X


def _values(T: Array, B: Array, C: Array, gaps: Array) -> Array:
    X = substitute(T, np.repeat(B, gaps.shape[1], axis=1), gaps)
    return np.asarray(np.moveaxis((C @ X).reshape(len(C), B.shape[1], -1), 2, 0))
