"""The default method."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Physics
from mor_plugins.channels.fitter import Fitter
from mor_plugins.channels.method import ChannelFit
from mor_plugins.fitting import starts
from mor_plugins.fitting.constant import best_constant, constant_floor
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.dual_start import from_singular_vectors
from mor_plugins.fitting.feasible import only_zero, simplest
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import LowerBound
from mor_plugins.fitting.method import FittingMethod
from mor_plugins.fitting.networks import (
    by_entry,
    error_on,
    is_a_line,
    pinned_at_dc,
    suits_channel_fit,
    with_physics,
    within_reach,
)

AT_THE_BOUND = 1.001
"""An iteration ends once its error is this near to the lower bound."""
GOOD_ENOUGH = 1.015
"""No further start is tried once the error is this near to the lower bound."""
OUT_OF_REACH = 5.0
"""In a search for the order, a large fit that starts this far above the tolerance is given up."""
SAME_OPTIMUM, AGREEMENTS = 2e-3, 2
"""No further start is tried once that many have ended this near to the leader."""
CLEARLY_BELOW = 0.99
"""An error below this share of another is lower by more than the grid's inaccuracy."""
MODAL_UNKNOWNS = 1200
"""Past this size of the cone program, the modal fit of samples is not taken further."""
LINE_UNKNOWNS = 600
"""The same in a search for the order of a line, where each order would take minutes."""
LONG_FIT = 3e5
"""Past this many unknowns times samples, even a small fit takes many seconds."""
LUMPED = 1e3
"""A feedthrough that lowers the error by this factor is taken to be real."""
LITTLE_GAIN = 1.02
"""Two results this near to each other are compared in the exact norm."""


class HInfinity(FittingMethod):
    """A locally optimal H-infinity fit from several starts: any order, any number of channels.

        minimise ||Wo (G - N D^-1) Wi|| over N and D,    Re D > 0

    Each step is a cone program in the orthonormal basis of the current poles. With one input it
    is Algorithm 2 of Sootla (2013); with several, a linear matrix inequality for N D^-1. The result
    is stable, and never worse than the best start or the best constant that obeys the constraints.
    The optimum that it finds need not be the global one. Large fits of network data go to
    `channel-fit` first, and the largest end there.
    """

    name = "hinf"
    capabilities = dataclasses.replace(
        FittingMethod.capabilities, accepts=mor.Feature.ALL | mor.Feature.PHYSICS
    )
    start: mor.System | str | None = mor.option(
        None, "A method's name or a model to start from, in place of the usual several."
    )
    max_unknowns: int = mor.option(
        2500, "Past this size of the cone program, the best start is returned as it is.", minimum=0
    )

    def search(self, task: mor.Task, most: int) -> Iterator[tuple[int, float]]:
        if not self._hands_over(fit := self.fit(task)):
            return
        least = np.inf
        for order, error in ChannelFit().search(within_reach(task), most):
            least = min(least, error)
            yield order, error
        if least > (task.tolerance or 0) and self._cones_may_help(fit):
            raise mor.NotApplicableError("The modal fit stalled above the tolerance.")

    def reduce(self, task: mor.Task) -> mor.Reduction:
        if not isinstance(task.system, mor.Samples):
            return self._by_cones(self.fit(task))
        found, entrywise = self._of_samples(fit := self.fit(task)), by_entry(task)
        if entrywise and not fit.large and error_on(entrywise, found.model) > Physics.ENTRY_SHARE:
            rival = self._of_samples(self.fit(entrywise)).model
            if error_on(entrywise, rival) <= Physics.ENTRY_SHARE:
                return dataclasses.replace(found, model=rival, level=None)
        return found

    def _of_samples(self, fit: Fit) -> mor.Reduction:
        task = fit.original
        error = functools.partial(error_on, task)
        rivals = []
        if self._hands_over(fit):
            modal = ChannelFit().reduce(within_reach(task))
            done = task.interrupted or error(modal.model) <= (task.tolerance or 0)
            if done or not self._cones_may_help(fit):
                return modal
            rivals.append(modal.model)
        found = self._by_cones(self.fit(pinned_at_dc(task)))
        if task.physics.delayed is not None and _is_lumped(fit, error(found.model)):
            task = task.replace(physics=task.physics.replace(delayed=None))
            found = self._by_cones(self.fit(pinned_at_dc(task)))
        model = with_physics(task, found.model, error(found.model))
        return dataclasses.replace(found, model=min([model, *rivals], key=error))

    def _cones_may_help(self, fit: Fit) -> bool:
        if fit.unknowns > min(MODAL_UNKNOWNS, self.max_unknowns):
            return False
        if not fit.task.tolerance:
            return True
        if Fitter.of(within_reach(fit.original)).hopeless:
            return False
        return fit.unknowns <= LINE_UNKNOWNS or not is_a_line(fit.original)

    def _hands_over(self, fit: Fit) -> bool:
        slow = fit.large or fit.unknowns * len(fit.target.dense.values) > LONG_FIT
        wanted = slow or fit.task.objective.entries is not None
        return (
            wanted and self.start is None and self.grid is None and suits_channel_fit(fit.original)
        )

    def _by_cones(self, fit: Fit) -> mor.Reduction:
        task = fit.original
        fit.oversized = fit.unknowns > self.max_unknowns
        if only_zero(fit):
            mor.notify(
                "In discrete time the only model that is positive real and strictly proper is 0. "
                "Leave out strictly_proper to get a better one.",
                mor.Code.FEWER_STATES,
            )
            return self.conclude(fit, Descent(fit, simplest(fit)), bound=LowerBound())
        if self.start is None:
            first, later = starts.default_starts(fit)
            models = list(starts.build(fit, first))
        else:
            models, later = [starts.chosen(fit, self.start)], []
        models = models or [starts.complete(fit, simplest(fit))]
        field = [Descent(fit, model) for model in dict.fromkeys(models)]
        if not task.objective.plain or fit.target.sampled:
            field.sort(key=lambda descent: descent.best.error)
        if not task.passivity and not task.interpolation:
            closest = min(field, key=lambda descent: (descent.error, descent.best.error))
            hopeless = fit.large and closest.best.error > OUT_OF_REACH * (task.tolerance or np.inf)
            if fit.oversized or (hopeless and closest.feasible):
                return self._as_it_is(fit, closest, hopeless)
        initial = min(field, key=lambda descent: descent.error)
        fallback = Descent(fit, initial.model)
        leader, bound = self._race(fit, field, later)
        leader.settle()
        leader = _better(fit, leader, fallback)
        simple = self._simple_rival(fit, leader)
        if simple.error < LITTLE_GAIN * leader.error:
            grown = Descent(fit, starts.complete(fit, simple.model))
            grown.run(AT_THE_BOUND * task.floor)
            grown.settle()
            leader = _better(fit, leader, grown)
            leader = _better(fit, simple, leader)
        return self.conclude(fit, leader, bound=bound)

    def _simple_rival(self, fit: Fit, leader: Descent) -> Descent:
        """The closed form that meets the constraints, or the best constant if that could win."""
        model = simplest(fit)
        free = not fit.task.interpolation and model.D.size <= self.max_unknowns
        if free and constant_floor(fit) < LITTLE_GAIN * leader.error:
            model = best_constant(fit, model)
        return Descent(fit, model, limit_gain=False)

    def _as_it_is(self, fit: Fit, start: Descent, hopeless: bool) -> mor.Reduction:
        if fit.oversized:
            mor.notify(
                f"A cone program would have {fit.unknowns} unknowns, past the option max_unknowns, "
                "so the best start is returned without further steps.",
                mor.Code.NOT_CONVERGED,
            )
        if not start.feasible:
            start = Descent(fit, start.model, limit_gain=False)
            if start.feasible:
                mor.notify(
                    "The gain of this start exceeds gain_limit where no error is measured.",
                    mor.Code.REQUEST_IGNORED,
                )
        start = min(start, self._simple_rival(fit, start), key=lambda descent: descent.error)
        return self.conclude(fit, start, bound=LowerBound() if hopeless else None)

    def _race(
        self, fit: Fit, field: list[Descent], later: list[starts.Start]
    ) -> tuple[Descent, LowerBound | None]:
        task, leader = fit.task, field[0]
        slow = fit.large or task.physics.delayed is not None or task.objective.entries
        enough = CLEARLY_BELOW * task.tolerance if task.tolerance and slow else 0.0
        leader.run(max(AT_THE_BOUND * task.floor, enough))
        if fit.large and leader.feasible and leader.error > enough:
            leader.finish_with_fixed_poles()
        bound = self.bound(fit, leader) if leader.feasible else None
        floor = max(task.floor, bound.level if bound else 0.0, fit.target.negligible)
        hopeless = task.tolerance is not None and floor > task.tolerance
        usable = task.order and not (fit.target.sampled or task.objective.weights)
        if later and usable and bound and bound.certificate:
            later = [
                functools.partial(from_singular_vectors, certificate=bound.certificate),
                *later,
            ]
        extra = (Descent(fit, model) for model in starts.build(fit, later))
        rivals, agreed = itertools.chain([] if fit.large else field[1:], extra), 0
        while leader.error > max(GOOD_ENOUGH * floor, enough) and agreed < AGREEMENTS:
            if hopeless or fit.exhausted or (rival := next(rivals, None)) is None:
                break
            rival.run(AT_THE_BOUND * floor, rival=leader.error)
            if abs(rival.error - leader.error) < SAME_OPTIMUM * leader.error:
                agreed += 1
            if rival.error < leader.error:
                if rival.error <= CLEARLY_BELOW * leader.error:
                    bound = None  # A better model's basis gives a better certificate.
                leader = rival
        return min(leader, *field, key=lambda descent: descent.error), bound


def _is_lumped(fit: Fit, error: float) -> bool:
    """Whether what looked like a delay is an all-pass filter, which does have a feedthrough."""
    if fit.large or error <= (fit.task.tolerance or 0):
        return False
    models = starts.build(fit, [starts.interpolation])
    return any(LUMPED * fit.target.errors(model).peak.value < error for model in models)


def _better(fit: Fit, first: Descent, second: Descent) -> Descent:
    """The grid and the exact norm differ a little, so the exact norm decides a close race."""
    low, high = sorted((first.error, second.error))
    if fit.exact and high < LITTLE_GAIN * low:
        return min(first, second, key=lambda descent: fit.exact_errors(descent.model).peak.value)
    return min(first, second, key=lambda descent: descent.error)
