"""Which poles lie on the boundary of stability, each judged by its own rounding level.

The entries of A and E are taken to be uncertain in their last digits. To first order that moves a
pole with eigenvectors x and y by at most eps |y|'(|A| + |pole| |E|)|x| / |y'Ex|.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, TINY, Array, Matrix
from mor_core.linalg.decoupling import Piece
from mor_core.linalg.dense import norm
from mor_core.linalg.extended import RESOLUTION
from mor_core.linalg.schur import (
    complex_schur,
    diagonal_blocks,
    real_schur,
    reorder_schur,
    schur_eigenvalues,
)
from mor_core.linalg.working_copy import Bases, WorkingCopy

ROUNDING = 16 * EPS
"""The relative uncertainty of an entry, and of a pole in the working copy."""
NEAR = 1e-4
"""No pole counts as undamped whose damping ratio is above this, however uncertain it is."""
APART = 0.1
"""Nor do poles count as 0 that are not this much nearer to it than all others."""
PATH = (1.0, 0.6, 0.3)
"""Shares of the way to the boundary at which rounding must be able to put a pole."""
INWARDS = 0.8
"""A pole is unresolved if rounding could take it to this share of its distance from 0."""
STAIRCASE_GROWTH = 10.0
"""By this factor each step of a staircase may magnify the rounding errors of those before."""


class Located(NamedTuple):
    """A working copy in which the poles that are within rounding of the boundary lie on it."""

    copy: WorkingCopy
    stable: Array
    marginal: Array
    """Masks along the diagonal. The other poles are unstable."""
    levels: Array
    """How far rounding could move each pole; 0 where it is plain that this does not matter."""
    moved: bool
    """Whether any pole had to be moved for that."""
    doubtful: int
    """Poles that are judged as they are, though rounding could take them across."""


def stability_margins(poles: Array, dt: float | None) -> Array:
    """How far inside the stable region each pole lies: -Re s, or 1 - |z| in discrete time."""
    return np.asarray(1 - np.abs(poles) if dt else -poles.real)


def locate(copy: WorkingCopy, A: Matrix, E: Matrix | None, discrete: bool) -> Located:
    """Judge the poles of the working copy of the pencil sE - A."""
    poles = schur_eigenvalues(copy.form.A)
    margins, sizes = stability_margins(poles, discrete), np.abs(poles - discrete)
    none = np.zeros(len(poles), bool)
    if copy.rounding != RESOLUTION and np.all(margins > NEAR * sizes + ROUNDING * discrete):
        return Located(copy, ~none, none, np.zeros(len(poles)), False, 0)
    judge = _Judge(copy, A, E, discrete)
    uncertain = none.copy()
    for k in np.flatnonzero((np.abs(margins) <= judge.levels) & (poles.imag >= 0)):
        uncertain[k : k + (2 if poles[k].imag else 1)] = judge.reaches_boundary(int(k))
    scattered = judge.at_origin(uncertain & (sizes <= judge.levels))
    undamped = uncertain & ~scattered & (np.abs(margins) <= NEAR * sizes)
    T = without_damping(copy.form.A, undamped, discrete)
    moved, order = copy._replace(form=copy.form._replace(A=T)), np.arange(len(poles))
    if sizes[scattered].any():
        moved, order = _at_origin(moved, scattered, judge, discrete)
    poles = schur_eigenvalues(moved.form.A)
    marginal = undamped[order] | (poles == float(discrete))
    stable = (stability_margins(poles, discrete) > 0) & ~marginal
    doubtful = int(np.count_nonzero(uncertain & ~scattered & ~undamped))
    changed = not np.array_equal(moved.form.A, copy.form.A)
    return Located(moved, stable, marginal, judge.levels[order], changed, doubtful)


def nilpotent_form(T: Array, noise: float) -> tuple[Array, Array, int]:
    """N = Q'TQ up to `noise`, Q, and how many leading columns of N are strictly triangular.

    The staircase of Kublanovskaya (1966) moves one null space after the other to the front.
    """
    N, Q, done = T.copy(), np.eye(len(T)), 0
    while done < len(T):
        _, values, Vt = np.linalg.svd(N[done:, done:])
        if not (nullity := int(np.count_nonzero(values <= noise))):
            break
        Z = Vt[::-1].T
        N[:, done:], Q[:, done:] = N[:, done:] @ Z, Q[:, done:] @ Z
        N[done:] = Z.T @ N[done:]
        N[done:, done : done + nullity] = 0
        done, noise = done + nullity, STAIRCASE_GROWTH * noise
    return N, Q, done


def without_damping(T: Array, undamped: Array, discrete: bool) -> Array:
    """A Schur form with the marked poles exactly on the boundary."""
    T = T.copy()
    for block in diagonal_blocks(T):
        if undamped[block.start] and discrete:
            T[block, block] /= abs(schur_eigenvalues(T[block, block])[0])
        elif undamped[block.start]:
            T[block, block] -= np.diag(np.diag(T[block, block]))
    return T


class _Judge:
    def __init__(self, copy: WorkingCopy, A: Matrix, E: Matrix | None, discrete: bool) -> None:
        (V, W), T = copy.bases, copy.form.A
        self._A, self._E, self._discrete = abs(A), None if E is None else abs(E), discrete
        self._U, _, VW = complex_schur(T, T[:, :0], np.vstack([V, W]))
        self._V, self._W = VW[: len(V)], VW[len(V) :]
        self._poles = poles = np.diag(self._U)
        # LAPACK leaves the eigenvalues of a triangular matrix in their order.
        _, self._left, self._right = scipy.linalg.eig(self._U, left=True)
        X, Y = self._V @ self._right, self._W @ self._left
        overlaps = np.sum(self._left.conj() * self._right, axis=0)
        self._overlaps = np.where(np.abs(overlaps) > TINY**0.5, overlaps, TINY**0.5)
        self._floor = copy.rounding * len(T) * np.abs(T).max()
        self._own = ROUNDING * np.abs(poles)
        weights = np.sum(np.abs(Y) * self.magnitudes(np.abs(X), np.abs(poles)), axis=0)
        self.levels: Array = (ROUNDING * weights + self._floor) / np.abs(self._overlaps) + self._own

    def magnitudes(self, X: Array, sizes: Array | float) -> Array:
        """(|A| + size |E|) X."""
        return np.asarray(self._A @ X + (0 if self._E is None else self._E @ X * sizes))

    def noise(self, bases: Bases) -> float:
        """How far rounding could change the block of A that these bases pick."""
        terms = np.abs(bases.W).T @ self.magnitudes(np.abs(bases.V), float(self._discrete))
        return float(ROUNDING * (norm(terms) + self._discrete) + self._floor)

    def reaches_boundary(self, k: int) -> bool:
        """Whether rounding could put pole k on the boundary.

        The first-order bound is useless for a defective pole, so the pseudospectrum is asked too.
        """
        pole = self._poles[k]
        edge = np.exp(1j * np.angle(pole)) if self._discrete else 1j * pole.imag
        if abs(edge - pole) <= self._own[k]:
            return True
        if pole.imag and abs(edge - pole) > self._across(k, edge if self._discrete else 1.0):
            return False
        return all(self._could_be_pole(k, pole + share * (edge - pole)) for share in PATH)

    def at_origin(self, candidates: Array) -> Array:
        """The largest group of them that stands apart there, as a scattered multiple pole does."""
        offsets = self._poles - self._discrete
        sizes = np.abs(offsets)
        for radius in np.unique(sizes[candidates])[::-1]:
            cluster = sizes <= radius
            if np.any(cluster & ~candidates):
                continue
            if not cluster.all() and radius <= APART * sizes[~cluster].min():
                return np.asarray(cluster & self._others_resolved(cluster))
            # With no other pole to compare with, the trace decides, which is well conditioned.
            if cluster.all() and abs(offsets.sum()) <= self.noise(Bases(self._V, self._W)):
                return np.asarray(cluster)
        return np.zeros(len(sizes), bool)

    def _others_resolved(self, cluster: Array) -> bool:
        """False for one pole out of a ring that rounding has scattered, as in a narrow filter."""
        offsets = self._poles - self._discrete
        loose = np.flatnonzero(~cluster & (self.levels > (1 - INWARDS) * np.abs(offsets)))
        scattered = sum(
            self._could_be_pole(int(k), self._discrete + INWARDS * offsets[k]) for k in loose
        )
        return bool(scattered <= np.count_nonzero(cluster))

    def _across(self, k: int, normal: complex) -> float:
        """The level in the direction of the boundary. Stiffness moves a pole only along it."""
        x, y = self._V @ self._right[:, k], self._W @ self._left[:, k]
        y, pole = y.conj() / self._overlaps[k] / normal, self._poles[k]
        total = 0.0
        for M, left in ((self._A, y), (self._E, y * pole)):
            for part in (np.real, np.imag) if M is not None else ():
                total += np.abs(part(left)) @ (M @ np.abs(part(x)))
        return float(ROUNDING * total + self._floor / abs(self._overlaps[k]) + self._own[k])

    def _could_be_pole(self, k: int, point: complex) -> bool:
        M = point * np.eye(len(self._U)) - self._U
        if not M.diagonal().all():
            return True
        with np.errstate(all="ignore"):
            x = scipy.linalg.solve_triangular(M, self._left[:, k], check_finite=False)
            y = scipy.linalg.solve_triangular(M, self._right[:, k], "C", check_finite=False)
            reach = np.abs(self._W @ y) @ self.magnitudes(np.abs(self._V @ x), abs(point))
            reach = ROUNDING * reach + self._floor * norm(x) * norm(y)
            return not reach < abs(np.vdot(y, self._left[:, k]))


def _at_origin(
    copy: WorkingCopy, cluster: Array, judge: _Judge, discrete: bool
) -> tuple[WorkingCopy, Array]:
    """With the cluster last, and at the origin as far as it can be; and each pole's old place."""
    T, B, C, V, W = (M.copy() for M in (*copy.form[:3], *copy.bases))

    def rotate(block: slice, form: Array, Z: Array) -> None:
        for M in (T, B):
            M[block] = Z.T @ M[block]
        for M in (T, C, V, W):
            M[:, block] = M[:, block] @ Z
        T[block, block] = form + np.eye(len(Z)) * discrete

    def offset(block: slice) -> Array:
        return np.asarray(T[block, block] - np.eye(len(T[block])) * discrete)

    tail, last = slice(int(np.argmax(cluster)), None), slice(-int(cluster.sum()), None)
    if not cluster[tail].all():
        rotate(tail, *reorder_schur(offset(tail), ~cluster[tail]))
    order = np.argsort(cluster, kind="stable")
    invariant = Piece(T, B, C, V, W, order).split(cluster[order])[0]
    N, Q, count = nilpotent_form(offset(last), judge.noise(Bases(invariant.V, invariant.W)))
    rotate(last, N, Q)
    if count < len(N):  # What rounding cannot explain stays, as the drag on a rigid body does.
        rest = slice(count - len(N), None)
        rotate(rest, *real_schur(offset(rest)))
    form = copy.form._replace(A=T, B=B, C=C)
    return copy._replace(form=form, bases=Bases(V, W)), order
