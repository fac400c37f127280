"""The fitting engine's quasi-convex program, with coefficients expanded in the parameters."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from mor_core import NotApplicableError, Task, UnmetError, report_progress
from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import Array, Chebyshev, RationalBasis, Terms, axis_points
from mor_core.positivity import PositiveFunction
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

STEPS = 14
TOLERANCE = 0.03
MARGIN = 2e-3
"""Re A stays above this everywhere in the box, where its mean over the samples is 1."""
FIRST_ROWS = {True: 700, False: 250}
"""The rows to start with, by whether the denominator is scalar. A matrix adds an unknown a row."""
AFFORDABLE_GRAM, AFFORDABLE_UNKNOWNS = 110, 900
FIRST_LEVEL = {"moving": 0.005, "fixed": 0.1, "given": 0.1}
"""The first trial level, relative to the data. It affects only the number of steps."""
ROUNDING = 1e-9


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

    task: Task
    basis: RationalBasis
    terms: Terms
    form: Form
    poles: str = "moving"
    smoothing: float = 0.0
    """The price, in relative error, of high degrees. It keeps the fit calm between points."""

    def check(self, inputs: int) -> None:
        """Refuse a program that the positivity constraint cannot take, before any work."""
        self.task.positivity.check(self._positive(self._index(Program(), inputs)))

    def is_affordable(self, outputs: int, inputs: int) -> bool:
        """Whether a search for the degrees may choose this program."""
        functions = (1 + self.form.two_sided) * self.basis.states + 1
        try:
            self.check(inputs)
        except NotApplicableError:
            return False
        gram = self._count() * self.basis.size * (1 if self.form.scalar else inputs)
        return (
            gram <= AFFORDABLE_GRAM
            and len(self.terms) * functions * (outputs * inputs + 1) <= AFFORDABLE_UNKNOWNS
        )

    def solve(self, data: Data, guess: Solution | None = None) -> Solution:
        """`guess` is the solution on similar data, which sets the first level and row weights."""
        rows, m = data.rows, data.rows.values.shape[2]
        T = self.terms(data.points)[data.group]
        T = T / (
            scale := np.abs(T).max(axis=0).clip(min=1e-300)
            if not isinstance(self.terms, Chebyshev)
            else 1.0
        )
        size = 1 if self.form.scalar else m
        above = self._functions(T, rows.frequencies, m)
        below = self._functions(
            T if self.poles == "moving" else T[:, :1] ** 0, rows.frequencies, size
        )
        count = len(T)
        active = np.zeros(count, bool)
        active[
            np.random.default_rng(0).permutation(count)[
                : max(FIRST_ROWS[size == 1], 3 * above.shape[1] // m)
            ]
        ] = True
        weights, gamma, best = np.ones(count), FIRST_LEVEL[self.poles] * data.size or 1.0, None
        price = 0.0
        if guess is not None:
            gamma = max(guess.level, ROUNDING * data.size)
            weights = np.maximum(
                np.einsum("nii->n", np.hstack(list(guess.A)) @ below).real / size, MARGIN
            )
        for step in range(STEPS):
            report_progress(f"Level {gamma:.4g}", step / STEPS)
            found = self._step(
                data.take(active), above[active], below[active], weights[active], gamma
            )
            if found is None:
                break
            XA, XB, estimate, penalty = found
            A = XA @ below if self.poles != "given" else np.ones((count, 1, 1))
            levels = ratios(rows, A, XB @ above)
            if best is None or levels.max() + penalty < best.level + price:
                price = penalty
                best = Solution(
                    _by_term(XA, self._count()),
                    _by_term(XB, len(self.terms)) / np.reshape(scale, (-1, 1, 1)),
                    float(levels.max()),
                )
            near = best.level - estimate <= TOLERANCE * (
                estimate + price
            ) and gamma - estimate < 3 * TOLERANCE * (gamma + price)
            if near or best.level <= ROUNDING * data.size:
                break
            missed = np.flatnonzero(~active & (levels > estimate))
            active[missed[np.argsort(-levels[missed])][: FIRST_ROWS[size == 1] // 3]] = True
            weights = np.maximum(np.einsum("nii->n", A).real / len(A[0]), MARGIN)
            gamma = max(min(best.level, (1 + TOLERANCE / 2) * estimate), ROUNDING * data.size / 2)
        if best is None:
            raise UnmetError(
                f"The {self.task.solver.name} solver found no solution. Lower the order or the "
                "degrees, or try another solver."
            )
        return best

    def _step(
        self, data: Data, above: Array, below: Array, weights: Array, gamma: float
    ) -> tuple[Array, Array, float, float] | None:
        rows, program, (p, m) = data.rows, Program(), data.rows.values.shape[1:]
        t, peak = program.scalars(), float(np.abs(rows.values).max()) or 1.0
        XB = peak * program.matrix(p, above.shape[1])
        cuts = []
        if self.poles == "given":
            XA, A = Affine.of(self.basis.identity), Affine.of(np.ones((len(weights), 1, 1)))
        else:
            index = self._index(program, m)
            XA = Affine.unknown(np.hstack(list(index.reshape(*index.shape[:2], -1))))
            A = XA @ below * (1 / weights)
            program.add(Cone.zero((XA @ below.real.mean(axis=0)).trace() - float(A.shape[0])))
            positive = [self._positive(index)]
            if self.task.passivity and self.form.scalar and self.form.hermitian:
                numbers = XB.terms[0].index.reshape(p, len(index), -1).swapaxes(0, 1)
                members = (
                    Affine.unknown(index.reshape(len(index), 1, -1)),
                    peak * Affine.unknown(numbers),
                )
                function = passive_ratio(self.task.passivity, self.basis, *members, peak)
                positive.append(dataclasses.replace(function, degrees=positive[0].degrees))
            cuts = [c for f in positive if (c := self.task.positivity.impose(program, f))]
        E = rows.values @ A.times_identity(m // A.shape[0]) - XB @ above * (1 / weights)
        slope = bound_ratio(program, rows, A, E * (1 / gamma), t)
        cost = Affine.of(0.0)
        if self.smoothing and (rough := roughness(self.terms)).any():
            parts = [[_weighted(XB, rough / peak)]]
            if self.poles == "moving":
                parts.append([_weighted(XA, DENOMINATOR_SHARE * rough)])
            cost = program.scalars()
            program.add(
                Cone.norm_at_most(block(parts) * (self.smoothing * data.size / gamma), cost)
            )
        program.minimise(t + cost)
        while True:
            solution = self.task.solver.solve(program.problem(), 1e-4)
            if (x := solution.x) is None:
                return None
            if not sum(c.tighten(x) for c in cuts):
                break
        duals = program.dual(solution, "error")
        rate = 1.0 if duals is None else max(float(np.sum(duals * slope.slack(x))), 1e-3)
        estimate = gamma * float(np.clip(1 + t.value(x).item() / rate, 0.02, 10))
        return XA.value(x)[0], XB.value(x)[0], estimate, gamma * float(cost.value(x).item())

    def _count(self) -> int:
        return len(self.terms) if self.poles == "moving" else 1

    def _index(self, program: Program, inputs: int) -> Array:
        return np.array(
            [
                denominator_index(program, self.form, self.basis.states, inputs)
                for _ in range(self._count())
            ]
        )

    def _positive(self, index: Array) -> PositiveFunction:
        basis = self.basis.repeated(index.shape[1])
        moving = self.poles == "moving" and isinstance(self.terms, Chebyshev) and len(index) > 1
        floor = MARGIN * np.eye(len(index), 1)[:, :, None] * basis.identity
        X = real_part(index if moving else index[0], self.basis.states) - floor
        degrees = self.terms.degrees if moving and isinstance(self.terms, Chebyshev) else ()
        return PositiveFunction.real_part(basis, X, degrees=degrees, margin=MARGIN)

    def _functions(self, T: Array, frequencies: Array, size: int) -> Array:
        """(rows, terms x functions x columns, columns)."""
        if self.poles == "given":
            V = self.basis(frequencies)
        else:
            U = (
                self.basis.two_sided(axis_points(frequencies))
                if self.form.two_sided
                else self.basis(frequencies)[:, :, 0]
            )
            V = np.kron(U[:, :, None], np.eye(size))
        return np.reshape(T[:, :, None, None] * V[:, None], (len(V), -1, V.shape[2]))


def _weighted(X: Affine, weights: Array) -> Affine:
    """The entries of a matrix of unknowns as one column, each times the weight of its term."""
    ((left, index, _),) = X.terms
    scales = np.broadcast_to(
        left[0, 0, 0] * np.repeat(weights, index.shape[1] // len(weights)), index.shape
    )
    used = (index >= 0) & (scales > 0)
    column: Affine = np.diag(scales[used]) @ Affine.unknown(index[used][:, None])
    return column


def _by_term(X: Array, count: int) -> Array:
    return X.reshape(len(X), count, -1).swapaxes(0, 1)
