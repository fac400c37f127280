"""A stiffness and a mass matrix, worked on from the slow end through one factorisation.

That of K + shift M serves for rigid-body modes, static shapes and Krylov spaces alike. Methods
that start from K and M themselves are accurate only relative to the fastest mode.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, TINY, Array, Matrix, dense
from mor_core.base.errors import NotApplicableError
from mor_core.linalg.extended import product
from mor_core.linalg.sparse import Factorisation, Ordering
from mor_core.runtime.context import current, report_progress

SHIFT, PRINTED_SHIFT = 1e3 * EPS, 30.0
"""The shift as a share of a typical K_ii / M_ii, and the multiple of K's precision that is added
to that share. It is well above the rounding of a rigid mode."""
CLEAR = 100.0
"""There is no rigid mode if the probes find nothing below this multiple of the shift."""
PROBES = 3
"""The solves that probe for one."""
WIDE = 300.0
"""The margin of an export's rigid mode, in roundings."""
FEW_DIGITS = 1e-13
"""An export with a precision past this does not get that margin."""
GAP, LIKE = 100.0, 10.0
"""The ratio of squared frequencies that sets rigid modes apart; and that which noise can have."""
RIGID_BLOCK, SPARE, SWEEPS, MOST_RIGID = 8, 2, 6, 80
SETTLED = 1e-10
"""The shapes of the rigid modes are good enough once a sweep changes them by this share."""
DEPENDENT = 1e-10
"""A vector that loses all but this share of its length to a basis lies in that basis."""
BALANCED = 1e-7
"""A port misses the rigid modes if its terms cancel to this share: their shapes are no better."""
PLAIN_ENOUGH = 1e-9
"""Solves are refined if their relative error may be above this."""
REFINED_ENOUGH = 1e-13
"""They are refined down to this."""
REFINEMENTS = 12
"""The most steps of refinement."""
LIFTS, LIFT = 3, 100.0
"""How often the shift is raised, and by what factor, to make a dense K + shift M definite."""


class Modes(NamedTuple):
    """Squared natural frequencies, the lowest first, and shapes that are orthonormal in M."""

    squares: Array
    shapes: Array

    @property
    def rigid(self) -> int:
        """How many of them have no stiffness."""
        return int(np.count_nonzero(self.squares == 0))


class Elasticity:
    """For symmetric, semidefinite K and M. `precision` is the relative rounding of K's entries."""

    def __init__(self, K: Matrix, M: Matrix, precision: float, ordering: Ordering) -> None:
        self.K, self.M, self.precision, self._ordering = K, M, precision, ordering
        self.shift = _shift(K, M, precision)
        self.accuracy = EPS
        """The largest relative error of a static shape so far, in the energy norm; estimated."""
        self._refines: bool | None = None

    @cached_property
    def factors(self) -> Factorisation:
        """Those of K + shift M."""
        report_progress("Factorising the stiffness")
        solver = current().plugin("sparse_solvers", "sparse")
        try:
            factors: Factorisation = solver.factor(self.K + self.shift * self.M, self._ordering)
        except np.linalg.LinAlgError:
            raise not_definite() from None
        return factors

    def release(self) -> None:
        """Free the factorisation. It is made again if it is needed."""
        vars(self).pop("factors", None)

    @cached_property
    def rigid(self) -> Array:
        """The modes whose v'Kv is below `precision` times |v|'|K||v|, by inverse iteration."""
        size = RIGID_BLOCK
        if self._is_held():
            return np.zeros((self.K.shape[0], 0))
        while (found := self._rigid_among(size)).shape[1] > size - SPARE:
            if (size := 2 * size) > 2 * MOST_RIGID:
                raise NotApplicableError(
                    f"The structure has more than {MOST_RIGID} modes without stiffness. Check K "
                    "for parts that are not connected, or hold them with soft springs."
                )
        return found

    def relieved(self, loads: Array) -> Array:
        """The loads less the inertia forces of the rigid motion that they cause."""
        if not self.rigid.size:
            return loads
        return np.asarray(loads - self.M @ (self.rigid @ (self.rigid.T @ loads)))

    def deflection(self, loads: Array) -> Array:
        """(K + shift M)^-1 loads, without the rigid modes."""
        loads = self.relieved(loads)
        X = self._flexible(loads)
        if self._refines is None and X.any():
            energies = np.abs(np.sum(X * loads, axis=0)).clip(min=TINY)
            error = EPS * float(np.max(magnitudes(self.K, X) / energies))
            self._refines = error > PLAIN_ENOUGH
            self.accuracy = EPS if self._refines else error
        return self._refined(loads, X) if self._refines else X

    def static(self, loads: Array) -> Array:
        """The deflection without the shift: K^-1 loads, with inertia relief."""
        X = term = self.deflection(loads)
        for _ in range(REFINEMENTS):
            if not np.any(np.abs(term).max(axis=0) > REFINED_ENOUGH * np.abs(X).max(axis=0)):
                return X
            term = self.shift * self.deflection(self.M @ term)
            X = X + term
        return X if self.rigid.size else self._unshifted().deflection(loads)

    def _unshifted(self) -> Elasticity:
        """For a structure that is held, but has modes near the shift or below it."""
        other = Elasticity(self.K, self.M, self.precision, self._ordering)
        vars(other).update(shift=0.0, rigid=self.rigid)
        return other

    def _flexible(self, loads: Array) -> Array:
        X = self.factors.solve(loads)
        return np.asarray(X - self.rigid @ (self.rigid.T @ (self.M @ X)) if self.rigid.size else X)

    def _refined(self, loads: Array, X: Array) -> Array:
        energies, error = np.abs(np.sum(X * loads, axis=0)).clip(min=TINY), np.inf
        for _ in range(REFINEMENTS):
            residual = self.relieved((-product(self.K, X) + loads).high - self.shift * (self.M @ X))
            step = self._flexible(residual)
            before, error = error, np.max(np.abs(np.sum(step * residual, axis=0)) / energies) ** 0.5
            X = X + step
            if error < REFINED_ENOUGH or error > before / 2:
                break
        self.accuracy = max(self.accuracy, float(error))
        return X

    def _start(self, size: int) -> Array:
        masses = self.M.diagonal()
        V = np.random.default_rng(0).standard_normal((len(masses), size))
        return np.asarray(V / np.sqrt(np.where(masses > 0, masses, np.inf))[:, None])

    def _is_held(self) -> bool:
        v, growth = self._start(1)[:, 0], 0.0
        for _ in range(PROBES):
            if not (length := np.sqrt(abs(v @ (self.M @ v)))):
                return True
            v = self.factors.solve(self.M @ v / length)
            growth = np.sqrt(abs(v @ (self.M @ v)))
        return bool(CLEAR * self.shift * growth < 1)

    def _rigid_among(self, size: int) -> Array:
        M, X = self.M, self._start(size)
        for sweep in range(1, SWEEPS + 1):
            V = mass_extension(M, X[:, :0], X, EPS)
            X = self.factors.solve(M @ V)
            inverses, turn = np.linalg.eigh(_symmetric(X.T @ (M @ V)))
            V, X = V @ turn[:, ::-1], X @ turn[:, ::-1] / inverses[::-1]
            slow = CLEAR * self.shift * np.abs(inverses[::-1]) > 1
            changes = np.sum((X - V) * (M @ (X - V)), axis=0)
            if sweep >= PROBES and not slow.all() and np.all(changes[slow] < SETTLED**2):
                break
        X = X[:, slow] if not slow.all() else X
        squares, X = ritz_pairs(self.K, M, X)
        return np.asarray(
            X[:, _are_rigid(squares, magnitudes(self.K, X), self.precision, self.shift)]
        )


def all_modes(K: Matrix, M: Matrix, precision: float) -> Modes:
    """Those of a small structure, but for the infinitely fast ones of a singular mass.

    With K + shift M = L L' and M = F F', the singular values of L^-1 F are (w^2 + shift)^-1/2.
    They lose only half as many digits as the eigenvalues of (K, M) would.
    """
    K, M, shift = _symmetric(dense(K)), _symmetric(dense(M)), _shift(K, M, precision)
    F = _mass_factor(M)
    for _ in range(LIFTS):
        L, failed = scipy.linalg.lapack.dpotrf(K + shift * M, lower=True)
        if not failed:
            break
        shift *= LIFT
    else:
        raise not_definite()
    U, values, _ = np.linalg.svd(scipy.linalg.solve_triangular(L, F, lower=True), False)
    shapes = scipy.linalg.solve_triangular(L, U / values, lower=True, trans=1)
    squares = values**-2.0 - shift
    slow = np.flatnonzero(squares < CLEAR * shift)
    squares[slow], shapes[:, slow] = ritz_pairs(K, M, shapes[:, slow])
    squares[slow] *= ~_are_rigid(squares[slow], magnitudes(K, shapes[:, slow]), precision, shift)
    order = np.argsort(squares, kind="stable")
    return Modes(np.abs(squares[order]), shapes[:, order])


def ritz_pairs(K: Matrix, M: Matrix, V: Array) -> tuple[Array, Array]:
    """V'KV is what is left when nearly all digits cancel, so it is summed in extended precision."""
    if not V.size:
        return np.zeros(0), V
    squares, turn = scipy.linalg.eigh(product(V.T, product(K, V)).high, V.T @ (M @ V))
    return squares, V @ turn


def magnitudes(K: Matrix, V: Array) -> Array:
    """|v|'|K||v| for each column."""
    return np.asarray(np.sum(np.abs(V) * (abs(K) @ np.abs(V)), axis=0))


def port_shares(ports: Array, V: Array, rigid: int) -> Array:
    """ports V. A port that cancels on the first `rigid` shapes, as a strain does, sees none."""
    seen, terms = ports @ V, np.abs(ports) @ np.abs(V[:, :rigid])
    sizes = np.abs(seen[:, :rigid]).max(axis=1, initial=0)
    seen[sizes <= BALANCED * terms.max(axis=1, initial=0), :rigid] = 0
    return np.asarray(seen)


def mass_extension(M: Matrix, basis: Array, block: Array, tolerance: float = DEPENDENT) -> Array:
    """Columns, orthonormal in M, for what the block adds to the basis."""
    new = block[:, :0]
    for column in block.T * (M.diagonal() > 0):  # Nothing would keep the other entries bounded.
        v = column / max(np.abs(column).max(), TINY)
        lengths = []
        for _ in range(3):
            weighted = M @ v
            lengths.append(np.sqrt(max(v @ weighted, 0)))
            v = v - basis @ (basis.T @ weighted) - new @ (new.T @ weighted)
        if lengths[-1] > tolerance * lengths[0]:
            new = np.column_stack([new, v / lengths[-1]])
    return new


def _are_rigid(squares: Array, terms: Array, precision: float, shift: float) -> Array:
    """Among the slow modes, in rising order.

    An exported K has more rounding than a double, from printing or from condensation. But the worst
    case of that can cover a true mode. So those within it are rigid only as far as one of them is
    negative, or else up to a wide gap.
    """
    resolution = len(squares) * EPS * (shift + np.abs(squares).max(initial=0))
    margin = (WIDE if EPS < precision < FEW_DIGITS else 1) * precision * terms + resolution
    if np.any(squares < -WIDE * (precision * terms + resolution)):
        raise not_definite()
    noise = -np.min(squares, initial=0)
    certain = squares <= np.maximum(EPS * terms + resolution, np.minimum(LIKE * noise, margin))
    following = np.r_[squares[1:], np.maximum(CLEAR * shift, GAP * np.abs(squares[-1:]))]
    within = np.logical_and.accumulate(squares <= margin)
    last = np.flatnonzero(within & (following >= GAP * np.abs(squares))).max(initial=-1)
    return np.asarray(certain | (np.arange(len(squares)) <= last))


def _shift(K: Matrix, M: Matrix, precision: float) -> float:
    rates = K.diagonal() / np.where(M.diagonal() > 0, M.diagonal(), np.inf)
    share = SHIFT + PRINTED_SHIFT * (precision - EPS)
    return share * float(np.median(rates[rates > 0])) if np.any(rates > 0) else 1.0


def _mass_factor(M: Array) -> Array:
    """F with M = F F', and as many columns as M has rank."""
    root = np.sqrt(np.where(M.diagonal() > 0, M.diagonal(), 1.0))
    values, V = np.linalg.eigh(M / root / root[:, None])
    noise = CLEAR * len(M) * EPS * values.max(initial=0)
    if values.min(initial=0) < -np.sqrt(EPS):
        raise not_definite()
    return np.asarray(root[:, None] * V[:, values > noise] * np.sqrt(values[values > noise]))


def _symmetric(M: Array) -> Array:
    return np.asarray((M + M.T) / 2)


def not_definite() -> NotApplicableError:
    return NotApplicableError(
        "The structure has no real modes: K or M is not positive semidefinite, or some motion has "
        "neither stiffness nor mass. Check for loose parts and buckling loads, and export the "
        "matrices with all their digits."
    )
