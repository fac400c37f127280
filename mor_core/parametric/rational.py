"""Fitted parametric models: fractions whose coefficients are expanded in the parameters."""

import dataclasses

import numpy as np

from mor_core.analysis import Passivity
from mor_core.analysis.passivity import made_passive
from mor_core.base.arrays import Array, read_only
from mor_core.base.errors import InputError
from mor_core.frequency.frame import Frame
from mor_core.parametric.systems import ParametricSystem, Ranges
from mor_core.parametric.terms import Chebyshev, Terms
from mor_core.rational.basis import RationalBasis
from mor_core.systems import Ports, StateSpace
from mor_core.systems.base import axis_points

RIDGE = 1e-7
NODES_PER_STATE = 16
POLYGON = 32
"""The sides of the polygon that stands in for the unit circle."""


@dataclasses.dataclass(frozen=True, eq=False)
class DominantPart:
    """A product of sections (s^2 + 2 y v s + v^2) / (s^2 + 2 z w s + w^2).

    `coefficients` (terms, sections, 4) expand log w, log z, log v and y. The logarithms keep every
    section stable at any value of the parameters.
    """

    terms: Chebyshev
    coefficients: Array

    def sections(self, points: Array) -> Array:
        """w, z, v and y, each of shape (points, sections)."""
        values = np.moveaxis(np.tensordot(self.terms(points), self.coefficients, 1), 2, 0)
        return np.concatenate([np.exp(values[:3]), values[3:]])

    def response(self, points: Array, frequencies: Array) -> Array:
        """One value for each pair of a point and a frequency."""
        w, z, v, y = self.sections(points)
        s = axis_points(np.minimum(frequencies, 1e100))[:, None]
        return np.asarray(
            np.prod((s * s + 2 * y * v * s + v * v) / (s * s + 2 * z * w * s + w * w), axis=1)
        )

    def model(self, point: Array, size: int) -> StateSpace:
        """The product at one point of the parameters, times the identity of this size."""
        unit, product = np.eye(size), StateSpace.gain(np.eye(size))
        for w, z, v, y in self.sections(point[None])[:, 0].T:
            matrices = (
                [[0, w], [-w, -2 * z * w]],
                [[0], [1]],
                [[(v * v - w * w) / w, 2 * (y * v - z * w)]],
                [[1]],
            )
            A, B, C, D = (np.kron(np.array(M), unit) for M in matrices)
            product = product * StateSpace(A, B, C, D)
        return product


@dataclasses.dataclass(frozen=True, eq=False)
class Coefficients:
    """N(p) D(p)^-1 in a basis, in the working frame. Both are (terms, rows, functions).

    If `frequencies` is given, N and D are the two-sided B and A of a relaxation, in a scalar basis.
    An instance then has the stable zeros of A as poles, and the numerator that is nearest to B / A
    at those frequencies. With `split` it is the stable part of B / A instead, with the constant
    that makes the antistable rest vanish at s = -split, which stands for z = 0.
    """

    basis: RationalBasis
    terms: Terms
    numerator: Array
    denominator: Array
    frequencies: Array | None = None
    split: float | None = None

    def __post_init__(self) -> None:
        for name in ("numerator", "denominator"):
            object.__setattr__(self, name, read_only(np.array(getattr(self, name))))

    def model(
        self, point: Array, dominant: DominantPart | None = None, passivity: Passivity | None = None
    ) -> StateSpace:
        """`dominant` is what the instance will be multiplied by, so it weights the nearness.

        With `passivity`, the numerator is the nearest that keeps each entry passive on a grid.
        """
        weights = self.terms(point[None])[0]
        N, D = (
            np.tensordot(weights, X, 1) if len(X) > 1 else X[0] * 1.0
            for X in (self.numerator, self.denominator)
        )
        if self.frequencies is None:
            return self.basis.fraction(N, D)
        count, w = 2 * self.basis.states + 1, self.frequencies
        A, B = D.reshape(len(D), count, -1), N.reshape(len(N), count, -1)
        basis = self.basis.stable_zeros(A).repeated(B.shape[2] // len(A))
        if self.split:
            w = basis.nodes(NODES_PER_STATE * (basis.states + 1))
        U = self.basis.two_sided(axis_points(w))
        below, above = np.tensordot(U, A, (1, 1)), np.tensordot(U, B, (1, 1))
        values = above / below if len(A) == 1 else above @ np.linalg.inv(below)
        if self.split:
            return _stable_part(basis, w, values, self.split)
        emphasis = np.abs(dominant.response(point[None], w))[:, None, None] if dominant else 1.0
        V, G = ((emphasis * M).swapaxes(1, 2).reshape(-1, M.shape[1]) for M in (basis(w), values))
        # A trace of damping makes the numerator unique, and so continuous in the parameters.
        damping = RIDGE * np.linalg.norm(V) * np.eye(basis.size)
        right = np.vstack([G.real, G.imag, np.zeros((basis.size, len(N)))])
        Q, R = np.linalg.qr(np.vstack([V.real, V.imag, damping]))
        Y, inverse = right.T @ Q, np.linalg.inv(R)
        if passivity:
            # The grid is the same at all points, so the projection is continuous too.
            w = np.r_[w, self.basis.nodes(NODES_PER_STATE * (self.basis.states + 1))]
            factor = dominant.response(point[None], w)[:, None, None] if dominant else 1.0
            entries = (factor * basis(w)).swapaxes(1, 2) @ inverse
            Y = np.array([_passive_row(y, entries, k, passivity) for k, y in enumerate(Y)])
        return basis.model(Y @ inverse.T)


def _stable_part(basis: RationalBasis, w: Array, values: Array, split: float) -> StateSpace:
    """P / Q in B / A = P / Q + R / T, from values at enough frequencies to determine both terms."""
    scalar, (p, m) = RationalBasis.from_poles(basis.scalar_poles), values.shape[1:]
    mirrored = scalar(w)[:, :-1].conj() - scalar.at(np.array([split + 0j]))[:, :-1].real
    V = np.hstack([basis(w), np.kron(mirrored, np.eye(m))]).swapaxes(1, 2).reshape(len(w) * m, -1)
    G, lengths = values.swapaxes(1, 2).reshape(-1, p), np.linalg.norm(V, axis=0)
    X = np.linalg.lstsq(np.vstack([V.real, V.imag]) / lengths, np.vstack([G.real, G.imag]))[0]
    return basis.model((X.T / lengths)[:, : basis.size])


def _passive_row(y: Array, entries: Array, row: int, kind: Passivity) -> Array:
    """The x nearest to y for which `entries` x, of shape (frequencies, inputs), can be passive."""
    from scipy.optimize import nnls

    if kind == "positive-real":
        M, floor = entries[:, row].real, 0.0
    else:
        turns = np.exp(2j * np.pi * np.arange(POLYGON) / POLYGON)
        M, floor = np.multiply.outer(turns, entries).real.reshape(-1, len(y)), -1.0
    lengths, size = np.linalg.norm(M, axis=1).clip(min=1e-300), np.linalg.norm(y) or 1.0
    # Lawson and Hanson's least-distance program for M (y + step) >= floor.
    E = np.vstack([M.T, (floor - M @ y) / size]) / lengths
    target = np.eye(len(E))[-1]
    residual = E @ nnls(E, target, maxiter=30 * len(M))[0] - target
    return np.asarray(y - size * residual[:-1] / residual[-1])


class RationalModel(ParametricSystem):
    """What the parametric fitting methods return. `at` gives an ordinary `StateSpace`."""

    def __init__(
        self,
        parameters: Ranges,
        coefficients: Coefficients,
        frame: Frame,
        *,
        transposed: bool = False,
        dominant: DominantPart | None = None,
        passivity: Passivity | None = None,
        ports: Ports | None = None,
    ) -> None:
        self.coefficients, self.frame, self.transposed = coefficients, frame, transposed
        self.dominant, self.passivity, self._all_ports = dominant, passivity, ports
        middle = self._instance(np.array(list(parameters.values()), dtype=float).mean(axis=1))
        self.states = middle.states
        super().__init__(parameters, middle)

    def _instance(self, point: Array) -> StateSpace:
        try:
            model = self.coefficients.model(point, self.dominant, self.passivity)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The model's denominator breaks down at {point.tolist()}. Stay nearer to its box."
            ) from None
        if self.dominant:
            model = model * self.dominant.model(point, model.inputs)
        if self.passivity:
            model = made_passive(model, self.passivity)
        return self.frame.backward(model.T if self.transposed else model).replace(
            ports=self._all_ports
        )
