"""Methods that solve one quasi-convex program for the denominator."""

from abc import abstractmethod
from typing import Literal

import numpy as np

import mor_core as mor
from mor_core.kit import Array, MultiplesReducer, RationalBasis, balance
from mor_plugins.fitting import starts
from mor_plugins.fitting.bisection import ITERATION, Iteration
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.fractional import Fractional, Point
from mor_plugins.fitting.least_squares import HEAVY, LIGHT, MODERATE, spread_poles, vector_fit
from mor_plugins.fitting.method import FittingMethod
from mor_plugins.fitting.ratio import Form
from mor_plugins.fitting.target import Rows

LEAST_LEVEL = 1e6
"""Below this multiple of the noise, a level says nothing about the error."""
DENOMINATOR = "With several channels: a full matrix polynomial, or one shared by all."


class _PolynomialMethod(FittingMethod, MultiplesReducer):
    why_multiples = "has a {step}x{step} polynomial denominator"
    pattern: tuple[tuple[int, ...], ...] | Literal["lower", "upper", "diagonal"] | None = (
        mor.option(None, "The entries of the model that may be nonzero, as in 1,0;1,1.")
    )
    iteration: Iteration = mor.option("dinkelbach", ITERATION)

    def order_step(self, system: mor.System) -> int:
        return super().order_step(system) if self.pattern is None else system.inputs

    def check(self, task: mor.Task) -> None:
        super().check(task)
        self.mask(task.system)

    def mask(self, system: mor.System) -> Array | None:
        if self.pattern is None:
            return None
        p, m = system.shape
        named = {"lower": np.tri(p, m), "upper": np.tri(m, p).T, "diagonal": np.eye(p, m)}
        if isinstance(self.pattern, str):
            return np.asarray(named[self.pattern] != 0)
        if [len(row) for row in self.pattern] != [m] * p:
            raise mor.InputError(
                f"The pattern is {self.pattern}, but must have {p} rows of {m} entries."
            )
        return np.array(self.pattern, bool)

    def solved(self, fit: Fit, form: Form, poles: Array) -> Fractional:
        program = Fractional(fit.task, fit.target, form, RationalBasis.from_poles(poles))
        if not program.solve(self.effort, self.iteration):
            mor.notify(
                f"The level of {self.name} stopped at {program.level:.4g}, and its optimum may be "
                f"as low as {min(program.estimate, program.level):.4g}. Another solver may do "
                "better.",
                mor.Code.NOT_CONVERGED,
            )
        return program


class _Relaxation(_PolynomialMethod):
    denominator: Literal["matrix", "scalar"] = mor.option("matrix", DENOMINATOR)

    @abstractmethod
    def form(self, scalar: bool, pattern: Array | None) -> Form: ...

    def reduce(self, task: mor.Task) -> mor.Reduction:
        pattern = self.mask(task.system)
        fit = self.fit(task, None if pattern is None else False)
        m = fit.target.shape[1]
        scalar = self.denominator == "scalar" or m == 1
        form = self.form(scalar, pattern)
        program = self.solved(fit, form, self._first_poles(fit, task.order // m))
        basis, free = _denominator(program.point, m, pattern)
        start = starts.numerator(fit, basis)
        if free is not None:
            start = basis.model(np.hstack([start.C, start.D]) * free)
        descent = Descent(fit, start, move_poles=False, fixed=(basis, free))
        descent.run()
        descent.settle()
        if descent.error > (task.order + 1) * max(program.level, LEAST_LEVEL * fit.target.noise):
            mor.notify(
                f"The error is far above the level: the part of {self.name}'s solution that is not "
                "stable did much of the fitting, as it can on a band or under constraints. Try "
                "hinf."
            )
        # Megretski's bound needs the level at all frequencies; the dense grid only estimates that.
        shifted = task.passivity == "positive-real" and form.hermitian and scalar
        constrained = (task.passivity and not shifted) or task.interpolation or pattern is not None
        bounded = task.objective.plain and not (constrained or fit.target.sampled)
        value = ((2 if shifted else 1) * task.order + 1) * program.level
        # It is one for the best numerator, which a fit that was cut short need not have reached.
        reached = bounded and descent.error <= value
        bound = mor.ErrorBound(value, kind="estimated") if reached else None
        return self.conclude(fit, descent, level=program.level, error_bound=bound)

    def _first_poles(self, fit: Fit, degree: int) -> Array:
        """The first basis's poles, from a cheap fit. They set the rounding, not the optimum."""
        poles = starts.spread(fit, degree, LIGHT)
        if degree == 0:
            return poles
        if not isinstance(fit.original.system, mor.Samples):
            model = balance(fit.original.model).stable_truncation(degree)
            poles = np.append(model.poles, starts.spread(fit, degree - model.states, HEAVY))
            if fit.task.objective.plain:
                return poles
        return vector_fit(poles, fit.target.dense, starts.RELOCATIONS).poles


class QuasiConvex(_Relaxation):
    """The quasi-convex relaxation of Sou, Megretski and Daniel, with Sootla's extensions.

        minimise gamma,    |G a - b| <= gamma a,    a = q q~ > 0,    b two-sided

    The model is the best numerator over the stable factor q. With one channel the optimal gamma is
    a lower bound; with a matrix denominator it is not. Without weights or constraints the error is
    at most (r + 1) gamma if the level holds at all frequencies, which the grid only estimates.
    A positive real model with a scalar a has the bound (2 r + 1) gamma (the thesis's Theorem 3.2).
    Sou, Megretski and Daniel (2005); Sootla (2009), Algorithms 3.1 to 3.5.
    """

    name = "qco"

    def form(self, scalar: bool, pattern: Array | None) -> Form:
        return Form(two_sided=True, hermitian=True, scalar=scalar, pattern=pattern)


class HankelType(_Relaxation):
    """Sootla's semidefinite Hankel-type relaxation (Algorithm 1).

        minimise gamma,    |G a - b| <= gamma Re a,    Re a > 0,    a and b two-sided

    As `qco`, with the same estimated bound, but a need not be symmetric. The poles are the stable
    zeros of a. Sootla (2013).
    """

    name = "shmr"
    tie_break: float = mor.option(
        0.03,
        "The price of the size of a. Many a come within a percent of the least level, and small "
        "ones give better poles.",
        minimum=0,
    )

    def form(self, scalar: bool, pattern: Array | None) -> Form:
        return Form(two_sided=True, scalar=scalar, pattern=pattern, tie_break=self.tie_break)


class PositiveRealDenominator(_PolynomialMethod):
    """The positive real denominator method (Sootla's thesis, section 5.3).

        minimise gamma,    |G q - p| <= gamma Re(q / psi) |psi|,    Re(q / psi) > 0

    psi is fixed and stable, so p / q is stable. This restricts the problem instead of relaxing it,
    so gamma bounds the error on the grid from above, unless constraints call for a refit. It suits
    responses whose phase turns slowly. Sootla (2009).
    """

    name = "prd"
    prewarp: float | None = mor.option(
        None,
        "Use the thesis's psi = (s + prewarp)^k, in place of damped poles spread over the band.",
        above=0,
    )

    def check(self, task: mor.Task) -> None:
        super().check(task)
        if (mask := self.mask(task.system)) is not None:
            square = mask.shape[0] == mask.shape[1]
            if not (square and mask.diagonal().all() and np.array_equal(mask @ mask, mask)):
                raise mor.NotApplicableError(
                    "prd gives the pattern to both P and Q, so it must be square, hold the "
                    "diagonal and be closed under products, as a triangular one is. qco takes any "
                    "pattern."
                )
            if task.passivity:
                raise mor.NotApplicableError(
                    "prd cannot keep a pattern and passivity together. Use qco."
                )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        pattern = self.mask(task.system)
        fit = self.fit(task, None if pattern is None else False)
        p, m = fit.target.shape
        degree = task.order // m
        if self.prewarp is None:
            poles = central_poles(fit.target.dense, degree)
        else:
            poles = np.full(degree, -complex(task.frame.frequency(self.prewarp)))
        program = self.solved(fit, Form(two_sided=False, scalar=m == 1, pattern=pattern), poles)
        basis, A, B = program.point
        model = basis.repeated(m).fraction(B.reshape(p, -1), A.reshape(m, -1))
        descent = Descent(fit, model, move_poles=False)
        bound: mor.ErrorBound | None = mor.ErrorBound(
            program.level, "the error on the grid", "estimated"
        )
        if task.passivity or not descent.feasible:  # These are not convex in P and Q together.
            descent.run()
            bound = None
        return self.conclude(fit, descent, level=program.level, error_bound=bound)


def central_poles(rows: Rows, count: int) -> Array:
    """Well-damped poles spread over the band in which the response moves."""
    inner = rows.take((rows.frequencies > 0) & np.isfinite(rows.frequencies)).normalised()
    w, G = inner.frequencies, inner.values.reshape(len(inner.values), -1)
    path = np.r_[0, np.cumsum(np.linalg.norm(np.diff(G, axis=0), axis=1))]
    if not path[-1]:
        return spread_poles(0.5, 2.0, count, MODERATE)
    # Each pair gets an equal share of the length of the Nyquist curve.
    pairs = count // 2
    sizes = np.exp(np.interp((np.arange(pairs) + 0.5) / max(pairs, 1) * path[-1], path, np.log(w)))
    upper = sizes * complex(-MODERATE, np.sqrt(1 - MODERATE**2))
    real = np.full(count % 2, -np.interp(path[-1] / 2, path, w))
    return np.concatenate([upper, upper.conj(), real])


def _denominator(
    point: Point, inputs: int, pattern: Array | None
) -> tuple[RationalBasis, Array | None]:
    """The basis with the stable zeros of A as poles, and the coefficients that a pattern allows."""
    basis, A, _ = point
    if len(A) > 1 and pattern is None:
        return basis.stable_zeros(A), None
    columns = []
    for j in range(inputs):
        k = min(j, len(A) - 1)
        zeros = basis.stable_zeros(A[k : k + 1, :, k : k + 1])
        B = zeros.B * np.eye(inputs)[j]
        columns.append(mor.StateSpace(zeros.A, B, np.zeros((1, zeros.states))))
    whole = sum(columns[1:], columns[0])
    free = None if pattern is None else np.hstack([np.repeat(pattern, basis.states, 1), pattern])
    return RationalBasis(whole.A, whole.B, whole.poles), free
