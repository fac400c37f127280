"""The operator T of a certificate, whose singular values bound the error at every order.

S is the span of scalar rational functions with common poles, and <f, g> = sum mu Re(f* g) over the
frequencies. With P the orthogonal projection on Wo S^p,

    T : S^m -> samples,    T d = (I - P)(Wo G d),    d measured as Wi^-1 d.

A real model Gr of order r maps a subspace of S^m of codimension at most r into S^p. There
||T d|| <= ||Wo (G - Gr) d|| <= error ||Wi^-1 d||, so by the Courant-Fischer theorem its error is at
least singular value r + 1 of T. Neither G nor Gr need be stable.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array
from mor_core.linalg import norm

SAMPLE_ROUNDING = 1e-13
"""The relative error allowed for in each value of the response."""
WORST_CONDITION = 1e-3 / EPS
MANY_COLUMNS = 600
"""Past this size of T its square is decomposed, with a margin for the digits that this loses."""
SQUARED_RANGE = 1e-10
"""A rough decomposition may square T if the value that matters keeps this share of the squares."""


class Spectrum(NamedTuple):
    """Some singular values, ascending, with Wi^-1 d and T d at the frequencies for each.

    Those two have the shape (ports, frequencies, values).
    """

    values: Array
    denominators: Array
    residuals: Array
    rounding: float
    """How far rounding may have raised any singular value."""
    every: Array
    """All the singular values, largest first."""


def spectrum(
    V: Array,
    G: Array,
    weights: Array,
    multipliers: Array,
    count: int,
    *,
    order: int | None = None,
    inverse: Array | None = None,
    rough: bool = False,
) -> Spectrum:
    """Singular value `order` + 1 of a certificate's operator, and the next larger: `count` in all.

    Raises `numpy.linalg.LinAlgError` if the multipliers do not tell the functions apart.

    Args:
        V: the values of the basis, as (frequencies, functions).
        G: the responses, as (frequencies, outputs, inputs). One input needs no axis.
        weights: the output weight at each frequency, as a number or as a matrix.
        multipliers: one for each frequency.
        count: with 0, no singular vectors are computed.
        order: by default the number of functions less one.
        inverse: the inverse of a square input weight at each frequency.
        rough: the values are a guide for a search, and prove nothing.
    """
    G = G.reshape(*G.shape[:2], -1)
    root, order = np.sqrt(multipliers), V.shape[1] - 1 if order is None else order
    G = weights @ G if weights.ndim > 1 else weights[:, None, None] * G
    scalar = _Span(V, root)
    inputs = scalar if inverse is None else _Span(V, root, inverse)
    outputs = scalar if weights.ndim == 1 and np.all(weights == 1) else _Span(V, root, weights)
    if not count and G.shape[2] * V.shape[1] > MANY_COLUMNS and not (inputs.joint or outputs.joint):
        return _by_squares(G, inputs, outputs)
    M = _real_rows(root, inputs.images(G))
    T = outputs.rest(M).reshape(-1, M.shape[-1])
    chosen = np.arange(order, max(order - count, -1), -1) if order < T.shape[1] else np.arange(0)
    every, X = _decomposed(T, chosen, rough)
    d = inputs.functions(X)
    residuals = outputs.residuals(G @ d)
    measured = d if inverse is None else inverse @ d
    size = norm(M)
    rounding = (SAMPLE_ROUNDING + inputs.rounding + outputs.rounding) * size
    return Spectrum(
        every[chosen], measured.swapaxes(0, 1), residuals.swapaxes(0, 1), rounding, every
    )


class _Span:
    """The vectors with entries in S, in a basis that is orthonormal once they are weighted.

    Under a scalar weight one basis serves each entry, and only that is formed.
    """

    def __init__(self, V: Array, root: Array, weight: Array | None = None) -> None:
        self._root, self._V = root, V
        self.joint = weight is not None and weight.ndim > 1
        matrices = np.ones(len(V)) if weight is None else weight
        weighted = _products(matrices if self.joint else matrices[:, None, None], V)
        rows = _real_rows(root, weighted).reshape(-1, weighted.shape[-1])
        lengths = np.linalg.norm(rows, axis=0)
        if not (lengths.all() and len(rows) >= len(lengths)):
            raise np.linalg.LinAlgError
        R = np.linalg.qr(rows / lengths, mode="r")
        # Unlike LAPACK's inverse, this leaves R X - I small, which is the side that matters here.
        inverse = scipy.linalg.solve_triangular(R, np.eye(len(R)), check_finite=False)
        if not norm(inverse) < WORST_CONDITION:
            raise np.linalg.LinAlgError
        self._change = inverse / lengths[:, None]
        self.Q, self._weighted = rows @ self._change, weighted
        self.rounding = 4 * EPS * norm(inverse) + norm(self.Q.T @ self.Q - np.eye(len(R)))
        """How far the basis may be from the span, and is from orthonormal."""

    def images(self, G: Array) -> Array:
        """G times each function of the basis, as (frequencies, outputs, functions)."""
        if self.joint:
            return np.asarray(_products(G, self._V) @ self._change)
        return _products(G, self._V @ self._change)

    def functions(self, X: Array) -> Array:
        """Those with the columns of X as coordinates, as (frequencies, entries, columns)."""
        size = self._V.shape[1]
        blocks = (self._change @ X if self.joint else X).reshape(len(X) // size, size, X.shape[1])
        return np.asarray(self._V @ (blocks if self.joint else self._change @ blocks)).swapaxes(
            0, 1
        )

    def rest(self, M: Array) -> Array:
        """Real rows less their projection on the weighted span."""
        flat = M.reshape(len(self.Q), -1)
        return np.asarray(flat - self.Q @ (self.Q.T @ flat))

    def residuals(self, values: Array) -> Array:
        """The same for values at the frequencies, as (frequencies, entries, columns)."""
        flat = _real_rows(self._root, values).reshape(len(self.Q), -1)
        fitted = self._weighted.reshape(-1, len(self._change)) @ (self._change @ (self.Q.T @ flat))
        return np.asarray(values - fitted.reshape(values.shape))


def _by_squares(G: Array, inputs: _Span, outputs: _Span) -> Spectrum:
    """From T'T = M'M - (PM)'(PM), block by block: far less work and memory, and half the digits."""
    (count, p, m), size = G.shape, inputs.Q.shape[1]
    U, gram = inputs.Q[:count] + 1j * inputs.Q[count:], np.zeros((m, size, m, size))

    def inner(Q: Array, factors: Array) -> Array:
        scaled = factors[:, None] * U
        return np.asarray(Q.T @ np.concatenate([scaled.real, scaled.imag]))

    squares = G.conj().mT @ G
    for i, j in np.argwhere(np.tri(m)).tolist():
        gram[i, :, j] = inner(inputs.Q, squares[:, i, j])
    gram = gram.reshape(m * size, -1)
    total = float(np.trace(gram))
    for i in range(p):
        projected = np.hstack([inner(outputs.Q, G[:, i, j]) for j in range(m)])
        gram -= projected.T @ projected
    values = scipy.linalg.eigvalsh(gram, overwrite_a=True, check_finite=False)[::-1]
    relative = SAMPLE_ROUNDING + inputs.rounding + outputs.rounding
    every = np.sqrt((values - (EPS * len(gram) + 2 * relative) * total).clip(min=0))
    nothing = np.zeros((0, 0, 0))
    return Spectrum(every[:0], nothing, nothing, relative * total**0.5, every)


def _decomposed(T: Array, chosen: Array, rough: bool) -> tuple[Array, Array]:
    """All the singular values, and the right singular vectors of the chosen ones."""
    if rough and len(chosen):
        squares, X = np.linalg.eigh(T.T @ T)
        if squares[::-1][chosen[0]] > SQUARED_RANGE * squares[-1]:
            return np.sqrt(squares[::-1].clip(min=0)), X[:, ::-1][:, chosen]
    R = np.asarray(np.linalg.qr(T, mode="r"))
    R = np.pad(R, ((0, T.shape[1] - len(R)), (0, 0)))
    if not len(chosen):
        return np.linalg.svd(R, compute_uv=False), R[:, :0]
    _, values, Vt = np.linalg.svd(R)
    return values, Vt[chosen].T


def _products(M: Array, V: Array) -> Array:
    """Each column of M times each function, as (frequencies, rows, columns x functions)."""
    return np.reshape(M[..., None] * V[:, None, None], (*M.shape[:2], -1))


def _real_rows(root: Array, values: Array) -> Array:
    scaled = root[:, None, None] * values
    return np.concatenate([scaled.real, scaled.imag])
