"""One set of samples, fitted once, and then cut to any order."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Certificate, RationalBasis, entry_or_zero
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.master import Master
from mor_plugins.channels.modal import Modal
from mor_plugins.channels.poles import ENOUGH, NARROWEST, CommonPoles, common_poles
from mor_plugins.channels.polish import Polished, polished
from mor_plugins.channels.slow import jumps, with_slow_poles

SHARP = 0.002
"""The weight outside the band in a balancing. It saves a few states a port, but can be unstable."""
MILD = 0.12
"""The weight that is used where that is unstable, or not worth a try."""
PER_TOLERANCE = 2.0
"""With many ports, the weight is this many tolerances."""
MANY_PORTS = 16
"""With so many ports the singular values foretell the error badly, and a try is costly."""
FAIR_START = 3.0
"""The order then grows until a truncation is within this many tolerances."""
LADDER = 1.06
"""The factor by which it grows."""
MANY_STATES = 250
"""From this order on, those few states are not worth a second balancing, nor a second try."""
FIRST_LEVELS = {False: 0.7, True: 0.38}
"""The first order counts the values above this share of the tolerance, by whether they are many."""
NEXT_LEVEL = 0.6
"""After a miss that share falls by this factor."""
MISSES, NARROWINGS = 6, 4
LEAST_GROWTH, MOST_GROWTH = 0.04, 0.3
"""After a miss the order grows by a share within these, which doubles each time."""
STALLED = 0.9
"""A search has stalled if more states leave this share of the error."""
FAR_OFF = 1.3
"""It then ends if the error is above this many tolerances."""
BELOW_NOISE = 2.0
"""A tolerance is hopeless if the noise that least squares leaves is this many times as large."""
NUDGES, NUDGE = 3, 1.03
CHEAP = 2e4
"""With more values than this, a fit is costly."""
RESOLUTION = 0.15
"""Its order is then narrowed down only to this share."""
FIRST_RADIUS = 0.7
ROUNDS = {False: 26, True: 8}
SPARE_POLES = 8
PHASE_STEP = 0.8
"""A large certificate has one frequency for so many radians of its poles' phase: two a pole."""
LARGEST_BALANCING = 12000
"""The most poles times ports."""


class Fitter:
    """For a tolerance, or else for one order."""

    def __init__(self, task: mor.Task) -> None:
        self.goal, self._tolerance = Goal.of(task), task.tolerance
        self._order, self._masters = task.order, dict[float, Master]()
        self._models: dict[int, Polished] = {}
        self._costly = task.costly
        self._wide = min(task.samples.shape) >= MANY_PORTS
        self._samples, self._objective = task.samples, task.objective

    @staticmethod
    def of(task: mor.Task) -> Fitter:
        """The same one for all the orders of a search."""
        aim = ("tolerance", task.tolerance) if task.tolerance else ("order", task.order)
        pinned = tuple(point for point, _ in task.interpolation)
        key = ("channel", aim, task.objective, task.passivity, task.physics.key, pinned)
        return task.samples.cached(key, lambda: Fitter(task))

    @functools.cached_property
    def common(self) -> CommonPoles:
        """They are found without regard to any constraint, so a proof and a fit share them."""
        goal = self.goal.unconstrained()
        most = LARGEST_BALANCING // goal.G.shape[2]
        most = most if self._tolerance else min(most, self._order + SPARE_POLES)
        key = ("common poles", self._tolerance, most, self._objective)
        tolerance = (self._tolerance or 0.0) / goal.error_unit
        found = self._samples.cached(key, lambda: common_poles(goal, tolerance, most))
        return found._replace(errors=found.errors * goal.unit / self.goal.unit)

    @property
    def hopeless(self) -> bool:
        """Whether the tolerance is far below the noise."""
        if self.goal.entries is not None:  # The common poles see the noise of large entries.
            return False
        noise = self.common.errors.max() * self.goal.error_unit
        return bool(self.common.at_noise and noise > BELOW_NOISE * (self._tolerance or np.inf))

    @property
    def tolerance(self) -> float:
        """Over the goal's unit. For an order, or below the noise, what the common poles meet."""
        if self.hopeless:
            return float(self.common.errors.max())
        if self._tolerance:
            return self._tolerance / self.goal.error_unit
        return float(self.common.errors.max() / ENOUGH)

    def certificate(self) -> Certificate:
        """The common poles with equal multipliers, which bound all orders fairly well.

        Samples that are closer than the poles can tell apart add cost and nothing else.
        """
        goal, poles = self.goal, self.common.poles
        w = goal.w[goal.emphasis > 0]
        if len(poles) * goal.G.shape[2] > MANY_STATES or self._costly:
            steps = RationalBasis.from_poles(poles).phase(w) // PHASE_STEP
            _, first, counts = np.unique(steps, return_index=True, return_counts=True)
            w = w[first + counts // 2]
        return Certificate(goal.top * poles, goal.top * w, np.ones(len(w)))

    def likely_error(self, order: int) -> float:
        """One that this order will hardly beat, in the task's units."""
        if not (self.goal.G - self.goal.G.mT).any():
            return np.inf
        values = self._master(MILD).values
        return (
            float(max(entry_or_zero(values, order), self.common.errors.max() / 2))
            * self.goal.error_unit
        )

    def at(self, order: int) -> Polished:
        if order not in self._models:
            start, master = self._start(order)
            aim = self.tolerance if self._tolerance else 0.0
            least = max(entry_or_zero(master.values, order), np.median(self.common.errors))
            radius = FIRST_RADIUS * aim or least
            self._models[order] = polished(
                start,
                self.goal,
                radius,
                ROUNDS[(order > MANY_STATES and not self._wide) or self.hopeless],
                aim,
            )
        return self._models[order]

    def search(self, least: int, most: int) -> Iterator[tuple[int, float]]:
        """Orders with their errors in the task's units: up to the tolerance, then back down."""
        many = least > MANY_STATES or self.hopeless
        values = self._master(self._weights(MANY_STATES + 1 if many else least)[0]).values
        failed, most, level = least - 1, min(most, len(values)), FIRST_LEVELS[many]
        growth, last = 0.0, np.inf
        for _ in range(MISSES):
            order = int(np.count_nonzero(values > level * self.tolerance))
            order = min(max(order, failed + 1 + int(growth * failed)), most)
            if order <= failed:
                return
            if self._wide:
                order = self._fair_from(order, most)
            elif many:
                order = self._stable_from(order, most)
            yield order, (error := self.at(order).error) * self.goal.error_unit
            if error <= self.tolerance and not (many or self._wide):
                yield from self._narrowed(failed, order)
            stalled = error > STALLED * last
            lost = stalled and error > FAR_OFF * self.tolerance and growth == MOST_GROWTH
            if error <= self.tolerance or self.hopeless or lost:
                return
            growth = MOST_GROWTH if stalled else min(max(2 * growth, LEAST_GROWTH), MOST_GROWTH)
            failed, level, last = order, NEXT_LEVEL * level, error

    def _narrowed(self, failed: int, met: int) -> Iterator[tuple[int, float]]:
        for _ in range(NARROWINGS):
            middle, cheap = (failed + met) // 2, self.goal.G.size <= CHEAP
            if middle == failed or not (cheap or met - failed > RESOLUTION * met):
                return
            yield middle, (error := self.at(middle).error) * self.goal.error_unit
            failed, met = (failed, middle) if error <= self.tolerance else (middle, met)

    def _fair_from(self, order: int, most: int) -> int:
        """The first order with a fair start, or else the best one up to twice this."""
        errors: dict[int, float] = {}
        while order <= min(2 * min(errors, default=order), most):
            errors[order] = self._start(order)[0].error(self.goal)
            if errors[order] <= FAIR_START * self.tolerance:
                break
            order = int(LADDER * order) + 1
        return min(errors, key=errors.__getitem__)

    def _stable_from(self, order: int, most: int) -> int:
        """Mirrored poles are a poor start, and at a high order a few more states are cheaper."""
        for _ in range(NUDGES):
            if self._master(MILD).truncation(order)[1]:
                break
            order = min(int(NUDGE * order), most)
        return order

    def _start(self, order: int) -> tuple[Modal, Master]:
        for outside in self._weights(order):
            master = self._master(outside)
            model, stable = master.truncation(order)
            if stable:
                break
        if order > MANY_STATES:
            model = _without_spikes(model, self.goal)
        if 0 < (count := jumps(model, self.goal, self.tolerance)) < order:
            model = master.truncation(order - count)[0]
            model = with_slow_poles(model, self.goal, count, self.tolerance)
        return model, master

    def _weights(self, order: int) -> tuple[float, ...]:
        if self._wide and self._tolerance:
            return float(np.clip(PER_TOLERANCE * self.tolerance, SHARP, MILD)), MILD
        sharp = (order <= MANY_STATES and not self.hopeless) or SHARP in self._masters
        return (SHARP, MILD) if sharp else (MILD,)

    def _master(self, outside: float) -> Master:
        if outside not in self._masters:
            other = next(iter(self._masters.values()), None)
            fit = (
                other.fit if other else Master.bounded(self.goal, self.common.poles, self.tolerance)
            )
            self._masters[outside] = Master(self.goal, fit, outside, self.tolerance)
        return self._masters[outside]


def _without_spikes(model: Modal, goal: Goal) -> Modal:
    """No common pole is too narrow for the samples, so one that truncation leaves so is false.

    It would make a peak that hides between two samples, and that no round would see. At low orders
    such a pole is more often a true resonance, and widening it raises the error.
    """
    floor = NARROWEST * goal.spacing(np.abs(model.poles.imag))
    return model._replace(poles=1j * model.poles.imag - np.maximum(-model.poles.real, floor))
