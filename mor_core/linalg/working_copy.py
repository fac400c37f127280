"""The triangular form in which a dense model is analysed, and which keeps its slow dynamics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import EPS, Array
from mor_core.linalg.deflation import Deflated, Standard, deflate
from mor_core.linalg.extended import RESOLUTION, Extended, extended
from mor_core.linalg.graded import graded_schur
from mor_core.linalg.probes import Probes, clear_sides
from mor_core.linalg.schur import is_quasi_triangular, real_schur, state_scaling
from mor_core.linalg.triangular import triangular_sylvester

TRUSTED, TRUSTED_IF_COSTLY, COSTLY = 1e-10, 1e-6, 100
"""The share by which LAPACK's form may move any mode; and the same from this many states on.

Verification measures what that does to the response, and asks for refinement if it matters.
"""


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
    A: Array | Extended,
    E: Array | None,
    B: Array,
    C: Array | Extended,
    discrete: bool,
    refine: bool = False,
    *,
    for_ranks: bool = True,
) -> WorkingCopy:
    """LAPACK's Schur form if its residual is harmless, and else one found in extended precision.

    With `refine` it is the second in any case. The polynomial part does not include D. With
    `for_ranks` it also is if a pole is unstable: whether that is hidden can hang on the last digit.
    """
    A, C = extended(A), extended(C)
    standard = _standard(A, E, B, C, precise=refine)
    scaled = Deflated(standard.A.high, standard.B.high, standard.C.high, standard.polynomial)
    exact = not len(scaled.A) or (E is None and is_quasi_triangular(scaled.A) and not A.low.any())
    if exact or not refine:
        T, Z = real_schur(scaled.A)
        form, bases = (
            Deflated(T, Z.T @ scaled.B, scaled.C @ Z, scaled.polynomial),
            _lifted(standard, Z, Z),
        )
        if exact or _is_good_enough(A.high, E, T, bases, discrete, for_ranks):
            plain = None if E is None else (scaled, Bases(standard.V, standard.W))
            return WorkingCopy(form, bases, 0.0 if exact else EPS, plain)
    if not standard.precise:
        standard = _standard(A, E, B, C, precise=True)
    T, B1, C1, V, W = graded_schur(standard.A, standard.B, standard.C, discrete)
    return WorkingCopy(
        Deflated(T, B1, C1, standard.polynomial), _lifted(standard, V, W), RESOLUTION
    )


def _is_good_enough(
    A: Array, E: Array | None, T: Array, bases: Bases, discrete: bool, for_ranks: bool
) -> bool:
    def residual(X: Array) -> Array:
        moved = bases.V @ (T @ X)
        return np.asarray(bases.W.T @ (A @ (bases.V @ X) - (moved if E is None else E @ moved)))

    offset = T - np.eye(len(T)) * discrete
    sides = clear_sides(offset, discrete)
    if not sides.all() or (for_ranks and np.any(sides > 0)):
        return False
    allowed = TRUSTED if len(T) < COSTLY else TRUSTED_IF_COSTLY
    if E is None and not discrete and np.all(sides < 0):
        # The solution of T X + X T' = -I bounds the resolvent all along the axis, at little cost.
        # Its trace is at least that for the diagonal of T alone.
        most = allowed / (EPS * np.abs(T).max())
        hopeful = np.sum(-0.5 / np.diag(T)) <= most
        if hopeful and 0 < np.trace(triangular_sylvester(T, T, -np.eye(len(T)))) <= most:
            return True
    return Probes(offset, discrete).effect(residual) <= allowed


def _standard(A: Extended, E: Array | None, B: Array, C: Extended, precise: bool) -> Standard:
    """Without E, and well scaled. If there was no E, the bases are only their diagonals."""
    if E is None:
        ones, polynomial = np.ones(len(A)), np.zeros((1, len(C), B.shape[1]))
        found = Standard(A, Extended(B), C, polynomial, ones, ones, True)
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
