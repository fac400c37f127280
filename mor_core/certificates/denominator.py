"""Checking, without a solver, that a fitted model is stable over its whole box.

On a box, a polynomial lies in the convex hull of its Bernstein coefficients. Each of those is here
a function of frequency, which the Hamiltonian test can show to be positive everywhere. Where one
is not, the box is halved, and the coefficients close in on the polynomial.
"""

import functools
import math

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg import adjoint, crossing_frequencies
from mor_core.linalg.boundary import ROUNDING
from mor_core.parametric.rational import Coefficients
from mor_core.parametric.terms import Chebyshev
from mor_core.rational.basis import RationalBasis

MOST_TESTS = 60_000
MARGIN = 1e-12
"""The Hermitian part must exceed this share of the terms that are summed to give it."""


def has_positive_denominator(coefficients: Coefficients) -> bool:
    """Whether the Hermitian part of the denominator is positive at all frequencies and points."""
    basis, X = coefficients.basis, coefficients.denominator
    poles = np.linalg.eigvals(basis.A)
    if not np.all(poles.real < -ROUNDING * np.abs(poles)):
        return False
    if coefficients.frequencies is not None:
        count, size, k = len(X), X.shape[1], basis.states
        blocks = X.reshape(count, size, 2 * k + 1, size)
        mirror = np.pad(
            blocks[:, :, k + 1 :].transpose(0, 3, 2, 1), ((0, 0), (0, 0), (0, 1), (0, 0))
        )
        basis, X = basis.repeated(size), (blocks[:, :, : k + 1] + mirror).reshape(count, size, -1)
    if len(X) > 1 and not isinstance(coefficients.terms, Chebyshev):
        return False
    degrees = (
        coefficients.terms.degrees
        if isinstance(coefficients.terms, Chebyshev) and len(X) > 1
        else (0,)
    )
    X = X.reshape(*(degree + 1 for degree in degrees), *X.shape[1:])
    V, sizes = basis(basis.nodes(8 * basis.states + 8)), np.abs(X)
    for axis, degree in enumerate(degrees):
        X = _along(_to_bernstein(degree), X, axis)
        sizes = _along(np.abs(_to_bernstein(degree)), sizes, axis)
    terms = sizes.reshape(-1, *X.shape[-2:]).max(axis=0) @ np.abs(V).max(axis=0)
    X[..., basis.states :] -= MARGIN * np.diag(terms.sum(axis=0) + terms.sum(axis=1)) / 2
    boxes, tests = [X], 0
    while boxes and tests < MOST_TESTS:
        X = boxes.pop()
        flat = X.reshape(-1, *X.shape[-2:])
        tests += len(flat)
        if _lowest(flat[:, None] @ V) > 0 and all(_is_positive(basis, one) for one in flat):
            continue
        corners = X[np.ix_(*([0, -1],) * len(degrees))].reshape(-1, *X.shape[-2:])
        if not all(_is_positive(basis, one) for one in corners):  # These are true values.
            return False
        axis = int(
            np.argmax([np.abs(np.diff(X, 2, axis=a)).max(initial=0) for a in range(len(degrees))])
        )
        half = _left_half(degrees[axis])
        boxes += [_along(half, X, axis), _along(half[::-1, ::-1], X, axis)]
    return not boxes


def _is_positive(basis: RationalBasis, X: Array) -> bool:
    C, D = np.hsplit(X, [basis.states])
    w = np.r_[0, crossing_frequencies(basis.A, basis.B, 0 * basis.A, C.T, D + D.T)]
    return _lowest(basis.response(X, np.r_[w, (w[1:] + w[:-1]) / 2, 2 * w[-1], np.inf])) > 0


def _lowest(values: Array) -> float:
    if values.shape[-1] == 1:
        return float(values.real.min())
    return float(np.linalg.eigvalsh(values + adjoint(values)).min())


def _along(M: Array, X: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(M, X, (1, axis)), 0, axis)


@functools.cache
def _to_bernstein(degree: int) -> Array:
    x, k = np.cos(np.linspace(0, np.pi, degree + 1)), np.arange(degree + 1)
    t = (x[:, None] + 1) / 2
    bernstein = np.array([math.comb(degree, j) for j in k]) * t**k * (1 - t) ** (degree - k)
    return np.linalg.solve(bernstein, np.polynomial.chebyshev.chebvander(x, degree))


@functools.cache
def _left_half(degree: int) -> Array:
    """De Casteljau's subdivision."""
    return np.array(
        [[math.comb(i, j) / 2**i for j in range(degree + 1)] for i in range(degree + 1)]
    )
