"""A model as its poles and their rank-one residues."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, Curve, gains, violations
from mor_plugins.channels.goal import Goal

ACROSS = np.array([-1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5])
"""Where a resonance is sampled for its peak, in half-widths from its centre."""
MARGIN = 1e-10
"""A repaired model is this far inside the boundary of passivity."""
LEAST_DAMPING = 1e-9
CHUNK_ENTRIES = 2**14
"""So many fractions at a time stay in the cache."""


class Modal(NamedTuple):
    """D + the sum of c b' / (s - pole), over all poles: real ones, upper ones, their conjugates.

    A reciprocal model has C = B. Its b is then imaginary for a real pole with a negative residue.
    """

    poles: Array
    B: Array
    C: Array
    D: Array

    @staticmethod
    def of(A: Array, B: Array, C: Array, D: Array, goal: Goal) -> Modal:
        return Modal.from_modes(np.linalg.eig(A), B, C, D, goal)

    @staticmethod
    def from_modes(modes: tuple[Array, Array], B: Array, C: Array, D: Array, goal: Goal) -> Modal:
        """Stable, and reciprocal and rid of feedthrough as the goal says."""
        poles, X = modes
        b, c = np.linalg.solve(X, B) + 0j, (C @ X).T + 0j
        poles = 1j * poles.imag - np.maximum(np.abs(poles.real), LEAST_DAMPING * np.abs(poles))
        real, upper = poles.imag == 0, poles.imag > 0
        b[real], c[real] = b[real].real, c[real].real
        if goal.reciprocal:
            b = c = _symmetric_factors(b, c, real)
            D = (D + D.T) / 2
        else:
            lengths = [np.linalg.norm(M, axis=1, keepdims=True).clip(min=1e-150) for M in (b, c)]
            b, c = b * np.sqrt(lengths[1] / lengths[0]), c * np.sqrt(lengths[0] / lengths[1])
        poles, b, c = (
            np.concatenate([M[real], M[upper], M[upper].conj()]) for M in (poles + 0j, b, c)
        )
        return Modal(poles, b, c, D * goal.direct)

    @property
    def partners(self) -> Array:
        """The place of each pole's conjugate."""
        real, pairs = (np.count_nonzero(k) for k in (self.poles.imag == 0, self.poles.imag > 0))
        return np.asarray(np.r_[:real, real + pairs : real + 2 * pairs, real : real + pairs])

    @property
    def residues(self) -> Array:
        return np.reshape(self.C[:, :, None] * self.B[:, None], (len(self.poles), self.D.size))

    def response(self, w: Array) -> Array:
        """Each pair of poles is one real section, (a + b s) / (s^2 - 2 Re pole s + |pole|^2)."""
        real, upper, residues = self.poles.imag == 0, self.poles.imag > 0, self.residues
        pairs, R = self.poles[upper], residues[upper]
        a, b = -2 * (R * pairs.conj()[:, None]).real, 2 * R.real
        values = np.zeros((len(w), self.D.size), complex)
        finite, step = np.flatnonzero(np.isfinite(w)), CHUNK_ENTRIES // max(len(pairs), 1) + 16
        for start in range(0, len(finite), step):
            rows = finite[start : start + step]
            x = w[rows, None]
            even, odd = np.abs(pairs) ** 2 - x * x, 2 * pairs.real * x
            inverse = 1 / (even * even + odd * odd)
            even *= inverse
            odd *= inverse
            values.real[rows] = even @ a - x * (odd @ b)
            values.imag[rows] = odd @ a + x * (even @ b)
        values[finite] += fractions(w[finite], self.poles[real]) @ residues[real]
        return np.asarray(values.reshape(len(w), *self.D.shape) + self.D)

    def error(self, goal: Goal) -> float:
        return float(gains(goal.weigh(self.response(goal.w) - goal.G)).max())

    def repaired(self, goal: Goal) -> Modal:
        """Scaled or shifted to be passive. Its peaks are located on a grid; the core proves it."""
        if goal.passivity is None:
            return self
        bounded = goal.passivity == "bounded-real"

        def height(w: Array) -> Array:
            assert goal.passivity is not None
            return violations(self.response(w), goal.passivity) + 1

        grid = np.r_[np.union1d(goal.w, guard_grid(self.poles, goal, ACROSS)), np.inf]
        curve = Curve(grid, height(grid)).refined(height, share=0.995, tolerance=1e-12, most=400)
        if (excess := curve.peak.value - 1 + MARGIN) <= 0:
            return self
        if not bounded:
            return self._replace(D=self.D + excess * np.eye(len(self.D)))
        root = (1 + excess) ** -0.5
        return Modal(self.poles, root * self.B, root * self.C, root * root * self.D)

    def state_space(self, goal: Goal) -> mor.StateSpace:
        """In the task's units, with a block of one or two states for each pole or pair."""
        blocks, B, C = [], [], []
        for pole, b, c in zip(self.poles, self.B, self.C):
            if pole.imag > 0:
                blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]])
                B += [2**0.5 * b.real, 2**0.5 * b.imag]
                C += [2**0.5 * c.real, -(2**0.5) * c.imag]
            elif not pole.imag:
                blocks.append([[pole.real]])
                B, C = [*B, b.real + b.imag], [*C, c.real - c.imag]
        if not blocks:
            return mor.StateSpace.gain(goal.unit * self.D)
        root = np.sqrt(goal.top * goal.unit)
        A = goal.top * scipy.linalg.block_diag(*blocks)
        return mor.StateSpace(A, root * np.array(B), root * np.array(C).T, goal.unit * self.D)


def fractions(w: Array, poles: Array) -> Array:
    """1 / (jw - pole), in real arithmetic, which is several times faster."""
    offsets = poles.imag - w[:, None]
    inverse = 1 / (offsets * offsets + poles.real**2)
    values = np.empty(offsets.shape, complex)
    np.multiply(inverse, -poles.real, out=values.real)
    np.multiply(inverse, offsets, out=values.imag)
    return values


def guard_grid(poles: Array, goal: Goal, offsets: Array) -> Array:
    """The frequencies, beside those of the samples, at which the gain could peak."""
    upper, low = poles[poles.imag >= 0], goal.w[goal.w > 0].min()
    near = np.abs(upper.imag[:, None] + upper.real[:, None] * offsets)
    unseen = (near < low) | (near > 1) | (-upper.real[:, None] < 2 * goal.spacing(near))
    sizes = np.r_[np.abs(poles), low, 10]
    below = np.geomspace(sizes.min() / 30, low, 12), np.linspace(0, low, int(40 * low) + 4)
    above = 1 + np.geomspace(2e-3, 1, 70), np.geomspace(2, 30 * sizes.max(), 60)
    return np.unique(np.concatenate([near[unseen], *below, *above]))


def _symmetric_factors(b: Array, c: Array, real: Array) -> Array:
    """v with v v' near to c b'. It is the same if c and b are parallel."""
    ratio = np.sum(c * b.conj(), axis=1) / np.sum(np.abs(b) ** 2, axis=1).clip(min=1e-300)
    ratio = np.where(real, ratio.real + 0j, ratio)
    root = np.sqrt(np.where(ratio == 0, 1e-300, ratio))[:, None]
    back = np.sum(c * b.conj(), axis=1) / np.sum(np.abs(c) ** 2, axis=1).clip(min=1e-300)
    return np.asarray(root * (b + c * back.conj()[:, None]) / 2)
