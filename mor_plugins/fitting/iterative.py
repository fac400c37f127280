"""Methods that are one iteration from one start."""

from typing import Literal

import mor_core as mor
from mor_plugins.fitting import starts
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.method import FittingMethod


class _FromOneStart(FittingMethod):
    start: mor.System | str | None = None

    def implied_order(self, system: mor.System) -> int | None:
        return (
            mor.decompose(self.start).stable.states if isinstance(self.start, mor.System) else None
        )

    def descend(self, fit: Fit, *, move_poles: bool) -> mor.Reduction:
        if self.start is not None:
            model = starts.chosen(fit, self.start)
        elif isinstance(fit.original.system, mor.Samples):
            model = starts.complete(fit, starts.least_squares(fit))
        else:
            model = starts.complete(fit, starts.hankel(fit))
        descent = Descent(fit, model, move_poles=move_poles)
        descent.run()
        descent.settle()
        return self.conclude(fit, descent)


class IterativeHankelType(_FromOneStart):
    """Sootla's iterative Hankel-type method (Algorithm 2), from one start.

        |(G q - p) psi| <= gamma Re(q~ psi),    Re(q~ psi) > 0,    then psi <- q

    The model p / q is stable, and its error on the grid never rises; there is no a-priori bound.
    With several inputs, the matrix inequality of `hinf` takes its place. Sootla (2013).
    """

    name = "shmr-iterative"
    start: mor.System | str | None = mor.option(
        None, "A method's name, such as shmr, or a model. By default the Hankel approximation."
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        return self.descend(self.fit(task), move_poles=True)


class Refit(_FromOneStart):
    """Keep a model's poles, and optimise C and D or B and D (Sootla's thesis, Algorithm 2.2).

        minimise ||Wo (G - C (sI - A)^-1 B - D) Wi|| over C and D, or over B and D

    The problem is convex, so the result is the best there is with those poles and directions.
    Sootla (2009).
    """

    name = "refit"
    start: mor.System | str | None = mor.option(
        None, "The model, or the method that makes it. By default the Hankel approximation."
    )
    free: Literal["C", "B"] = mor.option("C", "The matrix that is optimised with D.")

    def check(self, task: mor.Task) -> None:
        states = task.adopt(self.start).states if isinstance(self.start, mor.System) else task.order
        if states != task.order:
            raise mor.NotApplicableError(
                f"refit keeps the poles of its start, which has {states} stable states, not "
                f"{task.order}. Leave out the order, or ask for {states + task.kept}."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        return self.descend(self.fit(task, transposed=self.free == "B"), move_poles=False)
