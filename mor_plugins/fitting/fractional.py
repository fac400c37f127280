"""The quasi-convex programs: least gamma with ||W (G A - B)|| <= gamma Re A.

A and B are matrix polynomials over one scalar denominator, so they lie in the span of a scalar
orthonormal basis: one-sided (1, Phi) for a positive real denominator, two-sided (1, Phi, Phi~) for
the relaxations. Dinkelbach's iteration replaces bisection: minimise the slack t at a trial level,
with each row weighted by the last Re A, and take Newton's step towards the level where t = 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mor_core import Task, UnmetError, report_progress
from mor_core.conic import Affine, Cone, Program
from mor_core.kit import Array, Curve, RationalBasis, axis_points
from mor_core.positivity import PositiveFunction
from mor_plugins.fitting.ratio import (
    Form,
    bound_ratio,
    denominator_index,
    passive_ratio,
    ratios,
    real_part,
)
from mor_plugins.fitting.target import Rows, Target

TOLERANCE = 1e-3
NODES_PER_STATE = 4
MARGIN = 0.02
"""In one step Re A may fall to this share of its last value. As the steps repeat, that excludes
nothing, and it keeps each spectral factor safely stable."""
REACH = 20.0
"""The size of A beside its last real part. Nothing else bounds Im A, which would drift away."""
TIE_BREAK = 0.03
"""The price of that size. Many A come within a percent of the optimal level; of those, the ones
with a small imaginary part give better poles, and keep the iteration from wandering."""
CUT_ROUNDS = 12
SETBACK = 1.3
"""A point this far above the level does not become the next basis."""
PATIENCE = 2
"""Steps in a row that may fail to lower the level before the trial level is loosened."""


class Point(NamedTuple):
    """Coefficients of A and B, as (rows, functions, columns)."""

    basis: RationalBasis
    A: Array
    B: Array


def functions(basis: RationalBasis, points: Array, two_sided: bool) -> Array:
    """The scalar functions at each point: Phi, 1, and then Phi~ if two-sided."""
    return basis.two_sided(points) if two_sided else basis.at(points)[:, :, 0]


class Fractional:
    """The iteration. `point` reaches `level` on the dense grid; the optimum is near `estimate`."""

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
        """Go on until the level is within the tolerance of the optimum."""
        settled = self.level <= self.target.negligible and not self._constrained
        misses = 0
        while self.steps < steps and not (self.failed or settled):
            report_progress(f"Level {self.level:.4g}")
            gamma = min(self.level, (1 + TOLERANCE / 2) * max(self.estimate, self.task.floor))
            before = self.level
            if misses > PATIENCE and before < np.inf:
                # At the optimum Re A can vanish between the frequencies. A looser level has room.
                gamma += (before - gamma) * min(0.1 * (misses - PATIENCE), 0.6)
            self.advance(max(gamma, self.target.negligible), TOLERANCE / 30)
            misses = max(misses - 1, 0) if self.level < before else misses + 1
            near = self.level <= (1 + TOLERANCE) * self.estimate
            steady = self.estimate > (1 - 10 * TOLERANCE) * gamma
            settled = (near and steady) or self.level <= self.target.negligible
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
        U = functions(basis, axis_points(rows.frequencies), form.two_sided)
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
            reach = program.scalars()
            program.add(Cone.norm_at_most(steps, reach))
            program.add(Cone.positive(-1 * reach + REACH))
            program.minimise(t + TIE_BREAK * reach)
        else:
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
            positive.append(passive_ratio(self.task.passivity, basis, XA, XB, self.target.peak))
        for point, value in self._pinned:
            u = functions(basis, np.array([point]), form.two_sided).real.T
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
        rebased = self._basis
        try:
            if self.form.two_sided:
                point.basis.stable_zeros(point.A)  # Only a point that can be factorised is of use.
                rebased = _rebased(point)
        except (np.linalg.LinAlgError, UnmetError):
            self.failed = True
            return
        self._last, self._curve = point, self._levels(point, rebased)
        level = self._curve.peak.value
        share = min(self.estimate / level, 1.0) if level else 1.0
        self.remembered = np.r_[self.remembered, self.target.peaks(self._curve, rebased, share)]
        if level < SETBACK * self.level:
            self._basis = rebased
        if level < self.level:
            self.point, self.level = point, level

    def _least_squares(self, rows: Rows) -> Point:
        """A = I, with the least-squares B."""
        basis, size = self._basis, 1 if self.form.scalar else self.target.shape[1]
        U = (
            functions(basis, axis_points(rows.frequencies), self.form.two_sided)
            * rows.emphasis[:, None]
        )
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
            U = functions(point.basis, axis_points(rows.frequencies), self.form.two_sided)
            return ratios(rows, np.tensordot(U, point.A, (1, 1)), np.tensordot(U, point.B, (1, 1)))

        return self.target.curve(misfit, about.poles)


def _rebased(point: Point) -> RationalBasis:
    """The basis in which the mean eigenvalue of Re A is constant. The span stays the same."""
    k = point.basis.states
    trace = np.einsum("iki->k", point.A)
    half = (trace[:k] + trace[k + 1 :]) / 2
    hermitian = np.r_[half, trace[k], half][None, :, None]
    return point.basis.stable_zeros(hermitian)
