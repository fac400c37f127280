"""The block Lanczos process on (K + shift M)^-1 M, and bounds on what its space misses.

The basis X is orthonormal in K + shift M, and F holds the loads that cause it, so X'F = I and K is
never multiplied. A singular M does no harm. Grimes, Lewis and Simon (1994).
"""

from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import EPS, Array
from mor_core.linalg.elasticity import Elasticity, Modes, not_definite
from mor_core.runtime.context import report_progress

DEPENDENT = 1e-7
"""A load that keeps less than this share of its size beside the others adds no direction."""
MODE_BLOCK = 4
"""The first block in a search for modes."""
CONVERGED = 1e-9
"""The residual of a mode that is found."""
SAME = 1e-7
"""The gap within a repeated mode."""


class Ritz(NamedTuple):
    """The flexible modes of a Lanczos space."""

    squares: Array
    turn: Array
    """Takes the basis to their shapes, which are orthonormal in M."""
    shares: Array
    """The shapes' products with the loads."""
    spill: Array
    """What each mode's inertia force has outside the space."""
    shift: float

    def residuals(self, z: Array, mixes: Array) -> Array:
        """For (K - z M) x = loads mix: the residual's size in the norm of (K + shift M)^-1."""
        amplitudes = self.spill / (self.squares - z[:, None])[:, None]
        residuals = (amplitudes.reshape(-1, len(self.squares)) @ self.shares).reshape(
            len(z), len(self.spill), -1
        )
        return np.asarray(np.abs(z + self.shift) * np.linalg.norm(residuals @ mixes, axis=(1, 2)))

    def amplification(self, z: Array) -> Array:
        """The largest (w^2 + shift) / |w^2 - z| that a flexible mode can have."""
        slowest = min(self.shift, self.squares.min(initial=np.inf)) / 2
        point = z + self.shift
        nearest = np.clip(point.real / np.abs(point) ** 2, 0, 1 / (slowest + self.shift))
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.abs(1 - point * nearest))


class Lanczos:
    """M X[:, :size] = F T, and the loads are F S."""

    def __init__(self, elasticity: Elasticity, loads: Array) -> None:
        self._elasticity, self.size = elasticity, 0
        self._X: list[Array] = []
        self._F: list[Array] = []
        self._S = self._absorbed(loads)
        self._T = np.zeros((len(self._S), 0))

    @property
    def complete(self) -> bool:
        """Whether the space holds all that the loads can reach."""
        return len(self._T) == self.size

    def step(self) -> None:
        """One more block."""
        report_progress(f"Projecting on {len(self._T)} shapes")
        columns = self._absorbed(self._elasticity.M @ self._X[-1])
        self.size = len(self._T)
        self._T = np.hstack([np.pad(self._T, ((0, len(columns) - self.size), (0, 0))), columns])

    def ritz(self) -> Ritz:
        size, shift = self.size, self._elasticity.shift
        inverses, U = np.linalg.eigh(self._T[:size], UPLO="U")
        if inverses.min(initial=0) < -DEPENDENT * inverses.max(initial=0):
            raise not_definite()
        noise, statics = size * EPS * inverses.max(initial=0), U[: len(self._S)].T @ self._S[:size]
        # A shape without mass becomes a very fast mode, if the loads deflect it at all.
        loaded = np.any(np.abs(statics) > DEPENDENT * np.linalg.norm(self._S, axis=0), axis=1)
        kept = np.flatnonzero((inverses > noise) | loaded)[::-1]
        inverses, U = inverses[kept].clip(min=noise), U[:, kept]
        turn = U / np.sqrt(inverses)
        shares = turn[: len(self._S)].T @ self._S[:size]
        squares = np.maximum(1 / inverses - shift, EPS * shift)
        return Ritz(squares, turn, shares, self._T[size:] @ turn, shift)

    def shapes(self, turn: Array) -> Array:
        """The basis times a matrix."""
        total, first = np.zeros((self._elasticity.M.shape[0], turn.shape[1])), 0
        for X in self._X:
            if first < len(turn):
                total += X @ turn[first : first + X.shape[1]]
            first += X.shape[1]
        return total

    def _absorbed(self, loads: Array) -> Array:
        """Extend the basis by these loads, and return their coordinates."""
        F = self._elasticity.relieved(loads).copy()
        known = np.zeros((sum(X.shape[1] for X in self._X), F.shape[1]))
        for _ in range(2 * bool(self._X)):
            parts = [X.T @ F for X in self._X]
            for old, part in zip(self._F, parts):
                F -= old @ part
            known += np.vstack(parts)
        X = self._elasticity.deflection(F)
        gram = X.T @ F
        sizes = np.sqrt(np.abs(gram.diagonal()) + np.sum(known**2, axis=0))
        sizes[sizes == 0] = 1
        squares, V = np.linalg.eigh((gram + gram.T) / 2 / sizes / sizes[:, None])
        if squares.min(initial=0) < -DEPENDENT:
            raise not_definite()
        kept = squares > DEPENDENT**2
        mix = V[:, kept] / np.sqrt(squares[kept]) / sizes[:, None]
        X, F, new = X @ mix, F @ mix, (V[:, kept] * np.sqrt(squares[kept])).T * sizes
        # The Gram matrix squares the block's condition, so a second pass restores the digits.
        L = np.linalg.cholesky((X.T @ F + F.T @ X) / 2)
        self._X.append(X @ np.linalg.inv(L.T))
        self._F.append(F @ np.linalg.inv(L.T))
        return np.vstack([known, L.T @ new])


def lowest_modes(elasticity: Elasticity, count: int, block: int = MODE_BLOCK) -> Modes:
    """The rigid modes, and so many flexible ones if there are that many."""
    M, rigid = elasticity.M, elasticity.rigid
    random = np.random.default_rng(0).standard_normal((M.shape[0], block))
    lanczos = Lanczos(elasticity, M @ random)
    ritz = lanczos.ritz()
    while count and not lanczos.complete:
        lanczos.step()
        ritz = lanczos.ritz()
        misses = np.linalg.norm(ritz.spill[:, :count], axis=0)
        misses *= np.sqrt(ritz.squares[:count] + ritz.shift)
        if lanczos.size >= count and misses.max() < CONVERGED:
            break
    squares = ritz.squares[:count]
    repeats = np.searchsorted(squares, (1 + SAME) * squares, "right") - np.arange(len(squares))
    if repeats.max(initial=0) >= block:
        return lowest_modes(elasticity, count, 2 * block)  # A mode may be repeated more often.
    shapes = np.hstack([rigid, lanczos.shapes(ritz.turn[:, :count])])
    return Modes(np.r_[np.zeros(rigid.shape[1]), squares], shapes)
