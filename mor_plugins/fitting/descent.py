"""The fitting iteration: a cone program about the current model, then a move of the poles.

With one input, and gamma the current error, a step minimises t subject to

    |G d - n| / gamma <= Re d + t,    mean Re d = 1

and with several, subject to [D + D* - I, E*; E, t I] >= 0 with E = (G D - N) / gamma. Both hold on
a few active frequencies, and Re D > 0 everywhere keeps the model stable. The current model is
feasible, and a step is taken only if the error on the dense grid falls.
"""

from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, ConicSolution, Program
from mor_core.kit import Array, Curve, RationalBasis, adjoint, gains
from mor_plugins.balancing.gain import gain_unit
from mor_plugins.fitting.constraints import Constraints, Fraction, gain_block
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.target import Rows

TOLERANCE = 2e-4
"""The iteration ends when a step promises a smaller relative gain than this."""
CUT_ROUNDS, FEASIBILITY_ROUNDS = 3, 30
"""Most solves of one program, from a feasible model and from one that breaks a constraint."""
MISSES = 4
"""The iteration also ends after this many steps in a row that gain next to nothing."""
OPTIMISM = 5
"""A start is dropped once this many steps like its last would not catch the leader."""
STEADY = 0.85
"""Promises shrink by more than this near an optimum. Where they hold, it may be a saddle."""
SETTLE_ROUNDS, MISSED_PEAK = 4, 2e-3
"""How often the grid may be mended, where the exact error is this much above the grid's."""
WEIGHT_FLOOR = 1e-8
"""Keeps the input weight invertible, relative to its size."""
ACCURACY_SHARE, ACCURACY_RANGE, REFIT_ACCURACY = 30, (TOLERANCE / 4, 3e-3), 1e-6
"""The solver resolves the last promised gain into this many parts, within the range."""
REPAIRED = 1.1
"""A first model that meets the constraints needs no more cuts if it is this near to the level."""
REPAIR_GROWTH = 1e3
"""After a failed repair the scale grows by this factor."""
LEAST_REPAIR = 1e-4
"""It grows to at least this share of the response."""
KEPT_PROMISE, SMALL_GAIN = 0.6, 0.05
"""A step holds if it gains this share of its promise, and creeps below that share of the error."""
LONGER_STEPS, SHORTER_STEPS = (2.0, 4.0, 8.0), (0.6, 0.3, 0.1)


class Candidate(NamedTuple):
    model: mor.StateSpace
    curve: Curve

    @property
    def error(self) -> float:
        return float(self.curve.values.max())


class _Step(NamedTuple):
    """A program that minimises t about a model whose error is gamma."""

    program: Program
    fraction: Fraction
    rows: Rows
    t: Affine
    gamma: float


class Descent:
    """Improves one model. Until `feasible`, it breaks a constraint and its error is infinite."""

    def __init__(
        self,
        fit: Fit,
        start: mor.StateSpace,
        *,
        move_poles: bool = True,
        limit_gain: bool = True,
        fixed: tuple[RationalBasis, Array | None] | None = None,
    ) -> None:
        """`fixed` gives a basis to stay in, and the coefficients that may be nonzero there."""
        self.fit, self.move_poles, self._fixed = fit, move_poles, fixed
        gain_limit = fit.gain_limit if limit_gain else np.inf
        self._constraints = Constraints(fit.task, fit.target, gain_limit)
        admitted = self._constraints.admit(start)
        self.feasible = admitted is not None
        self.best = Candidate(admitted or start, fit.target.errors(admitted or start))
        self._repaired = admitted is not None and admitted is not start and bool(fit.task.passivity)
        self.done = self.error <= fit.target.noise
        self.level = self.best.error
        self.promise = 1.0
        """The relative gain that the last program promised."""
        self._remembered: Array = np.zeros(0)
        self._misses = 0
        self._repair_scale = 0.0

    @property
    def model(self) -> mor.StateSpace:
        return self.best.model

    @property
    def error(self) -> float:
        return self.best.error if self.feasible else np.inf

    def run(self, goal: float = 0.0, rival: float = np.inf, steps: int | None = None) -> None:
        """Go on until done, until the error is at `goal`, or until it cannot overtake `rival`."""
        falls: list[float] = []
        while not self.done and self.error > goal and len(falls) != steps and self.fit.spend():
            before, promised = self.error, self.promise
            self.advance()
            falls.append(before - self.error if self.feasible else np.inf)
            if len(falls) > 1 and self.error - OPTIMISM * max(falls[-1], falls[-2] / 4) > rival:
                return
            window, share = self.fit.creep
            crept = len(falls) > window and sum(falls[-window:]) < share * self.error
            on_a_saddle = self.fit.patient and rival == np.inf and self.promise > STEADY * promised
            if crept and self.promise < MISSES * share and not on_a_saddle:
                return

    def settle(self) -> None:
        """Compare with the exact error, and go on while that finds peaks the grid has missed."""
        for _ in range(SETTLE_ROUNDS if self.fit.exact and self.feasible else 0):
            curve = self.fit.exact_errors(self.model)
            if curve.peak.value <= (1 + MISSED_PEAK) * self.error + self.fit.target.negligible:
                return
            self.fit.target.include(curve.frequencies[curve.values > self.error])
            peaks = curve.frequencies[curve.maxima(self.error / curve.peak.value)]
            self._remembered = np.r_[self._remembered, peaks]
            self._resume()
            self.run()

    def finish_with_fixed_poles(self) -> None:
        """Large programs stop moving the poles early; the convex fit of C and D takes the rest."""
        self.move_poles = False
        self._resume()
        self.run(steps=1)

    def _resume(self) -> None:
        self.best = Candidate(self.model, self.fit.target.errors(self.model))
        self.done, self._misses = False, 0

    def advance(self) -> None:
        """One step. A start that breaks a constraint first gets a refit of C and D."""
        mor.report_progress(f"Fitting: error {self.best.error:.4g}", self.fit.spent)
        refit, self._repaired = self._repaired or not self.feasible, False
        step = self._build(self.move_poles and not refit)
        accuracy = float(np.clip(self.promise / ACCURACY_SHARE, *ACCURACY_RANGE))
        solution, trial = self._solve(step, REFIT_ACCURACY if refit else accuracy)
        size, self._repair_scale = self.fit.target.size, 0.0
        if not self.feasible and trial is None and step.gamma < size:
            # Meeting the constraints costs far more than the start's error, which set the scale.
            self._repair_scale = min(max(REPAIR_GROWTH * step.gamma, LEAST_REPAIR * size), size)
        elif solution.x is None:
            self.done = True
        else:
            self._accept(step, solution.x, step.program.dual(solution, "error"), trial)
            settled = self.promise < TOLERANCE and not refit
            self.done = settled or self._misses >= MISSES or self.error <= self.fit.target.noise

    def _build(self, move_poles: bool) -> _Step:
        target, program = self.fit.target, Program()
        gamma = max(self.best.error, target.negligible, self._repair_scale, 1e-300)
        fraction = self._fraction(program, gamma, move_poles)
        rows = target.active(fraction.basis, self.best.curve, self._remembered)
        t = _bound_error(program, fraction, rows, gamma, self._constraints.fix_scale)
        self._constraints.impose(program, fraction, gamma)
        return _Step(program, fraction, rows, t, gamma)

    def _solve(self, step: _Step, accuracy: float) -> tuple[ConicSolution, Candidate | None]:
        """Solve and add cuts until the model is of use. Returns the last solution and model."""
        trial = None
        for _ in range(CUT_ROUNDS if self.feasible else FEASIBILITY_ROUNDS):
            solution = self.fit.task.solver.solve(step.program.problem(), accuracy)
            if (x := solution.x) is None:
                break
            t = float(step.t.value(x).item())
            ratio = 1 + t if step.fraction.basis.inputs == 1 else np.sqrt(max(t, 0))
            self.level = step.gamma * ratio
            trial = self._evaluate(step.fraction, x)
            error = np.inf if trial is None else trial.error
            useful = error < (self.error if self.fit.task.passivity else np.inf)
            if useful and (self.feasible or error < REPAIRED * self.level):
                break
            if not self._constraints.tighten(x):
                break
        return solution, trial

    def _accept(self, step: _Step, x: Array, duals: Array | None, trial: Candidate | None) -> None:
        """Move to the best model along the step, if that is better than the current one."""
        before = self.error
        self.promise = max(1 - self.level / step.gamma, 0.0)
        self._remember(step, duals, trial)
        if self.feasible:
            trial = self._line_search(step.fraction, x, trial)
        if trial is not None and trial.error < before:
            self.best, self.feasible = trial, True
        self._misses = 0 if self.error < (1 - TOLERANCE) * before else self._misses + 1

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
        unit = share * (self.fit.target.peak or 1.0)
        change = unit * program.matrix(len(current), basis.size, free)
        return Fraction(basis, current, change + current, D)

    def _evaluate(self, fraction: Fraction, x: Array) -> Candidate | None:
        try:
            model = self._constraints.admit(fraction.model(x))
        except (np.linalg.LinAlgError, mor.InputError):  # D is singular at infinity.
            return None
        return None if model is None else Candidate(model, self.fit.target.errors(model))

    def _line_search(
        self, fraction: Fraction, x: Array, full: Candidate | None
    ) -> Candidate | None:
        """Shorten a step that fails between the active frequencies, and lengthen one that holds."""
        current = self.best.error
        gain = 0.0 if full is None else current - full.error
        holds = gain > KEPT_PROMISE * (current - self.level)
        creeping = fraction.poles_move and gain < SMALL_GAIN * current
        if holds and not creeping:
            return full
        best = full
        for length in LONGER_STEPS if holds else SHORTER_STEPS:
            trial = self._evaluate(fraction, length * x)
            if trial is not None and (best is None or trial.error < best.error):
                best = trial
            elif best is not None and best.error < current:
                break
        return best

    def _remember(self, step: _Step, duals: Array | None, trial: Candidate | None) -> None:
        """Keep the frequencies that held this step back, and those at which it went wrong."""
        kept = self._remembered
        if duals is not None:
            kept = step.rows.binding(duals)
            if trial is None or trial.error >= self.best.error:
                kept = np.union1d(kept, self._remembered)
        if trial is not None:
            share = min(self.level / (trial.error or 1.0), 1.0)
            kept = np.union1d(kept, self.fit.target.peaks(trial.curve, step.fraction.basis, share))
        self._remembered = kept


def _bound_error(
    program: Program, fraction: Fraction, rows: Rows, gamma: float, scaled: bool
) -> Affine:
    V = fraction.basis(rows.frequencies)
    D, t, m = fraction.denominator @ V, program.scalars(), fraction.basis.inputs
    E = rows.values @ D - fraction.numerator @ V
    E = (E if rows.left is None else rows.left @ E) * (1 / gamma)
    program.minimise(t)
    if m == 1:
        program.add(Cone.norm_at_most(E, D + t), key="error")
        if fraction.poles_move and not scaled:
            change = fraction.denominator - fraction.basis.identity
            program.add(Cone.zero(change @ V.real.mean(axis=0)))
        return t
    if rows.right is not None:
        # With S S* = Wi Wi* + eps I, the weighted error is at most that of (E S) (S^-1 D S)^-1.
        unit = gain_unit(np.abs(rows.right).max())
        squares = rows.right / unit @ adjoint(rows.right / unit)
        floor = WEIGHT_FLOOR * gains(squares)[:, None, None] * np.eye(m)
        S = np.linalg.cholesky(squares + floor)
        D, E = np.linalg.inv(S) @ D @ S, E @ (unit * S)
    program.add(Cone.positive(gain_block(E, D, t.times_identity(E.shape[0]))), key="error")
    return t
