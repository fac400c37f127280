"""Rational interpolation of samples in the Loewner framework (Mayo and Antoulas, 2007)."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from mor_core.analysis import schur_form, separate
from mor_core.base.arrays import TINY, Array
from mor_core.linalg import Resolvent, schur_eigenvalues
from mor_core.runtime.resources import in_threads
from mor_core.systems import Samples, StateSpace
from mor_core.systems.base import axis_points

MAX_SIZE = 2400
"""The most rows or columns of the Loewner matrix. More samples than that are thinned."""
WINDOW_SIZE = 420


class Loewner:
    """The Loewner pencil of continuous-time samples, in real arithmetic.

    Alternate samples go left and right. Each is weighted by the width of its cell, so that the
    singular `values` of x L - Ls reflect the response and not the spacing; x is a positive point
    amid the frequencies. A model of rank k is C (I + (s - x) E)^-1 B.
    """

    def __init__(self, samples: Samples, size: int = MAX_SIZE) -> None:
        data = samples.distinct()
        w, G = data.frequencies, data.values
        low, high = data.span
        self.shift = x = float(np.sqrt(max(low, high / 1e8) * high))
        sides = [
            _thinned(np.arange(k, len(w), 2), size // (2 * ports))
            for k, ports in enumerate(data.shape)
        ]
        cells = (
            np.sqrt(np.gradient(w[k]) / np.hypot(x, w[k])) if len(k) > 1 else np.ones(len(k))
            for k in sides
        )
        (mu, a), (la, b) = ((1j * w[k], cell) for k, cell in zip(sides, cells))
        left, right = G[sides[0]], G[sides[1]]

        def matrix(f: Array, g: Array) -> Array:
            """The real form of the divided differences of left values f and right values g."""
            same, mirrored = (
                (f[:, None] - h) * (np.outer(a, b) / (mu[:, None] - z))[:, :, None, None]
                for h, z in ((g, la), (g.conj(), -la))
            )
            plus, minus = (_flat(same + sign * mirrored) for sign in (1, -1))
            return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])

        self._L = matrix(left, right)
        pencil = matrix((mu - x)[:, None, None] * left, (la - x)[:, None, None] * right)
        column = (a[:, None, None] * left).reshape(-1, data.inputs)
        row = _flat((b[:, None, None] * right)[None])
        self._B = 2**0.5 * np.vstack([column.real, column.imag])
        self._C = 2**0.5 * np.hstack([row.real, -row.imag])
        self._U, self.values, self._Vt = scipy.linalg.svd(pencil, full_matrices=False)

    def rank(self, tolerance: float) -> int:
        """How many singular values are above `tolerance`, and above rounding."""
        floor = 1e-13 * self.values.max(initial=0)
        return int(np.count_nonzero(self.values > max(tolerance, floor)))

    def interpolant(self, rank: int) -> Interpolant:
        """The projection on the leading `rank` singular vectors, or on all above rounding."""
        k = min(rank, self.rank(0.0))
        scale = self.values[:k] ** -0.5
        W, V = self._U[:, :k] * scale, self._Vt[:k].T * scale
        return Interpolant(-W.T @ self._L @ V, W.T @ self._B, self._C @ V, self.shift)


class Interpolant:
    """C (I + (s - x) E)^-1 B, which need not be stable or proper."""

    def __init__(self, E: Array, B: Array, C: Array, shift: float) -> None:
        self.E, self.B, self.C, self.shift = E, B, C, shift

    def response(self, frequencies: Array) -> Array:
        """At finite frequencies."""
        inverse = 1 / (axis_points(frequencies) - self.shift)
        return np.asarray(self._resolvent(inverse) * inverse[:, None, None])

    @property
    def poles(self) -> Array:
        """The finite poles, x - 1 / e for each eigenvalue e of E that is not negligible."""
        inverse = self._resolvent.poles
        return np.asarray(
            self.shift + 1 / inverse[np.abs(inverse) > 1e-13 * np.abs(inverse).max(initial=TINY)]
        )

    def model(self, fastest: float, most: int | None = None) -> StateSpace:
        """A proper model. Poles beyond `fastest`, or past the `most` slowest, become a constant."""
        form = schur_form(StateSpace(self.E, self.B, self.C), for_ranks=False)
        nearness = np.abs(schur_eigenvalues(form.A))
        keep = nearness > 1 / (fastest + self.shift)
        if most is not None and most < len(keep):
            keep &= nearness > np.sort(nearness)[-most - 1]
        slow, fast, _ = separate(form, keep)
        D = fast.C @ np.linalg.solve(np.eye(fast.states) - self.shift * fast.A, fast.B)
        inverse = np.linalg.inv(slow.A)
        return StateSpace(self.shift * np.eye(slow.states) - inverse, inverse @ slow.B, slow.C, D)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(-self.E, self.B, self.C, np.zeros((len(self.C), self.B.shape[1])))


class Piecewise:
    """Loewner interpolants on overlapping windows of the samples, each trusted in its middle.

    One pencil for a response with thousands of poles would be slow, and full of false resonances.
    """

    def __init__(self, samples: Samples, tolerance: float) -> None:
        data = samples.distinct()
        count, width = len(data.frequencies), int(np.clip(WINDOW_SIZE // min(data.shape), 30, 200))
        pieces = 1 if count <= width else math.ceil(count / (0.6 * width))
        cuts, margin = np.linspace(0, count - 1, pieces + 1).astype(int), width // 5
        self.edges = np.r_[-np.inf, data.frequencies[cuts[1:-1]], np.inf]
        self._samples = data

        def piece(k: int) -> Interpolant:
            loewner = Loewner(
                data.subset(
                    np.arange(max(cuts[k] - margin, 0), min(cuts[k + 1] + margin + 1, count))
                )
            )
            return loewner.interpolant(loewner.rank(tolerance))

        self.pieces = list(in_threads(piece, range(pieces)))

    def response(self, frequencies: Array) -> Array:
        values = np.empty((len(frequencies), *self._samples.shape), complex)
        for piece, low, high in zip(self.pieces, self.edges, self.edges[1:]):
            inside = (frequencies >= low) & (frequencies < high)
            values[inside] = piece.response(frequencies[inside])
        return values

    @property
    def poles(self) -> Array:
        """Those in the upper half plane."""
        windows = zip((piece.poles for piece in self.pieces), self.edges, self.edges[1:])
        return np.concatenate(
            [p[(p.imag >= max(low, 0)) & (p.imag < high)] for p, low, high in windows]
        )


def _thinned(indices: Array, most: int) -> Array:
    if len(indices) <= max(most, 2):
        return indices
    return np.asarray(indices[np.linspace(0, len(indices) - 1, max(most, 2)).round().astype(int)])


def _flat(blocks: Array) -> Array:
    rows, columns, p, m = blocks.shape
    return blocks.transpose(0, 2, 1, 3).reshape(rows * p, columns * m)
