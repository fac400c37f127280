"""The fitting methods over frequency and parameters (Sootla's thesis, chapters 4 to 6)."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np

import mor_core as mor
from mor_core.kit import (
    Array,
    Chebyshev,
    Coefficients,
    DominantPart,
    Monomials,
    MultiplesReducer,
    ParametricTask,
    RationalBasis,
    RationalModel,
    Terms,
)
from mor_plugins.fitting.bisection import ITERATION, Iteration
from mor_plugins.fitting.least_squares import vector_fit
from mor_plugins.fitting.ratio import Form
from mor_plugins.fitting.relaxations import DENOMINATOR, central_poles
from mor_plugins.fitting.target import Rows
from mor_plugins.parametric import selection
from mor_plugins.parametric.data import Data
from mor_plugins.parametric.dominant import RELOCATIONS, formulated, identify
from mor_plugins.parametric.program import RatioProgram, Solution
from mor_plugins.parametric.selection import Choice

_CAPABILITIES = mor.Capabilities(
    mor.Kind.PARAMETRIC | mor.Kind.SAMPLES,
    accepts=mor.Feature.BAND | mor.Feature.WEIGHTS,
    promises=mor.Feature.STABLE,
    conic=True,
)
NUMERATOR_FREQUENCIES = 400
OVERFIT, HARMLESS = 20.0, 1e-2
"""Left-out points may err by this times the training error, plus that share of the data."""
RANK_TOLERANCE = 1e-8
GOOD_ENOUGH = 7e-3
"""With this relative error at unseen points, no other basis is tried."""
FIRST_SMOOTHING, SMOOTHING_STEP = 1e-4, 4.0


class _ParametricFit(MultiplesReducer):
    why_multiples = "has a polynomial denominator"
    capabilities = _CAPABILITIES
    poles: ClassVar[str] = "moving"
    two_sided: ClassVar[bool] = True
    degree: tuple[int, ...] = mor.option(
        (),
        "The degree in each parameter, or one for all. By default chosen on left-out points.",
        minimum=0,
    )
    scale: Literal["linear", "log"] | None = mor.option(
        None,
        "Polynomials in each parameter or in its logarithm. By default chosen with the degree.",
    )
    smoothing: float | None = mor.option(
        None,
        "The weight of a penalty on high degrees. By default chosen with the degree.",
        minimum=0,
    )
    denominator: Literal["matrix", "scalar"] = mor.option("scalar", DENOMINATOR)
    iteration: Iteration = mor.option("dinkelbach", ITERATION)

    @abstractmethod
    def coefficients(self, program: RatioProgram, data: Data, solution: Solution) -> Coefficients:
        """The model's coefficients, from the program's solution."""

    def first_poles(self, task: mor.Task, middle: Rows, count: int) -> list[Array]:
        """Candidates for the basis's poles, from the response at mid-box."""
        return [central_poles(middle, count)]

    def pulled_out(self, task: ParametricTask, data: Data) -> DominantPart | None:
        """The dominant part, if there is to be one."""
        return None

    def shaped(self, data: Data, dominant: DominantPart | None) -> Data:
        """The rows that are left to fit beside the dominant part."""
        return data

    def given_terms(self, names: list[str]) -> Terms | None:
        return None

    def reduce(self, task: mor.Task) -> mor.Reduction:
        assert isinstance(task, ParametricTask) and isinstance(task.system, mor.ParametricSamples)  # noqa: PT018
        samples = task.system
        transposed = samples.outputs < samples.inputs
        data = Data.of(task, samples, transposed)
        first, inputs = self._first_terms(samples), data.rows.values.shape[2]
        form = Form(self.two_sided, self.two_sided, self.denominator == "scalar" or inputs == 1)
        dominant = self.pulled_out(task, data)
        count = task.order // inputs - (2 * dominant.coefficients.shape[1] if dominant else 0)
        candidates = self.first_poles(task, self.shaped(data, dominant).middle(), count)
        bases = [RationalBasis.from_poles(poles) for poles in candidates]
        own = task.replace(passivity=None) if dominant else task  # G / Gd need not be passive.
        program = RatioProgram(own, bases[0], first, form, self.poles, iteration=self.iteration)
        program.check(inputs)

        def fitted(
            program: RatioProgram, rows: Data, guess: Solution | None
        ) -> tuple[RationalModel, Solution]:
            rows = self.shaped(rows, dominant)
            solution = program.solve(rows, guess)
            model = RationalModel(
                samples.parameters,
                self.coefficients(program, rows, solution),
                task.frame,
                transposed=transposed,
                dominant=dominant,
                passivity=task.passivity,
                ports=samples.ports,
            )
            return model, solution

        if task.validation:
            splits = [(data, Data.of(task, task.validation, transposed))]
        else:
            folds = selection.folds(data.points)
            splits = [(data.at_points(~out), data.at_points(out)) for out in folds]
        terms, smoothing = self.given_terms(list(samples.parameters)), 0.0
        if terms is None:
            shaped = [(self.shaped(a, dominant), self.shaped(b, dominant)) for a, b in splits]
            terms, smoothing = self._choice(shaped, program, data)
        usable = [split for split in splits if smoothing or _determines(split[0], terms)]
        training, unseen = max(usable, key=lambda s: len(s[1].points), default=(data, data))
        trials = []
        for basis in bases:
            program = dataclasses.replace(program, basis=basis, terms=terms, smoothing=smoothing)
            model, solution = fitted(program, training, None)
            trials.append((unseen.error(model, task, transposed), program, model, solution))
            if trials[-1][0] <= GOOD_ENOUGH * data.size:
                break
        validation, program, model, solution = min(trials, key=lambda trial: trial[0])
        if training is not data:
            model, solution = fitted(program, data, solution)
        details: dict[str, Any] = {"validation_error": validation if usable else None}
        if not usable:
            mor.notify(
                "No point could be left out at these degrees, so nothing is known between the "
                "samples.",
                mor.Code.SAMPLED_ONLY,
            )
        elif validation > OVERFIT * data.error(model, task, transposed) + HARMLESS * data.size:
            mor.notify(
                "The error at left-out points is far above the training error. Sample more points.",
                mor.Code.SAMPLED_ONLY,
            )
        if isinstance(terms, Chebyshev):
            scales = zip(samples.parameters, terms.logarithmic)
            names = [f"log {name}" if logarithmic else name for name, logarithmic in scales]
            details |= {"smoothing": smoothing, "degrees": dict(zip(names, terms.degrees))}
        return mor.Reduction(model, level=solution.level, details=details)

    def _first_terms(self, samples: mor.ParametricSamples) -> Chebyshev:
        count, terms = len(samples.parameters), Chebyshev.over(samples.box)
        if len(self.degree) not in (0, 1, count):
            raise mor.InputError(
                f"degree is {self.degree}, for {count} parameter(s). Give one for each, or "
                "one for all."
            )
        degrees = self.degree * count if len(self.degree) == 1 else self.degree
        if not degrees:  # Linear at first, but constant where that would take 16 terms or more.
            degrees = tuple(min(d, int(count < 4)) for d in selection.most_degrees(samples.points))
        scales = terms.logarithmic if self.scale is None else (self.scale == "log",) * count
        return Chebyshev(samples.box, degrees, scales)

    def _choice(self, splits: list[tuple[Data, Data]], program: RatioProgram, data: Data) -> Choice:
        first, (outputs, inputs) = program.terms, data.rows.values.shape[1:]
        assert isinstance(first, Chebyshev)
        if not _determines(data, first):
            raise mor.InputError(
                f"The degrees {first.degrees} have {len(first)} terms, which the "
                f"{len(data.points)} parameter points do not determine. Lower them, or sample more "
                "points."
            )
        limits = list(first.degrees) if self.degree else selection.most_degrees(data.points)

        def variants(choice: Choice) -> Iterator[Choice]:
            for terms in selection.neighbours(choice.terms, limits, self.scale is None):
                if dataclasses.replace(program, terms=terms).is_affordable(outputs, inputs):
                    yield choice._replace(terms=terms)
            for factor in (SMOOTHING_STEP, 1 / SMOOTHING_STEP) if self.smoothing is None else ():
                yield choice._replace(smoothing=choice.smoothing * factor)

        start = Choice(first, FIRST_SMOOTHING if self.smoothing is None else self.smoothing)
        if not splits:
            return start
        moving = self.poles == "moving"
        return selection.choose(
            splits, program.basis, start, variants, moving, moving and self.two_sided
        )


def _determines(data: Data, terms: Terms) -> bool:
    """Whether the values at the data's points fix a coefficient for each term."""
    return bool(np.linalg.matrix_rank(terms(data.points), rtol=RANK_TOLERANCE) == len(terms))


class _WithDominantPart(_ParametricFit):
    dominant: int = mor.option(
        0, "Pairs of dominant poles to pull out first, within the order.", minimum=0
    )
    dominant_zeros: int = mor.option(0, "Pairs of dominant zeros to pull out with them.", minimum=0)
    formulation: Literal["I", "II", "III", "IV"] = mor.option(
        "II", "I: fit G / Gd. II: fit G by Gd Gr. III and IV: the same under a low-pass weight."
    )

    def pulled_out(self, task: ParametricTask, data: Data) -> DominantPart | None:
        assert isinstance(task.system, mor.ParametricSamples)
        degree = task.order // data.rows.values.shape[2]
        if 2 * self.dominant > degree or self.dominant_zeros > self.dominant:
            raise mor.NotApplicableError(
                f"dominant is {self.dominant} and dominant_zeros {self.dominant_zeros}. This "
                f"order has room for {degree // 2} pair(s) of poles, and there can be no more "
                "zeros than poles."
            )
        if not self.dominant:
            return None
        return identify(data, task.system.box, degree, self.dominant, self.dominant_zeros)

    def shaped(self, data: Data, dominant: DominantPart | None) -> Data:
        return formulated(data, dominant, self.formulation) if dominant else data


class ParametricPrd(_WithDominantPart):
    """A positive real denominator, with all coefficients polynomial in the parameters.

        minimise gamma,    |G q - p| <= gamma Re(q / psi) |psi| at all samples,    Re(q / psi) > 0

    psi is fixed for the whole solve. A sum of squares keeps Re(q / psi) positive over the whole
    box, which proves stability. gamma bounds the fitted error at the samples, and nothing bounds it
    between them. Sootla (2009), Algorithms 5.2 and 6.2.
    """

    name = "param-prd"
    two_sided = False
    psi: Literal["damped", "centre"] | None = mor.option(
        None,
        "Damped poles over the band, or the poles at mid-box. By default the first, unless it "
        "does poorly.",
    )
    prewarp: float | None = mor.option(
        None, "Use the thesis's psi = (s + prewarp)^k instead.", above=0
    )

    def first_poles(self, task: mor.Task, middle: Rows, count: int) -> list[Array]:
        if self.prewarp:
            return [np.full(count, -complex(task.frame.frequency(self.prewarp)))]
        damped = central_poles(middle, count)
        if self.psi == "damped" or not count:
            return [damped]
        centre = vector_fit(damped, middle, RELOCATIONS).poles
        return [centre] if self.psi == "centre" else [damped, centre]

    def coefficients(self, program: RatioProgram, data: Data, solution: Solution) -> Coefficients:
        A, B, _ = solution
        inputs = data.rows.values.shape[2]
        D = np.kron(A, np.eye(inputs // A.shape[1]))
        return Coefficients(program.basis.repeated(inputs), program.terms, B, D)


class ParametricQco(_WithDominantPart):
    """The quasi-convex relaxation with polynomial coefficients, factorised at each value.

        minimise gamma,    |G a - b| <= gamma a at all samples,    a > 0 over the whole box

    An instance takes the stable zeros of a as its poles, and the least-squares numerator for b / a,
    or the stable part of b / a itself. Either keeps it continuous in the parameters. It is stable,
    and there is no error bound. If
    passivity is asked for, b / a is made passive and the numerator is constrained on a grid. What
    violation remains in an instance is removed by a shift or a scaling. Sootla (2009), Algorithms
    5.1 and 6.1.
    """

    name = "param-qco"
    capabilities = dataclasses.replace(
        _CAPABILITIES, accepts=_CAPABILITIES.accepts | mor.Feature.PASSIVE
    )
    numerator: Literal["refit", "split"] = mor.option(
        "refit", "The least-squares numerator, or the stable part of b / a by the thesis's (5.4)."
    )

    def coefficients(self, program: RatioProgram, data: Data, solution: Solution) -> Coefficients:
        A, B, _ = solution
        w = np.unique(data.rows.frequencies)
        w = w[:: len(w) // NUMERATOR_FREQUENCIES + 1]
        frame = program.task.frame
        origin = -frame.point(0.0).real if frame.dt else 1.0
        split = origin if self.numerator == "split" else None
        return Coefficients(program.basis, program.terms, B, A, w, split)


class ParametricNumerator(_ParametricFit):
    """Fixed poles, with the parameters in the numerator alone (Algorithm 4.2 of Sootla's thesis).

        |G a - b| <= gamma a with one a = q q~ for the whole box,    then minimise max |G - p / q|

    Both programs hold at all samples, and only b and p depend on the parameters. Every instance is
    stable, and there is no error bound between the samples. It suits responses whose resonances
    move little. Sootla (2009).
    """

    name = "param-numerator"
    poles = "fixed"
    denominator: Literal["matrix", "scalar"] = mor.option("matrix", DENOMINATOR)
    basis: tuple[str, ...] = mor.option(
        (), "The numerator's terms, as in 1,W,1/W. By default polynomials."
    )

    def given_terms(self, names: list[str]) -> Terms | None:
        return Monomials.parse(self.basis, names) if self.basis else None

    def coefficients(self, program: RatioProgram, data: Data, solution: Solution) -> Coefficients:
        (A,) = solution.A
        basis = program.basis.stable_zeros(A.reshape(len(A), -1, len(A)))
        basis = basis.repeated(data.rows.values.shape[2] // len(A))
        numerator = dataclasses.replace(program, basis=basis, form=Form(False), poles="given")
        return Coefficients(basis, program.terms, numerator.solve(data).B, basis.identity[None])
