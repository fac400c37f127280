"""The fitting engine's quasi-convex program, with coefficients expanded in the parameters."""

import dataclasses
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import Array, Chebyshev, RationalBasis, Terms, axis_points
from mor_core.positivity import PositiveFunction
from mor_plugins.fitting.bisection import Iteration, driver
from mor_plugins.fitting.dinkelbach import Builder, Outcome, Tolerances, Trial
from mor_plugins.fitting.fractional import functions
from mor_plugins.fitting.ratio import (
    Form,
    bound_ratio,
    denominator_index,
    passive_ratio,
    ratios,
    real_part,
)
from mor_plugins.parametric.data import Data
from mor_plugins.parametric.selection import DENOMINATOR_SHARE, roughness

TOLERANCES = Tolerances(
    steps=14,
    gap=0.03,
    drift=0.09,
    accuracy=1e-4,
    cut_rounds=50,
    least_slope=1e-3,
    newton_range=(0.02, 10),
    least_trial=0.5,
)
MARGIN = 2e-3
"""Re A stays above this everywhere in the box, where its mean over the samples is 1."""
FIRST_ROWS = {True: 700, False: 250}
"""The rows to start with, by whether the denominator is scalar. A matrix adds an unknown a row."""
AFFORDABLE_GRAM, AFFORDABLE_UNKNOWNS = 110, 900
"""The largest Gram matrix, and the most coefficients, that a search for degrees may choose."""
FIRST_LEVEL = {"moving": 0.005, "fixed": 0.1, "given": 0.1}
"""The first trial level, relative to the data. It affects only the number of steps."""
NEGLIGIBLE = 1e-9
"""A level that is not worth lowering, relative to the data."""


class Solution(NamedTuple):
    """A and B as (terms, rows, functions x columns), and the level that they reach on all rows."""

    A: Array
    B: Array
    level: float


@dataclasses.dataclass(frozen=True)
class RatioProgram:
    """Least gamma with ||W (G A - B)|| <= gamma Re A on the rows, and Re A > 0 over the whole box.

    With `poles` "fixed", A does not depend on the parameters. With "given", A is the identity and
    `basis` may have several inputs.
    """

    task: mor.Task
    basis: RationalBasis
    terms: Terms
    form: Form
    poles: str = "moving"
    smoothing: float = 0.0
    """The price, in relative error, of high degrees. It keeps the fit calm between points."""
    iteration: Iteration = "dinkelbach"

    def check(self, inputs: int) -> None:
        """Refuse a program that the positivity constraint cannot take, before any work."""
        self.task.positivity.check(self.stability(self.unknowns(Program(), inputs)))

    def is_affordable(self, outputs: int, inputs: int) -> bool:
        """Whether a search for the degrees may choose this program."""
        try:
            self.check(inputs)
        except mor.NotApplicableError:
            return False
        gram = self.denominator_terms * self.basis.size * (1 if self.form.scalar else inputs)
        per_entry = len(self.terms) * ((1 + self.form.two_sided) * self.basis.states + 1)
        return gram <= AFFORDABLE_GRAM and per_entry * (outputs * inputs + 1) <= AFFORDABLE_UNKNOWNS

    def solve(self, data: Data, guess: Solution | None = None) -> Solution:
        """`guess` is the solution on similar data, which sets the first level and row weights."""
        builder, first = _Builder(self, data, guess), FIRST_LEVEL[self.poles] * data.size or 1.0
        if guess is not None:
            first = max(guess.level, builder.negligible)
        outcome = driver(self.iteration)(builder, self.task.solver, TOLERANCES, first)
        if outcome is Outcome.OUT_OF_CUTS:
            cause = f"{TOLERANCES.cut_rounds} rounds of cuts did not make a program positive"
            if builder.best is None:
                raise mor.UnmetError(f"{cause}. Use gram positivity, which needs no cuts.")
            mor.notify(
                f"{cause}, so the best earlier fit is used. Gram positivity needs no cuts.",
                mor.Code.NOT_CONVERGED,
            )
        if builder.best is None:
            raise mor.UnmetError(
                f"The {self.task.solver.name} solver found no solution. Lower the order or the "
                "degrees, or try another solver."
            )
        return builder.best

    @property
    def denominator_terms(self) -> int:
        return len(self.terms) if self.poles == "moving" else 1

    def unknowns(self, program: Program, inputs: int) -> Array:
        """The numbers of the unknowns of A, as (terms, inputs, functions, inputs)."""
        states, terms = self.basis.states, range(self.denominator_terms)
        return np.array([denominator_index(program, self.form, states, inputs) for _ in terms])

    def stability(self, index: Array) -> PositiveFunction:
        """Re A - MARGIN over the box."""
        basis = self.basis.repeated(index.shape[1])
        degrees = self.terms.degrees if isinstance(self.terms, Chebyshev) and len(index) > 1 else ()
        floor = MARGIN * np.eye(len(index), 1)[:, :, None] * basis.identity
        X = real_part(index if degrees else index[0], self.basis.states) - floor
        return PositiveFunction.real_part(basis, X, degrees=degrees, margin=MARGIN)

    def products(self, T: Array, frequencies: Array, size: int) -> Array:
        """The terms T times the basis, as (rows, terms x functions x columns, columns)."""
        if self.poles == "given":
            V = self.basis(frequencies)
        else:
            U = functions(self.basis, axis_points(frequencies), self.form.two_sided)
            V = np.kron(U[:, :, None], np.eye(size))
        return np.reshape(T[:, :, None, None] * V[:, None], (len(V), -1, V.shape[2]))


class _Builder(Builder):
    """The programs on one set of data. They hold some rows, and take in those that they miss."""

    def __init__(self, plan: RatioProgram, data: Data, guess: Solution | None) -> None:
        self.plan, self.data, self.negligible = plan, data, NEGLIGIBLE * data.size
        self.best: Solution | None = None
        w, (count, _, m) = data.rows.frequencies, data.rows.values.shape
        size, T = 1 if plan.form.scalar else m, plan.terms(data.points)[data.group]
        bounded = isinstance(plan.terms, Chebyshev)
        self._scale = np.ones(T.shape[1]) if bounded else np.abs(T).max(axis=0).clip(min=1e-300)
        T = T / self._scale
        self._above = plan.products(T, w, m)
        self._below = plan.products(T if plan.poles == "moving" else np.ones((count, 1)), w, size)
        self._batch = FIRST_ROWS[size == 1]
        first = max(self._batch, 3 * self._above.shape[1] // m)
        self._active = np.isin(
            np.arange(count), np.random.default_rng(0).permutation(count)[:first]
        )
        self._weights: Array = np.ones(count)
        if guess is not None:
            self._reweigh(np.hstack(list(guess.A)) @ self._below)

    def build(self, gamma: float) -> Trial:
        plan, data, program = self.plan, self.data.take(self._active), Program()
        above, below, weights = (X[self._active] for X in (self._above, self._below, self._weights))
        rows, (p, m) = data.rows, data.rows.values.shape[1:]
        t, peak = program.scalars(), float(np.abs(rows.values).max()) or 1.0
        XB = peak * program.matrix(p, above.shape[1])
        positive = []
        if plan.poles == "given":
            XA, A = Affine.of(plan.basis.identity), Affine.of(np.ones((len(weights), 1, 1)))
        else:
            index = plan.unknowns(program, m)
            XA = Affine.unknown(np.hstack(list(index.reshape(*index.shape[:2], -1))))
            A = XA @ below * (1 / weights)
            program.add(Cone.zero((XA @ below.real.mean(axis=0)).trace() - float(A.shape[0])))
            positive.append(plan.stability(index))
            if plan.task.passivity and plan.form.scalar and plan.form.hermitian:
                a = Affine.unknown(index.reshape(len(index), 1, -1))
                b = peak * Affine.unknown(_by_term(XB.terms[0].index.reshape(p, -1), len(index)))
                function = passive_ratio(plan.task.passivity, plan.basis, a, b, peak)
                positive.append(dataclasses.replace(function, degrees=positive[0].degrees))
        cuts = [c for f in positive if (c := plan.task.positivity.impose(program, f))]
        E = rows.values @ A.times_identity(m // A.shape[0]) - XB @ above * (1 / weights)
        slope = bound_ratio(program, rows, A, E * (1 / gamma), t)
        cost = Affine.of(0.0)
        if plan.smoothing and (rough := roughness(plan.terms)).any():
            parts = [[_weighted(XB, rough / peak)]]
            if plan.poles == "moving":
                parts.append([_weighted(XA, DENOMINATOR_SHARE * rough)])
            cost, price = program.scalars(), plan.smoothing * data.size / gamma
            program.add(Cone.norm_at_most(block(parts) * price, cost))
        program.minimise(t + cost)
        return Trial(program, rows, t, slope, cuts, XA, XB, gamma * cost)

    def accept(self, trial: Trial, x: Array, duals: Array | None) -> bool:
        plan, XA, XB = self.plan, trial.A.value(x)[0], trial.B.value(x)[0]
        A = np.ones((len(self._below), 1, 1)) if plan.poles == "given" else XA @ self._below
        levels = ratios(self.data.rows, A, XB @ self._above)
        level, penalty = float(levels.max()), float(trial.penalty.value(x).item())
        if self.best is None or level + penalty < self.level + self.penalty:
            B = _by_term(XB, len(plan.terms)) / self._scale[:, None, None]
            self.best = Solution(_by_term(XA, plan.denominator_terms), B, level)
            self.level, self.penalty = level, penalty
        missed = np.flatnonzero(~self._active & (levels > self.estimate))
        worst_first = missed[np.argsort(-levels[missed])]
        self._active[worst_first[: self._batch // 3]] = True
        self._reweigh(A)
        return True

    def _reweigh(self, A: Array) -> None:
        self._weights = np.maximum(np.einsum("nii->n", A).real / A.shape[1], MARGIN)


def _weighted(X: Affine, weights: Array) -> Affine:
    """The entries of a matrix of unknowns as one column, each times the weight of its term."""
    ((left, index, _),) = X.terms
    per_column = np.repeat(weights, index.shape[1] // len(weights))
    scales = np.broadcast_to(left[0, 0, 0] * per_column, index.shape)
    used = (index >= 0) & (scales > 0)
    column: Affine = np.diag(scales[used]) @ Affine.unknown(index[used][:, None])
    return column


def _by_term(X: Array, count: int) -> Array:
    return X.reshape(len(X), count, -1).swapaxes(0, 1)
