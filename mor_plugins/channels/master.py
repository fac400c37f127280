"""One accurate model with common poles and a bounded gain, of which every order is a truncation."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import (
    Array,
    basis_values,
    blas_threads_for,
    real_schur,
    require_memory,
    triangular_sylvester,
)
from mor_plugins.channels.clipping import above_radius
from mor_plugins.channels.goal import Goal, real_rows
from mor_plugins.channels.modal import Modal, guard_grid
from mor_plugins.channels.poles import cascade

SPARE = -np.array([0.04, 0.1, 0.3, 0.8]) + 1j * np.array([1.05, 1.17, 1.45, 2.0])
"""Damped poles just past the band, with which the gain can fall there."""
STEPS, RADIUS = 30, 0.4
"""Steps of the splitting method, toward an error of this share of the tolerance."""
BAND_WEIGHT, OUTER_ROOM, MOST_ROOM = 0.3, 2.0, 0.1
"""The weight of the limit on the gain within the band; and the room left to it outside, in
tolerances and at most."""
ROLL_OFF = 0.3
"""The share by which a step pulls delayed entries toward 0 past the band."""
RIDGE = 1e-13
"""The share of its diagonal that keeps a Gram matrix definite."""
LEAST_EMPHASIS = 1e-12
"""A floor for the weight of a sample, where it divides."""
BYTES_PER_ENTRY = 24.0
SINGLE_PRECISION = 7e-3
"""The Hankel operator is in single precision above this tolerance. Below it, truncations would lose
too much of their symmetry, or the squares of the values their digits."""


class BoundedFit(NamedTuple):
    """X V(s) in the orthonormal basis V of the poles. X is (functions, outputs, inputs)."""

    poles: Array
    X: Array

    @staticmethod
    def symmetric_part(model: mor.StateSpace) -> "BoundedFit":
        """(G + G') / 2 for a stable model, by its inner products with the basis."""
        A, b = cascade(model.poles)
        crossed = (scipy.linalg.solve_sylvester(model.A, A.T, -np.outer(x, b)) for x in model.B.T)
        X = np.stack([(model.C @ Y).T for Y in crossed], axis=2)
        X = np.concatenate([model.D[None], X])
        return BoundedFit(model.poles, (X + X.mT) / 2)


class Master:
    """A bounded fit, balanced once with the Gramians of the band plus `outside` times the whole.

    Without the limit on the gain, what the fit does outside the band would swamp the Hankel values.
    """

    def __init__(self, goal: Goal, fit: BoundedFit, outside: float, tolerance: float = 0.0) -> None:
        mor.report_progress("Balancing")
        self._goal, self.fit, (A, b) = goal, fit, cascade(fit.poles)
        self._A, Q = real_schur(A)
        self._b, self._X = Q.T @ b, np.tensordot(Q, fit.X[1:], (0, 0))
        cells = goal.emphasis * np.sqrt(goal.spacing(goal.w) / np.pi)
        rows = real_rows(cells[:, None] * basis_values(fit.poles, goal.w)[:, 1:])
        gramian = Q.T @ (rows.T @ rows) @ Q + outside * np.eye(len(A))
        self._root = scipy.linalg.cholesky(gramian, lower=True)
        with blas_threads_for(len(A) * goal.G.shape[2]):
            self.values, self._vectors = self._balanced(tolerance)
        self._truncations: dict[int, tuple[Modal, bool]] = {}

    @staticmethod
    def bounded(goal: Goal, poles: Array, tolerance: float) -> BoundedFit:
        poles = np.r_[poles, SPARE, SPARE.conj()]
        size = len(poles) * max(goal.G.shape[1:])
        require_memory(
            BYTES_PER_ENTRY * size**2, "Balancing the fit", "Raise tol, or fit fewer ports"
        )
        mor.report_progress("Bounding the gain")
        return BoundedFit(poles, _bounded_fit(goal, poles, tolerance))

    def truncation(self, order: int) -> tuple[Modal, bool]:
        """It keeps reciprocity. Also whether it was stable; if not, poles have been mirrored."""
        if order not in self._truncations:
            self._truncations[order] = self._truncated(min(order, len(self.values)))
        return self._truncations[order]

    def _truncated(self, order: int) -> tuple[Modal, bool]:
        q, p, m = self._X.shape
        U = self._vectors[:, :order].astype(float).reshape(m, q, order)
        V = self._root @ U
        W = np.array([scipy.linalg.solve_triangular(self._root, u, "T", lower=True) for u in U])
        A = W.reshape(m * q, order).T @ (self._A @ V).reshape(m * q, order)
        B, C = (self._b @ W).T, self._X.transpose(1, 2, 0).reshape(p, -1) @ V.reshape(m * q, order)
        modes = np.linalg.eig(A)
        stable = bool(np.all(modes.eigenvalues.real < 0))
        return Modal.from_modes(modes, B, C, self.fit.X[0], self._goal), stable

    def _balanced(self, tolerance: float) -> tuple[Array, Array]:
        """In this basis the Hankel operator has one cross Gramian for each entry."""
        (q, p, m), symmetric = self._X.shape, self._goal.reciprocal
        H: Array = np.zeros((p, q, m, q), np.float32 if tolerance > SINGLE_PRECISION else float)
        root = self._root.astype(H.dtype)
        mirrored = np.ascontiguousarray(self._A[::-1, ::-1].T)
        for i, j in np.ndindex(p, m):
            if j <= i or not symmetric:
                right = -np.outer(self._b, self._X[::-1, i, j])
                crossed = triangular_sylvester(self._A, mirrored, right)[:, ::-1]
                H[i, :, j] = root.T @ crossed.astype(H.dtype) @ root
        H = H.reshape(p * q, m * q)
        values, V = scipy.linalg.eigh(H if symmetric else H.T @ H, check_finite=False, driver="evd")
        values = np.abs(values) if symmetric else np.sqrt(np.abs(values))
        ranked = np.argsort(-values)
        return values[ranked].astype(float), V[:, ranked]


def _bounded_fit(goal: Goal, poles: Array, tolerance: float) -> Array:
    """Coefficients near the data and within the limit, by the alternating direction method.

    It takes one Cholesky factor, and then only products and the clipping of singular values.
    """
    count, shape = len(goal.w), goal.G.shape[1:]
    grid = np.r_[goal.w, guard_grid(poles, goal, np.zeros(1))]
    inside = (grid >= goal.w[0]) & (grid <= 1)
    near = np.tile(np.pad(goal.emphasis**2, (0, len(grid) - count)), 2)[:, None]
    held = np.tile(
        np.where(inside, BAND_WEIGHT * np.interp(grid, goal.w, goal.emphasis**2), tolerance), 2
    )[:, None]
    rows = real_rows(basis_values(poles, grid))
    gram = (np.sqrt(near + held) * rows).T @ (np.sqrt(near + held) * rows)
    factor = scipy.linalg.cho_factor(gram + np.diag(RIDGE * gram.diagonal()), check_finite=False)
    outer = ~inside[:, None, None] & (grid > SPARE.imag[1])[:, None, None] & goal.delayed
    pad = functools.partial(np.pad, pad_width=((0, len(grid) - count), (0, 0), (0, 0)))
    data, radius = goal.values, RADIUS * tolerance / goal.emphasis.clip(min=LEAST_EMPHASIS)
    close, bounded = data, pad(data) + 0j
    bounded[count:][inside[count:]] = data[
        np.searchsorted(goal.w, grid[count:][inside[count:]]).clip(max=count - 1)
    ]
    close_gap, bounded_gap = np.zeros_like(close), np.zeros_like(bounded)
    room = np.where(
        inside | (goal.passivity != "bounded-real"), 0.0, min(OUTER_ROOM * tolerance, MOST_ROOM)
    )
    for _ in range(STEPS):
        right = near * real_rows(pad(close - close_gap)).reshape(len(rows), -1)
        right += held * real_rows(bounded - bounded_gap).reshape(len(rows), -1)
        X = scipy.linalg.cho_solve(factor, rows.T @ right, check_finite=False)
        parts = (rows @ X).reshape(2, len(grid), *shape)
        F = parts[0] + 1j * parts[1]
        close, bounded = F[:count] + close_gap, F + bounded_gap
        close_gap = above_radius(close - data, radius)
        bounded_gap = np.where(outer, bounded, goal.excess(np.where(outer, 0, bounded), room))
        bounded_gap[outer] *= ROLL_OFF
        close, bounded = close - close_gap, bounded - bounded_gap
    return np.asarray(X.reshape(-1, *shape))
