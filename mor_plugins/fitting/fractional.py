"""The quasi-convex programs: least gamma with ||W (G A - B)|| <= gamma Re A.

A and B are matrix polynomials over one scalar denominator, so they lie in the span of a scalar
orthonormal basis: one-sided (1, Phi) for a positive real denominator, two-sided (1, Phi, Phi~) for
the relaxations.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, Program
from mor_core.kit import Array, Curve, RationalBasis, axis_points
from mor_core.positivity import PositiveFunction
from mor_plugins.balancing.gain import at_unit_size
from mor_plugins.fitting.bisection import Iteration, driver
from mor_plugins.fitting.dinkelbach import Builder, Outcome, Tolerances, Trial
from mor_plugins.fitting.least_squares import RCOND, real_rows
from mor_plugins.fitting.ratio import (
    Form,
    bound_ratio,
    denominator_index,
    passive_ratio,
    ratios,
    real_part,
)
from mor_plugins.fitting.target import Rows, Target

NODES_PER_STATE = 4
MARGIN = 0.02
"""In one step Re A may fall to this share of its last value. As the steps repeat, that excludes
nothing, and it keeps each spectral factor safely stable."""
REACH = 20.0
"""The size of A beside its last real part. Nothing else bounds Im A, which would drift away."""
SETBACK = 1.3
"""A point this far above the level does not become the next basis."""
TOLERANCES = Tolerances(
    steps=40,
    gap=1e-3,
    drift=1e-2,
    accuracy=1e-3 / 30,
    cut_rounds=12,
    least_slope=MARGIN,
    newton_range=(0.1, 10),
    patience=2,
)
NEAR_ENOUGH = 0.02
"""An iteration that stops early has still converged if its level is this near to the estimate."""


class Point(NamedTuple):
    """Coefficients of A and B, as (rows, functions, columns)."""

    basis: RationalBasis
    A: Array
    B: Array


def functions(basis: RationalBasis, points: Array, two_sided: bool) -> Array:
    """The scalar functions at each point: Phi, 1, and then Phi~ if two-sided."""
    return basis.two_sided(points) if two_sided else basis.at(points)[:, :, 0]


class Fractional(Builder):
    """The programs for one target. `point` reaches `level` on the dense grid."""

    def __init__(self, task: mor.Task, target: Target, form: Form, basis: RationalBasis) -> None:
        self.task, self.target, self.form, self._basis = task, target, form, basis
        self.floor, self.negligible, self._steps = task.floor, target.negligible, 0
        self._remembered: Array = np.zeros(0)
        self._hints: Array = np.zeros(0)
        self._curve = Curve(np.zeros(1), np.zeros(1))
        self.point = self._last = self._least_squares(self._active())
        self._curve = self._levels(self.point, basis)
        self.estimate = self._curve.peak.value
        self._passivity = task.passivity if form.hermitian and form.scalar else None
        # Off the axis, B / A of a relaxation is not the value of the model.
        self._pinned = [(s, G) for s, G in task.interpolation if s == 0 or not form.two_sided]
        self.level = np.inf if self._passivity or self._pinned else self.estimate

    def solve(self, effort: int, iteration: Iteration) -> bool:
        """Lower the level in at most this many steps, and say whether it is near the optimum."""
        tolerances = dataclasses.replace(TOLERANCES, steps=min(TOLERANCES.steps, effort))
        outcome = driver(iteration)(self, self.task.solver, tolerances)
        if self.level == np.inf:
            raise mor.UnmetError(
                "The quasi-convex program gave no solution that meets the constraints. "
                "Try hinf, another solver, or fewer constraints."
            )
        near = self._steps > 1 and self.level <= (1 + NEAR_ENOUGH) * self.estimate
        return outcome is Outcome.SETTLED or near

    def build(self, gamma: float) -> Trial:
        """The unknowns are the change from a centre, in units of the relative level."""
        self._steps += 1
        basis, form, rows, program = self._basis, self.form, self._active(), Program()
        centre = self._least_squares(rows) if form.two_sided else self._last
        (p, m), k, size = self.target.shape, basis.states, len(centre.A)
        weighting = np.einsum("iki->k", centre.A[:, : k + 1]) / size
        U = functions(basis, axis_points(rows.frequencies), form.two_sided)
        U = (U / (U[:, : k + 1] @ weighting).real[:, None])[:, :, None]

        index, share = denominator_index(program, form, k, m), gamma / (self.target.size or 1.0)
        free = None if form.pattern is None else np.tile(form.pattern, U.shape[1])
        change_A = share * Affine.unknown(index.reshape(size, -1))
        change_B = share * self.target.peak * program.matrix(p, U.shape[1] * m, free)
        XA, XB = change_A + centre.A.reshape(size, -1), change_B + centre.B.reshape(p, -1)

        def evaluated(U: Array, G: Array) -> tuple[Affine, Affine]:
            """A and G A - B, where the functions have the values U."""
            A = XA @ np.kron(U, np.eye(size))
            return A, G @ A.times_identity(m // size) - XB @ np.kron(U, np.eye(m))

        (A, E), t = evaluated(U, rows.values), program.scalars()
        slope = bound_ratio(program, rows, A, E * (1 / gamma), t)
        program.add(Cone.zero((change_A @ np.kron(U.real.mean(axis=0), np.eye(size))).trace()))
        drifts = form.two_sided and not form.hermitian
        program.minimise(t + form.tie_break * _reach(program, index, U, share) if drifts else t)
        for point, value in self._pinned:
            u = functions(basis, np.array([point]), form.two_sided).real.T
            program.add(Cone.zero(evaluated(u, value)[1] * (-1 / (self.target.peak or 1.0))))

        present = centre.A[:, : k + 1].reshape(size, -1) - MARGIN * np.kron(weighting, np.eye(size))
        lowest = float(
            (basis(basis.nodes(NODES_PER_STATE * k + 3))[:, :, 0] @ weighting).real.min()
        )
        X, margin = share * real_part(index, k) + present, MARGIN * lowest
        positive = [
            PositiveFunction.real_part(basis.repeated(size), X, margin=margin, hints=self._hints)
        ]
        if self._passivity:
            positive.append(passive_ratio(self._passivity, basis, XA, XB, self.target.peak))
        cuts = [c for f in positive if (c := self.task.positivity.impose(program, f))]
        return Trial(program, rows, t, slope, cuts, XA, XB)

    def accept(self, trial: Trial, x: Array, duals: Array | None) -> bool:
        basis = rebased = self._basis
        hints = np.concatenate([self._hints, *(cuts.frequencies for cuts in trial.cuts)])
        self._hints = hints[-(4 * basis.states + 20) :]
        if duals is not None:
            self._remembered = np.r_[self._remembered, trial.rows.binding(duals)]
        A, B = trial.A.value(x), trial.B.value(x)
        point = Point(basis, A.reshape(self._last.A.shape), B.reshape(self._last.B.shape))
        try:
            if self.form.two_sided:
                basis.stable_zeros(point.A)  # Only a point that can be factorised is of use.
                rebased = _rebased(point)
        except (np.linalg.LinAlgError, mor.UnmetError):
            return False
        self._last, self._curve = point, self._levels(point, rebased)
        level = self._curve.peak.value
        share = min(self.estimate / level, 1.0) if level else 1.0
        self._remembered = np.r_[self._remembered, self.target.peaks(self._curve, rebased, share)]
        if level < SETBACK * self.level:
            self._basis = rebased
        if level < self.level:
            self.point, self.level = point, level
        return True

    def _active(self) -> Rows:
        return self.target.active(self._basis, self._curve, self._remembered, NODES_PER_STATE)

    def _least_squares(self, rows: Rows) -> Point:
        """A = I, with the least-squares B."""
        basis, size = self._basis, 1 if self.form.scalar else self.target.shape[1]
        U = functions(basis, axis_points(rows.frequencies), self.form.two_sided)
        emphasis = at_unit_size(rows.emphasis)[:, None]
        U, G = U * emphasis, rows.values.reshape(len(U), -1) * emphasis
        lengths = np.linalg.norm(U, axis=0).clip(min=1e-300)
        X = np.linalg.lstsq(real_rows(U) / lengths, real_rows(G), RCOND)[0]
        B = (X / lengths[:, None]).reshape(-1, *self.target.shape).swapaxes(0, 1)
        A = np.zeros((size, U.shape[1], size))
        A[:, basis.states] = np.eye(size)
        return Point(basis, A, B if self.form.pattern is None else B * self.form.pattern[:, None])

    def _levels(self, point: Point, about: RationalBasis) -> Curve:
        def misfit(rows: Rows) -> Array:
            U = functions(point.basis, axis_points(rows.frequencies), self.form.two_sided)
            return ratios(rows, np.tensordot(U, point.A, (1, 1)), np.tensordot(U, point.B, (1, 1)))

        return self.target.curve(misfit, about.poles)


def _reach(program: Program, index: Array, U: Array, share: float) -> Affine:
    """A variable that bounds the typical size of the change in A, and is at most REACH."""
    used = index >= 0
    typical = np.broadcast_to(np.sqrt(np.mean(np.abs(U) ** 2, axis=0)), index.shape)[used]
    change = np.diag(share * typical / len(index)) @ Affine.unknown(index[used][:, None])
    reach = program.scalars()
    program.add(Cone.norm_at_most(change, reach))
    program.add(Cone.positive(REACH - reach))
    return reach


def _rebased(point: Point) -> RationalBasis:
    """The basis in which the mean eigenvalue of Re A is constant. The span stays the same."""
    k = point.basis.states
    trace = np.einsum("iki->k", point.A)
    half = (trace[:k] + trace[k + 1 :]) / 2
    hermitian = np.r_[half, trace[k], half][None, :, None]
    return point.basis.stable_zeros(hermitian)
