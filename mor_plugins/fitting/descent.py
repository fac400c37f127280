"""The fitting iteration: a cone program about the current model, then a move of the poles.

With one input, and gamma the current error, a step minimises t subject to

    |G d - n| / gamma <= Re d + t,    mean Re d = 1

and with several, subject to [D + D* - I, E*; E, t I] >= 0 with E = (G D - N) / gamma. Both hold on
a few active frequencies, and Re D > 0 everywhere keeps the model stable. The current model is
feasible, and a step is taken only if the error on the dense grid falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mor_core import InputError, StateSpace, report_progress
from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import Array, Curve, RationalBasis, adjoint, gains
from mor_plugins.fitting.constraints import Constraints, Fraction
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.target import Rows

TOLERANCE = 2e-4
"""The iteration ends when a step promises a smaller relative gain than this."""
CUT_ROUNDS = 3
FEASIBILITY_ROUNDS = 30
MISSES = 4
"""The iteration also ends after this many steps in a row that gain next to nothing."""
OPTIMISM = 5
"""A start is dropped once this many steps like its last would not catch the leader."""
SETTLE_ROUNDS = 4
MISSED_PEAK = 2e-3
WEIGHT_FLOOR = 1e-8


class Candidate(NamedTuple):
    model: StateSpace
    curve: Curve

    @property
    def error(self) -> float:
        return float(self.curve.values.max())


class Descent:
    """Improves one model. Until `feasible`, it breaks a constraint and its error is infinite."""

    def __init__(
        self,
        fit: Fit,
        start: StateSpace,
        *,
        move_poles: bool = True,
        fixed: tuple[RationalBasis, Array | None] | None = None,
    ) -> None:
        """`fixed` gives a basis to stay in, and the coefficients that may be nonzero there."""
        self.fit, self.move_poles, self._fixed = fit, move_poles, fixed
        self._constraints = Constraints(fit.task, fit.target, fit.gain_limit)
        admitted = self._constraints.admit(start)
        self.feasible = admitted is not None
        self.best = Candidate(admitted or start, fit.target.errors(admitted or start))
        self._repaired = admitted is not None and admitted is not start and bool(fit.task.passivity)
        self.done = self.error <= fit.target.noise
        self.steps, self.level = 0, self.best.error
        self.promise = 1.0
        """The relative gain that the last program promised."""
        self._remembered: Array = np.zeros(0)
        self._misses = 0
        self._repair_scale = 0.0

    @property
    def model(self) -> StateSpace:
        return self.best.model

    @property
    def error(self) -> float:
        return self.best.error if self.feasible else np.inf

    def run(self, goal: float = 0.0, rival: float = np.inf, steps: int | None = None) -> None:
        """Go on until done, until the error is at `goal`, or until it cannot overtake `rival`."""
        falls: list[float] = []
        while not self.done and self.error > goal and len(falls) != steps and self.fit.spend():
            before = self.error
            self.advance()
            falls.append(before - self.error if self.feasible else np.inf)
            if len(falls) > 1 and self.error - OPTIMISM * max(falls[-1], falls[-2] / 4) > rival:
                return
            window, share = self.fit.creep
            crept = len(falls) > window and sum(falls[-window:]) < share * self.error
            if crept and self.promise < MISSES * share:
                return

    def settle(self) -> None:
        """Compare with the exact error, and go on while that finds peaks the grid has missed."""
        for _ in range(SETTLE_ROUNDS if self.fit.exact and self.feasible else 0):
            curve = self.fit.exact_errors(self.model)
            if curve.peak.value <= (1 + MISSED_PEAK) * self.error + self.fit.target.negligible:
                return
            missed = curve.frequencies[curve.values > self.error]
            self.fit.target.include(missed)
            self.resume(curve.frequencies[curve.maxima(self.error / curve.peak.value)])
            self.run()

    def resume(self, frequencies: Array, *, move_poles: bool | None = None) -> None:
        """Go on after the dense grid has gained these frequencies, or with the poles held."""
        self._remembered = np.r_[self._remembered, frequencies]
        self.best = Candidate(self.model, self.fit.target.errors(self.model))
        self.move_poles = self.move_poles if move_poles is None else move_poles
        self.done, self._misses = False, 0

    def advance(self) -> None:
        """One step. A start that breaks a constraint first gets a refit of C and D."""
        self.steps += 1
        report_progress(f"Fitting: error {self.best.error:.4g}", self.fit.spent)
        before, target = self.error, self.fit.target
        refit = self._repaired or not self.feasible
        self._repaired = False
        gamma = max(self.best.error, target.negligible, self._repair_scale, 1e-300)
        program = Program()
        fraction = self._fraction(program, gamma, self.move_poles and not refit)
        rows = target.active(fraction.basis, self.best.curve, self._remembered)
        t = _bound_error(program, fraction, rows, gamma)
        self._constraints.impose(program, fraction, gamma)
        x, trial = None, None
        for _ in range(FEASIBILITY_ROUNDS if not self.feasible else CUT_ROUNDS):
            accuracy = float(np.clip(self.promise / 30, TOLERANCE / 4, 3e-3))
            solution = self.fit.task.solver.solve(program.problem(), 1e-6 if refit else accuracy)
            if (x := solution.x) is None:
                break
            ratio = float(t.value(x).item())
            self.level = gamma * (
                1 + ratio if fraction.basis.inputs == 1 else np.sqrt(max(ratio, 0))
            )
            trial = self._evaluate(fraction, x)
            error = np.inf if trial is None else trial.error
            useful = error < (before if self.fit.task.passivity else np.inf)
            if useful and (self.feasible or error < 1.1 * self.level):
                break
            if not self._constraints.tighten(x):
                break
        if not self.feasible and trial is None and gamma < target.size:
            # Meeting the constraints costs far more than the start's error, which set the scale.
            self._repair_scale = min(max(1e3 * gamma, 1e-4 * target.size), target.size)
            return
        self._repair_scale = 0.0
        if x is None:
            self.done = True
            return
        self.promise = max(1 - self.level / gamma, 0.0)
        self._remember(program.dual(solution, "error"), rows, trial, fraction.basis)
        if self.feasible:
            trial = self._line_search(fraction, x, trial)
        if trial is not None and trial.error < before:
            self.best, self.feasible = trial, True
        self._misses = 0 if self.error < (1 - TOLERANCE) * before else self._misses + 1
        settled = self.promise < TOLERANCE and not refit
        self.done = settled or self._misses >= MISSES or self.error <= target.noise

    def _fraction(self, program: Program, gamma: float, move_poles: bool) -> Fraction:
        if self._fixed:
            basis, free = self._fixed
            current = np.hstack([self.model.C, self.model.D])
        else:
            (basis, current), free = RationalBasis.from_model(self.model), None
        share = gamma / (self.fit.target.size or 1.0)
        D = Affine.of(basis.identity)
        if move_poles:
            D = D + share * program.matrix(basis.inputs, basis.size)
        change = (
            share * (self.fit.target.peak or 1.0) * program.matrix(len(current), basis.size, free)
        )
        return Fraction(basis, current, change + current, D)

    def _evaluate(self, fraction: Fraction, x: Array) -> Candidate | None:
        try:
            model = self._constraints.admit(fraction.model(x))
        except (np.linalg.LinAlgError, InputError):  # D is singular at infinity.
            return None
        return None if model is None else Candidate(model, self.fit.target.errors(model))

    def _line_search(
        self, fraction: Fraction, x: Array, full: Candidate | None
    ) -> Candidate | None:
        """Shorten a step that fails between the active frequencies, and lengthen one that holds."""
        current = self.best.error
        gain = 0.0 if full is None else current - full.error
        holds = gain > 0.6 * (current - self.level)
        lengths = (2.0, 4.0, 8.0) if holds and fraction.poles_move and gain < 0.05 * current else ()
        best = full
        for length in lengths if holds else (0.6, 0.3, 0.1):
            trial = self._evaluate(fraction, length * x)
            if trial is not None and (best is None or trial.error < best.error):
                best = trial
            elif best is not None and best.error < current:
                break
        return best

    def _remember(
        self, duals: Array | None, rows: Rows, trial: Candidate | None, basis: RationalBasis
    ) -> None:
        """Keep the frequencies that held this step back, and those at which it went wrong."""
        kept = self._remembered
        if duals is not None:
            strength = np.linalg.norm(duals, axis=1)
            kept = rows.frequencies[strength > 1e-3 * strength.max()]
            if trial is None or trial.error >= self.best.error:
                kept = np.union1d(kept, self._remembered)
        if trial is not None:
            share = min(self.level / (trial.error or 1.0), 1.0)
            kept = np.union1d(kept, self.fit.target.peaks(trial.curve, basis, share))
        self._remembered = kept


def _bound_error(program: Program, fraction: Fraction, rows: Rows, gamma: float) -> Affine:
    V = fraction.basis(rows.frequencies)
    D, t, m = fraction.denominator @ V, program.scalars(), fraction.basis.inputs
    E = rows.values @ D - fraction.numerator @ V
    E = (E if rows.left is None else rows.left @ E) * (1 / gamma)
    program.minimise(t)
    if m == 1:
        program.add(Cone.norm_at_most(E, D + t), key="error")
        if fraction.poles_move:
            program.add(
                Cone.zero((fraction.denominator - fraction.basis.identity) @ V.real.mean(axis=0))
            )
        return t
    if rows.right is not None:
        # With S S* = Wi Wi* + eps I, the weighted error is at most that of (E S) (S^-1 D S)^-1.
        squares = rows.right @ adjoint(rows.right)
        floor = WEIGHT_FLOOR * gains(squares)[:, None, None] * np.eye(m)
        S = np.linalg.cholesky(squares + floor)
        D, E = np.linalg.inv(S) @ D @ S, E @ S
    corner = t.times_identity(E.shape[0])
    program.add(Cone.positive(block([[2 * D - np.eye(m), None], [2 * E, corner]])), key="error")
    return t
