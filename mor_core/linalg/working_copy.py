"""The triangular form in which a dense model is analysed, and which keeps its slow dynamics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import EPS, Array
from mor_core.linalg.deflation import Deflated, Standard, deflate
from mor_core.linalg.extended import RESOLUTION, Extended, extended
from mor_core.linalg.graded import graded_schur, is_trusted
from mor_core.linalg.schur import is_quasi_triangular, real_schur, state_scaling


class Bases(NamedTuple):
    """V and W, with W'EV = I, that take a model to (W'AV, W'B, CV)."""

    V: Array
    W: Array

    def lift(self, inner: Bases) -> Bases:
        """The bases of this projection followed by another."""
        return Bases(self.V @ inner.V, self.W @ inner.W)


class WorkingCopy(NamedTuple):
    """The model without E, with A in real Schur form, and the bases that lead there."""

    form: Deflated
    bases: Bases
    rounding: float
    """Its backward error over its norm: 0, or the resolution of the arithmetic that it took."""
    plain: tuple[Deflated, Bases] | None = None
    """For a model with E that needed no refinement: E absorbed, and the states only scaled."""

    @property
    def without_mass(self) -> tuple[Deflated, Bases]:
        """The form without E that is nearest to the given one and still accurate."""
        return self.plain or (self.form, self.bases)


def working_copy(
    A: Array | Extended, E: Array | None, B: Array, C: Array | Extended, discrete: bool
) -> WorkingCopy:
    """LAPACK's Schur form where its rounding cannot matter, and else one in extended precision.

    The polynomial part does not include D.
    """
    A, C = extended(A), extended(C)
    standard = _standard(A, E, B, C, precise=False)
    scaled = Deflated(standard.A.high, standard.B.high, standard.C.high, standard.polynomial)
    T, Z = real_schur(scaled.A)
    exact = E is None and is_quasi_triangular(scaled.A) and not A.low.any()
    if exact or not len(T) or is_trusted(T, discrete, standard.condition or 1.0):
        form = Deflated(T, Z.T @ scaled.B, scaled.C @ Z, scaled.polynomial)
        plain = None if E is None else (scaled, Bases(standard.V, standard.W))
        return WorkingCopy(form, _lifted(standard, Z, Z), 0.0 if exact else EPS, plain)
    if standard.condition:
        standard = _standard(A, E, B, C, precise=True)
    T, B1, C1, V, W = graded_schur(standard.A, standard.B, standard.C, discrete)
    return WorkingCopy(
        Deflated(T, B1, C1, standard.polynomial), _lifted(standard, V, W), RESOLUTION
    )


def _standard(A: Extended, E: Array | None, B: Array, C: Extended, precise: bool) -> Standard:
    """Without E, and well scaled. If there was no E, the bases are only their diagonals."""
    if E is None:
        ones, polynomial = np.ones(len(A)), np.zeros((1, len(C), B.shape[1]))
        found = Standard(A, Extended(B), C, polynomial, ones, ones, None)
    else:
        found = deflate(A, E, B, C, precise)
    d = state_scaling(found.A.high, found.B.high, found.C.high)
    return found._replace(
        A=found.A.scaled(d / d[:, None]),
        B=found.B.scaled(1 / d[:, None]),
        C=found.C.scaled(d),
        V=found.V * d,
        W=found.W / d,
    )


def _lifted(standard: Standard, V: Array, W: Array) -> Bases:
    if standard.V.ndim == 1:
        return Bases(standard.V[:, None] * V, standard.W[:, None] * W)
    return Bases(standard.V, standard.W).lift(Bases(V, W))
