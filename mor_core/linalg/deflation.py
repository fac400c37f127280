"""Separating the finite eigenvalues of a dense pencil sE - A from the infinite ones."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import InputError
from mor_core.linalg.extended import RESOLUTION, Extended, stacked
from mor_core.linalg.refinement import solve_extended

RANK_TOLERANCE = 50 * EPS
"""Times the size of the pencil: singular values of the equilibrated E above this are not zero."""
ENTRY_ROUNDING = 8 * EPS
"""One below is zero if changing the entries of E by this share could make it so."""
CLEARLY_REGULAR = EPS**-0.5
FLOOR = 1e-10
"""Even a zero counts as this share of the largest entry, for the rounding of the staircase."""
CANCELLATION = 1e-11
"""A polynomial coefficient this small beside the terms that were summed to give it is zero."""


class Deflated(NamedTuple):
    """C (sI - A)^-1 B + sum over k of s^k polynomial[k]."""

    A: Array
    B: Array
    C: Array
    polynomial: Array


class Standard(NamedTuple):
    """The same with the digits that were computed, and the bases: A is W'AV, and W'EV = I."""

    A: Extended
    B: Extended
    C: Extended
    polynomial: Array
    V: Array
    W: Array
    precise: bool
    """Whether E was absorbed in extended precision."""


def singular_pencil() -> InputError:
    return InputError(
        "The model is a singular pencil: det(sE - A) is zero for every s, so it has no transfer "
        "function. Look for a state that no equation fixes, such as a floating node."
    )


def deflate(A: Extended, E: Array, B: Array, C: Extended, precise: bool) -> Standard:
    """C (sE - A)^-1 B as a standard system plus a polynomial, by the staircase algorithm.

    It works in extended precision if that is asked for, or E is not clearly regular.
    """
    rows, columns = _equilibrate(A.high, E)
    scale = rows[:, None] * columns
    pencil = _Staircase(A.scaled(scale), scale * E, rows[:, None] * B, C.scaled(columns))
    if doubtful := _condition(pencil.E.high) > CLEARLY_REGULAR:
        pencil.move_infinite_eigenvalues()
    found = pencil.standard(precise or doubtful)
    return found._replace(V=columns[:, None] * found.V, W=rows[:, None] * found.W)


class _Staircase:
    """The pencil U'(sE - A)V, whose first `count` eigenvalues are infinite, in `index` steps."""

    def __init__(self, A: Extended, E: Array, B: Array, C: Extended) -> None:
        self.A, self.E, self.B, self.C = A, Extended(E), Extended(B), C
        self.U, self.V = np.eye(len(E)), np.eye(len(E))
        self._given = np.abs(B), np.abs(C.high)
        self.count = self.index = 0

    def move_infinite_eigenvalues(self) -> None:
        tolerance = RANK_TOLERANCE * len(self.A)
        while (k := self.count) < len(self.A):
            # Only the first step sees E as it was given. The later ones see its rounding magnified.
            null = _null_space(self.E[k:, k:], tolerance, by_entries=k == 0)
            if not null.size:
                return
            new, rest = slice(k, k + null.shape[1]), slice(k + null.shape[1], None)
            self._clear_columns(null, new, rest)
            U, values, _ = scipy.linalg.svd(self.A.high[k:, new], check_finite=False)
            if values[-1] <= tolerance * np.abs(self.A.high[:, new]).max():
                raise singular_pencil()
            self._clear_rows(U, new, rest)
            self.count, self.index = new.stop, self.index + 1

    def standard(self, precise: bool) -> Standard:
        A, E, B, C = self.A, self.E, self.B, self.C
        top, rest, inputs = slice(self.count), slice(self.count, None), B.shape[1]
        right = stacked([B[rest], A[rest, rest]], axis=1)
        if precise:
            solved = solve_extended(E[rest, rest], right)
        else:
            solved = Extended(np.linalg.solve(E.high, right.high))
        Bf, Af = solved[:, :inputs], solved[:, inputs:]
        V, W = self.V[:, rest], np.linalg.solve(E.high[rest, rest], self.U[:, rest].T).T
        if not self.count:
            return Standard(Af, Bf, C, np.zeros((1, len(C), inputs)), V, W, precise)
        # The top rows read N x1' + F x2' = x1 + H x2 + G u with N nilpotent. Substituting
        # x1 = y + X x2, where X = (N X + F) Af - H, leaves N y' = y + (G - (N X + F) Bf) u.
        blocks = E[top, top], E[top, rest], A[top, rest], B[top]
        N, F, H, G = (solve_extended(A[top, top], M) for M in blocks)
        X = Extended(np.zeros(F.shape))
        for _ in range(self.index):
            X = (N @ X + F) @ Af - H
        lag = N @ X + F
        drive, W1 = G - lag @ Bf, np.linalg.solve(A.high[top, top], self.U[:, top].T)
        # Each coefficient is judged by the given entries of B and C that it is summed from.
        inward, outward = (M + FLOOR * M.max() for M in self._given)
        terms = (np.abs(W1) + np.abs(lag.high) @ np.abs(W.T)) @ inward
        outward, coupling = outward @ np.abs(self.V[:, top]), np.abs(N.high)
        coupling += FLOOR * coupling.max()
        polynomial = np.zeros((self.index, len(C), inputs))
        for power in range(self.index):
            coefficient = -(C[:, top] @ drive).high
            if power == 0 or np.any(np.abs(coefficient) > CANCELLATION * outward @ terms):
                polynomial[power] = coefficient
            drive, terms = N @ drive, coupling @ terms
        V = V + self.V[:, top] @ X.high
        return Standard(Af, Bf, C[:, rest] + C[:, top] @ X, polynomial, V, W, precise)

    def _clear_columns(self, null: Array, new: slice, rest: slice) -> None:
        """Rotate the null space of E to the front, and correct it for its own rounding."""
        onwards, V = slice(new.start, None), scipy.linalg.qr(null)[0]
        for M in (self.A, self.E, self.C):
            M[:, onwards] = M[:, onwards] @ V
        self.V[:, onwards] = self.V[:, onwards] @ V
        Q, R = np.linalg.qr(self.E.high[onwards, rest])
        X = np.linalg.solve(R, Q.T @ self.E.high[onwards, new])
        for M in (self.A, self.E, self.C):
            M[:, new] = M[:, new] - M.high[:, rest] @ X
        self.E[onwards, new] = 0.0

    def _clear_rows(self, U: Array, new: slice, rest: slice) -> None:
        """Rotate the image of that space under A to the top, and correct it likewise."""
        onwards = slice(new.start, None)
        for M in (self.A, self.E, self.B):
            M[onwards] = U.T @ M[onwards]
        self.U[:, onwards] = self.U[:, onwards] @ U
        Y = np.linalg.solve(self.A.high[new, new].T, self.A.high[rest, new].T).T
        for M in (self.A, self.E, self.B):
            M[rest] = M[rest] - Y @ M.high[new]
        self.A[rest, new] = 0.0


def _null_space(E: Extended, tolerance: float, by_entries: bool) -> Array:
    U, values, Vt = scipy.linalg.svd(E.high, check_finite=False)
    U, V = U[:, values <= tolerance], Vt[values <= tolerance].T
    if not (by_entries and V.size):
        return np.asarray(V)
    # The singular vectors are good enough to give the small values to twice as many digits.
    left, values, right = scipy.linalg.svd(U.T @ (E @ V).high)
    U, V = U @ left, V @ right.T
    levels = ENTRY_ROUNDING * np.sum(np.abs(U) * (np.abs(E.high) @ np.abs(V)), axis=0)
    return np.asarray(V[:, values <= levels.max() + RESOLUTION * len(E)])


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


def _condition(E: Array) -> float:
    lu, _, singular = scipy.linalg.lapack.dgetrf(E)
    reciprocal = 0.0 if singular else scipy.linalg.lapack.dgecon(lu, np.linalg.norm(E, 1))[0]
    return 1 / reciprocal if reciprocal else np.inf
