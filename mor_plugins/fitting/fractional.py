"""The quasi-convex programs: least gamma with ||W (G A - B)|| <= gamma Re A.

A and B are matrix polynomials over one scalar denominator, so they lie in the span of a scalar
orthonormal basis: one-sided (1, Phi) for a positive real denominator, two-sided (1, Phi, Phi~) for
the relaxations. Dinkelbach's iteration replaces bisection: minimise the slack t at a trial level,
with each row weighted by the last Re A, and take Newton's step towards the level where t = 0.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from mor_core import StateSpace, Task, UnmetError, report_progress
from mor_core.analysis import Curve, Passivity
from mor_core.arrays import Array
from mor_core.basis import RationalBasis
from mor_core.conic import Affine, Cone, Program, block
from mor_core.linalg import adjoint, gains, real_schur, reorder_schur, schur_eigenvalues
from mor_core.positivity import PositiveFunction
from mor_core.systems.base import axis_points
from mor_plugins.fitting.target import Rows, Target

TOLERANCE = 1e-3
NODES_PER_STATE = 4
MARGIN = 0.02
"""In one step Re A may fall to this share of its last value. As the steps repeat, that excludes
nothing, and it keeps each spectral factor safely stable."""
REACH = 20.0
"""The size of A beside its last real part. Nothing else bounds Im A, which would drift away."""
PASSIVITY_MARGIN = 1e-4
CUT_ROUNDS = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """The shape of A and B."""

    two_sided: bool
    hermitian: bool = False
    """Whether A equals its own adjoint on the axis."""
    scalar: bool = True
    """Whether A is a multiple of the identity."""
    pattern: Array | None = None
    """The entries of B that may be nonzero. A follows it if one-sided, and is diagonal if not."""


class Point(NamedTuple):
    """Coefficients of A and B, as (rows, functions, columns)."""

    basis: RationalBasis
    A: Array
    B: Array


def functions(basis: RationalBasis, frequencies: Array, two_sided: bool) -> Array:
    """The scalar functions at each frequency: Phi, 1, and then Phi~ if two-sided."""
    return functions_at(basis, axis_points(frequencies), two_sided)


def functions_at(basis: RationalBasis, points: Array, two_sided: bool) -> Array:
    V = basis.at(points)[:, :, 0]
    return np.hstack([V, V[:, :-1].conj()]) if two_sided else V


def denominator_index(program: Program, form: Form, states: int, inputs: int) -> Array:
    """The unknowns of A, as (inputs, functions, inputs), tied and masked as the form says."""
    m = 1 if form.scalar else inputs
    free = np.ones((m, m), bool)
    if form.pattern is not None and m > 1:
        free = np.eye(m, dtype=bool) if form.two_sided else form.pattern
    mask = np.repeat(free[:, None], 2 * states + 1 if form.two_sided else states + 1, axis=1)
    if form.hermitian:
        mask[:, states + 1 :] = False
        mask[:, states] &= np.tri(m, dtype=bool)
    index = np.full(mask.shape, -1)
    index[mask] = program.take(int(mask.sum()))
    if form.hermitian:
        index[:, states] = np.maximum(index[:, states], index[:, states].T)
        index[:, states + 1 :] = index[:, :states].transpose(2, 1, 0)
    return index


def real_part(index: Array, states: int) -> Affine:
    """Coefficients X over (Phi, 1) such that X V has the same Hermitian part as A."""
    m = len(index)
    X = Affine.unknown(index[:, : states + 1].reshape(m, -1))
    if index.shape[1] > states + 1:
        mirror = np.pad(
            index[:, states + 1 :].transpose(2, 1, 0), ((0, 0), (0, 1), (0, 0)), constant_values=-1
        )
        X = X + Affine.unknown(mirror.reshape(m, -1))
    return X


def bound_ratio(program: Program, rows: Rows, A: Affine, E: Affine, t: Affine) -> Cone:
    """Add the cones for ||Wo E A^-1 Wi|| <= 1, loosened by t, under the key "error".

    Returns that cone without E, whose product with the duals is the slope of t in log gamma.
    """
    E = E if rows.left is None else rows.left @ E
    if A.shape == (1, 1):
        E = E if rows.right is None else E @ rows.right
        p, m = E.shape
        top, bottom = (A + t).times_identity(m), (A + t).times_identity(p)
    else:
        # f Wi Wi* <= Re A and E (Re A)^-1 E* <= f I together bound the weighted ratio.
        (p, m), f = E.shape, program.scalars(len(rows.values))
        squares = np.eye(m) if rows.right is None else rows.right @ adjoint(rows.right)
        size = gains(np.broadcast_to(squares, (len(rows.values), m, m))).clip(min=1e-300)
        program.add(Cone.positive(A - squares @ f.times_identity(m) * (1 / size)))
        E, top, bottom = E * np.sqrt(size), A + t.times_identity(m), (f + t).times_identity(p)

    def cone(error: Affine) -> Cone:
        if m == 1:
            return Cone.norm_at_most(error, top)
        return Cone.positive(block([[top, None], [2 * error, bottom]]))

    program.add(cone(E), key="error")
    return cone(0 * E)


def ratios(rows: Rows, A: Array, B: Array) -> Array:
    """The least gamma that A and B satisfy at each frequency; huge where Re A is not positive."""
    if A.shape[1] == 1:
        errors, floor = gains(rows.weigh(rows.values * A - B)), A[:, 0, 0].real
        return np.where(floor > 0, errors / np.where(floor > 0, floor, 1), 1e30 * errors.max())
    values, vectors = np.linalg.eigh((A + adjoint(A)) / 2)
    positive = values[:, 0] > 0
    root = vectors / np.sqrt(np.where(positive[:, None], values, 1))[:, None]
    E = rows._replace(right=None).weigh(rows.values @ A - B)
    errors = gains(E @ root) * gains(root if rows.right is None else adjoint(root) @ rows.right)
    return np.where(positive, errors, 1e30 * errors.max())


def stable_zeros(basis: RationalBasis, A: Array) -> StateSpace:
    """A model whose poles and input directions are those of the stable part of A^-1.

    For A = Q Q~ they are those of Q^-1, so this is the spectral factorisation.
    """
    m, k = len(A), basis.states
    wide = basis.repeated(m)
    inverse = np.linalg.inv(A[:, k])
    C = np.hstack([A[:, :k].reshape(m, -1), A[:, k + 1 :].reshape(m, -1)])
    B = np.vstack([wide.B, -wide.B]) @ inverse
    T, Z = real_schur(np.kron(np.diag([1.0, -1.0]), wide.A) - B @ C)
    unstable = schur_eigenvalues(T).real >= 0
    if np.count_nonzero(unstable) != k * m:
        raise np.linalg.LinAlgError("The denominator has zeros on the axis.")
    T, U = reorder_schur(T, unstable) if k else (T, Z)
    return StateSpace(T[k * m :, k * m :], ((Z @ U).T @ B)[k * m :], np.zeros((1, k * m)))


class Fractional:
    """The iteration. `point` reaches `level` on the dense grid, and the optimum is near `estimate`."""

    def __init__(self, task: Task, target: Target, form: Form, basis: RationalBasis) -> None:
        self.task, self.target, self.form, self._basis = task, target, form, basis
        self.remembered: Array = np.zeros(0)
        self.steps, self.failed, self.converged = 0, False, False
        self._hints: Array = np.zeros(0)
        self._curve = Curve(np.zeros(1), np.zeros(1))
        self.point = self._last = self._least_squares(self._active())
        self._curve = self._levels(self.point, basis)
        self.estimate = self._curve.peak.value
        self._passive = bool(task.passivity) and form.hermitian and form.scalar
        # Off the axis, B / A of a relaxation is not the value of the model.
        self._pinned = [(s, G) for s, G in task.interpolation if s == 0 or not form.two_sided]
        self._constrained = self._passive or bool(self._pinned)
        self.level = np.inf if self._constrained else self.estimate

    def solve(self, steps: int) -> None:
        """Go on until the level is within the tolerance of the optimum on the active frequencies."""
        settled = self.level <= 1e3 * self.target.noise and not self._constrained
        while self.steps < steps and not (self.failed or settled):
            report_progress(f"Level {self.level:.4g}")
            gamma = min(self.level, (1 + TOLERANCE / 2) * max(self.estimate, self.task.floor))
            self.advance(max(gamma, 1e3 * self.target.noise), TOLERANCE / 30)
            near = self.level <= (1 + TOLERANCE) * self.estimate
            steady = self.estimate > (1 - 10 * TOLERANCE) * gamma
            settled = (near and steady) or self.level <= 1e3 * self.target.noise
        self.converged = settled or (
            self.steps > 1 and self.level <= (1 + 20 * TOLERANCE) * self.estimate
        )
        if self.level == np.inf:
            raise UnmetError(
                "The quasi-convex program gave no solution that meets the constraints. "
                "Try hinf, another solver, or fewer constraints."
            )

    def advance(self, gamma: float, accuracy: float) -> None:
        """One cone program at the level gamma, then Newton's step on its value t."""
        self.steps += 1
        basis, form, rows, program = self._basis, self.form, self._active(), Program()
        centre = self._least_squares(rows) if form.two_sided else self._last
        (p, m), k, size = self.target.shape, basis.states, len(centre.A)
        weighting = np.einsum("iki->k", centre.A[:, : k + 1]) / size
        U = functions(basis, rows.frequencies, form.two_sided)
        U = (U / (U[:, : k + 1] @ weighting).real[:, None])[:, :, None]
        index, share = denominator_index(program, form, k, m), gamma / (self.target.size or 1.0)
        free = None if form.pattern is None else np.tile(form.pattern, U.shape[1])
        change = share * Affine.unknown(index.reshape(size, -1))
        XA = change + centre.A.reshape(size, -1)
        XB = share * self.target.peak * program.matrix(p, U.shape[1] * m, free) + centre.B.reshape(
            p, -1
        )
        A, B, t = XA @ np.kron(U, np.eye(size)), XB @ np.kron(U, np.eye(m)), program.scalars()
        slope = bound_ratio(
            program, rows, A, (rows.values @ A.times_identity(m // size) - B) * (1 / gamma), t
        )
        program.add(Cone.zero((change @ np.kron(U.real.mean(axis=0), np.eye(size))).trace()))
        if form.two_sided and not form.hermitian:
            used = index >= 0
            typical = np.broadcast_to(np.sqrt(np.mean(np.abs(U) ** 2, axis=0)), index.shape)[used]
            steps = np.diag(share * typical / size) @ Affine.unknown(index[used][:, None])
            program.add(Cone.norm_at_most(steps, REACH))
        program.minimise(t)
        present = centre.A[:, : k + 1].reshape(size, -1) - MARGIN * np.kron(weighting, np.eye(size))
        lowest = float((basis(basis.nodes(4 * k + 3))[:, :, 0] @ weighting).real.min())
        positive = [
            PositiveFunction.real_part(
                basis.repeated(size),
                share * real_part(index, k) + present,
                margin=MARGIN * lowest,
                hints=self._hints,
            )
        ]
        if self.task.passivity and self._passive:
            positive.append(_passive(self.task.passivity, basis, XA, XB, self.target.peak))
        for point, value in self._pinned:
            u = functions_at(basis, np.array([point]), form.two_sided).real.T
            at_point = value @ (XA @ np.kron(u, np.eye(size))).times_identity(m // size)
            program.add(Cone.zero(XB @ np.kron(u, np.eye(m)) - at_point))
        cuts = [c for f in positive if (c := self.task.positivity.impose(program, f))]
        for _ in range(CUT_ROUNDS):
            solution = self.task.solver.solve(program.problem(), accuracy)
            if (x := solution.x) is None or not sum(c.tighten(x) for c in cuts):
                break
        else:
            x = None
        duals = program.dual(solution, "error")
        if x is None:
            self.failed = True
            return
        self._hints = np.concatenate([self._hints, *(c.frequencies for c in cuts)])[-(4 * k + 20) :]
        rate = 1.0 if duals is None else max(float(np.sum(duals * slope.slack(x))), MARGIN)
        self.estimate = gamma * float(np.clip(1 + t.value(x).item() / rate, 0.1, 10))
        if duals is not None:
            strength = np.linalg.norm(duals, axis=1)
            self.remembered = np.r_[
                self.remembered, rows.frequencies[strength > 1e-3 * strength.max()]
            ]
        self._accept(
            Point(basis, XA.value(x).reshape(centre.A.shape), XB.value(x).reshape(centre.B.shape))
        )

    def _active(self) -> Rows:
        return self.target.active(self._basis, self._curve, self.remembered, NODES_PER_STATE)

    def _accept(self, point: Point) -> None:
        try:
            if self.form.two_sided:
                stable_zeros(point.basis, point.A)  # Only a point that can be factorised is of use.
                self._basis = _rebased(point)
        except (np.linalg.LinAlgError, UnmetError):
            self.failed = True
            return
        self._last, self._curve = point, self._levels(point, self._basis)
        level = self._curve.peak.value
        share = min(self.estimate / level, 1.0) if level else 1.0
        self.remembered = np.r_[self.remembered, self.target.peaks(self._curve, self._basis, share)]
        if level < self.level:
            self.point, self.level = point, level

    def _least_squares(self, rows: Rows) -> Point:
        """A = I, with the least-squares B."""
        basis, size = self._basis, 1 if self.form.scalar else self.target.shape[1]
        U = functions(basis, rows.frequencies, self.form.two_sided) * rows.emphasis[:, None]
        G = rows.values.reshape(len(U), -1) * rows.emphasis[:, None]
        lengths = np.linalg.norm(U, axis=0).clip(min=1e-300)
        X = np.linalg.lstsq(
            np.vstack([U.real, U.imag]) / lengths, np.vstack([G.real, G.imag]), 1e-13
        )[0]
        B = (X / lengths[:, None]).reshape(-1, *self.target.shape).swapaxes(0, 1)
        A = np.zeros((size, U.shape[1], size))
        A[:, basis.states] = np.eye(size)
        return Point(basis, A, B if self.form.pattern is None else B * self.form.pattern[:, None])

    def _levels(self, point: Point, about: RationalBasis) -> Curve:
        def misfit(rows: Rows) -> Array:
            U = functions(point.basis, rows.frequencies, self.form.two_sided)
            return ratios(rows, np.tensordot(U, point.A, (1, 1)), np.tensordot(U, point.B, (1, 1)))

        return self.target.curve(misfit, about.poles)


def _rebased(point: Point) -> RationalBasis:
    """The basis in which the mean eigenvalue of Re A is constant. The span stays the same."""
    k = point.basis.states
    trace = np.einsum("iki->k", point.A)
    half = (trace[:k] + trace[k + 1 :]) / 2
    hermitian = np.r_[half, trace[k], half][None, :, None]
    return RationalBasis.from_poles(schur_eigenvalues(stable_zeros(point.basis, hermitian).A))


def _passive(
    kind: Passivity, basis: RationalBasis, XA: Affine, XB: Affine, peak: float
) -> PositiveFunction:
    """Re B >= 0, or [a B*; B a] >= 0, for a scalar Hermitian a (thesis, Algorithms 3.3 and 3.4)."""
    count, p = XA.shape[1], XB.shape[0]
    m, k = XB.shape[1] // count, basis.states
    # In V* form V, the terms in Phi take the right factor and those in Phi~ the left.
    forward, backward = np.eye(count, k + 1), np.eye(count, k + 1, k=-k - 1)
    constant = np.eye(k + 1)[:, k:]

    def form(X: Affine, rows: int, columns: int) -> Affine:
        total = np.kron(constant, np.eye(rows)) @ X @ np.kron(forward, np.eye(columns))
        for j in range(k):
            entry = X @ np.kron(backward[:, j : j + 1], np.eye(columns))
            total = total + np.kron(np.eye(k + 1)[:, j : j + 1], np.eye(rows)) @ entry @ np.kron(
                constant.T, np.eye(columns)
            )
        return total

    if kind == "positive-real":
        return PositiveFunction(
            basis.repeated(m), form(XB * (1 / peak), m, m), margin=PASSIVITY_MARGIN
        )
    size = p + m
    blocks = np.kron(np.eye(count), np.eye(m, size))
    X = XA.times_identity(size) + 2 * np.eye(size, p, k=-m) @ XB @ blocks
    return PositiveFunction(basis.repeated(size), form(X, size, size), margin=PASSIVITY_MARGIN)
