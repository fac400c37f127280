"""The Gauss-Newton matrix of a modal model, which preconditions the search for a better one.

Under shared weights and with B held, it is one matrix of the model's order for every output, and a
Schur complement for the poles. Its entries are sums over the frequencies of products of partial
fractions, which partial fractions turn into differences of single sums. So it costs no more than a
few responses.
"""

import contextlib
import itertools

import numpy as np
import scipy.linalg

from mor_core.kit import Array, adjoint
from mor_plugins.channels.modal import Modal, fractions

POLE_DAMPING, RESIDUE_SHARE = 1e-4, 1e-5
"""Levenberg's term for the poles, relative to the diagonal, and its share for the residues."""
TRIES = 5
MOST_UNKNOWNS, WHOLE_SHARE = 2000, 1e-3
"""The whole matrix is formed for up to so many unknowns, with this share for the residues."""


def metric(model: Modal, w: Array, weights: Array, reciprocal: bool) -> "Sides | Whole":
    """For a sum over the frequencies w of the weights times squared changes of the response.

    It has as little damping as rounding allows.
    """
    (p, m), r = model.D.shape, len(model.poles)
    unknowns = r * (1 + p + m * (not reciprocal)) + p * m
    whole = weights.ndim > 1 and unknowns <= MOST_UNKNOWNS
    if weights.ndim > 1 and not whole:
        weights = weights.max(axis=(1, 2))
    for damping in POLE_DAMPING * 100.0 ** np.arange(TRIES):
        with contextlib.suppress(np.linalg.LinAlgError):
            return (Whole if whole else Sides)(model, w, weights, reciprocal, damping)
    raise np.linalg.LinAlgError


class Whole:
    """The whole matrix, summed over the entries, each of which has weights of its own."""

    def __init__(
        self, model: Modal, w: Array, weights: Array, reciprocal: bool, damping: float
    ) -> None:
        (p, m), r = model.D.shape, len(model.poles)
        poles, C = np.arange(r), r + np.arange(r * p).reshape(r, p)
        B = C if reciprocal else C.size + r + np.arange(r * m).reshape(r, m)
        D = B.max() + 1 + np.arange(p * m).reshape(p, m)
        self._places = Modal(poles, B, C, D)
        gram: Array = np.zeros((D.max() + 1,) * 2, complex)
        for i, j in np.ndindex(p, m):
            products = _products(model, w, weights[:, i, j])
            b, c = model.B[:, j], model.C[:, i]
            # The unknowns of an entry, the functions that they multiply, and with what factors.
            terms = [
                (C[:, i], 0, b),
                (B[:, j], 0, c),
                (poles, 1, b * c),
                (D[i, [j]], 2, np.ones(1)),
            ]
            for (rows, f, x), (columns, g, y) in itertools.product(terms, repeat=2):
                gram[np.ix_(rows, columns)] += x.conj()[:, None] * products[f][g] * y
        self._scale = gram.diagonal().real.clip(min=1e-300) ** -0.5
        gram *= np.outer(self._scale, self._scale)
        shares = np.where(np.arange(len(gram)) < r, 1.0, WHOLE_SHARE)
        self._factor = scipy.linalg.cho_factor(gram + np.diag(damping * shares), check_finite=False)

    def solve(self, slope: Modal) -> Modal:
        """The step for a gradient."""
        right = np.zeros(len(self._scale), complex)
        for places, values in zip(self._places, slope):
            right[places] = values
        x = scipy.linalg.cho_solve(self._factor, self._scale * right, check_finite=False)
        poles, B, C, D = ((self._scale * x)[places] for places in self._places)
        reciprocal = self._places.B is self._places.C
        return Modal(poles, B, C, (D + D.T).real / 2 if reciprocal else D.real)


class Sides:
    """For weights that all entries share: the mean of the steps with B and with C held."""

    def __init__(
        self, model: Modal, w: Array, weights: Array, reciprocal: bool, damping: float
    ) -> None:
        sums = _sums(model, w, weights)
        self._outputs = _Side(sums, model.B, model.C, damping)
        self._inputs = None if reciprocal else _Side(sums, model.C, model.B, damping)

    def solve(self, slope: Modal) -> Modal:
        """The step for a gradient."""
        if self._inputs is None:  # C and B change together, which doubles the effect of each.
            C, D, poles = self._outputs.solve(slope.C / 2, slope.D, slope.poles)
            return Modal(poles, C / 2, C / 2, (D + D.T) / 2)
        C, D, poles = self._outputs.solve(slope.C, slope.D, slope.poles)
        B, other_D, other = self._inputs.solve(slope.B, slope.D.T, slope.poles)
        return Modal((poles + other) / 2, B / 2, C / 2, (D + other_D.T) / 2)


class _Side:
    """The unknowns C, D and the poles, with B held."""

    def __init__(self, sums: tuple[Array, ...], B: Array, C: Array, damping: float) -> None:
        plain, mixed, squared, first, second, total = sums
        overlaps, unit = B.conj() @ B.T, np.eye(B.shape[1])
        edge = first[:, None] * B
        gram = np.block([[plain * overlaps, edge.conj()], [edge.T, total * unit]])
        self._scale = gram.diagonal().real.clip(min=1e-300)[:, None] ** -0.5
        gram = self._scale * gram * self._scale.T + damping * RESIDUE_SHARE * np.eye(len(gram))
        self._L = scipy.linalg.cholesky(gram, lower=True, check_finite=False)
        coupling = self._scale * np.vstack([mixed * overlaps, (second[:, None] * B).T])
        self._W, self._C = self._lower(coupling), C
        outputs = C.conj() @ C.T
        own = squared * overlaps * outputs
        self._pole_scale = own.diagonal().real.clip(min=1e-300) ** -0.5
        rest = (own - (self._W.conj().T @ self._W) * outputs) * np.outer(
            self._pole_scale, self._pole_scale
        )
        self._poles = scipy.linalg.cho_factor(
            rest + damping * np.eye(len(rest)), check_finite=False
        )

    def solve(self, C: Array, D: Array, poles: Array) -> tuple[Array, Array, Array]:
        half = self._lower(self._scale * np.vstack([C, D.T]))
        right = poles - np.sum((half.conj().T @ self._W).conj().T * self._C.conj(), axis=1)
        moves = self._pole_scale * scipy.linalg.cho_solve(
            self._poles, self._pole_scale * right, check_finite=False
        )
        half = half - self._W @ (moves[:, None] * self._C)
        X = self._scale * scipy.linalg.solve_triangular(
            self._L, half, "C", lower=True, check_finite=False
        )
        return X[: len(C)], X[len(C) :].T.real, moves

    def _lower(self, M: Array) -> Array:
        return np.asarray(scipy.linalg.solve_triangular(self._L, M, lower=True, check_finite=False))


def _products(model: Modal, w: Array, weights: Array) -> list[list[Array]]:
    """The sums of f* g, for f and g among k, k^2 and 1."""
    plain, mixed, squared, first, second, total = _sums(model, w, weights)
    first, second = first[None], second[None]
    return [
        [plain, mixed, adjoint(first)],
        [adjoint(mixed), squared, adjoint(second)],
        [first, second, np.full((1, 1), total)],
    ]


def _sums(model: Modal, w: Array, weights: Array) -> tuple[Array, ...]:
    """Over both signs of w, with k = 1 / (jw - pole): of k* k, k* k^2, k^2* k^2, k, k^2 and 1."""
    K, partners = fractions(w, model.poles), model.partners
    first, second = (g + g[partners].conj() for g in (weights @ K, weights @ (K * K)))
    inverse = -1 / (model.poles.conj()[:, None] + model.poles)
    plain = (first.conj()[:, None] + first) * inverse
    mixed = (plain + second) * inverse
    squared = (mixed + mixed.conj().T) * inverse
    return plain, mixed, squared, first, second, 2 * weights.sum()
