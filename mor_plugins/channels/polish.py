"""Lowering the largest error of a modal model, by moving its poles and residues together.

Each round minimises a `Penalty` on what sticks out beyond a radius, by L-BFGS with the Gauss-Newton
matrix as its preconditioner. Once rounds gain little, the radius rises toward the least largest
error, as in Morrison's method (1968).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array, RationalBasis, gains
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.metric import metric
from mor_plugins.channels.modal import Modal
from mor_plugins.channels.penalty import STIFFNESS, Penalty

STEPS, BACKTRACKS, SUFFICIENT = 15, 8, 1e-4
"""Steps in a round, and the line search's limit and its least share of the promised fall."""
FAST = 0.5
"""A round is fast if it cuts the penalty to this share."""
AIM = 0.8
"""While rounds are fast, the radius stays below this share of the level that is in sight."""
RISE = 0.3
"""Afterwards it rises by this share of the way there."""
BELOW_ERROR, BELOW_TOLERANCE = 0.98, 0.95
"""The radius stays below these shares, so that something always sticks out."""
NEARLY = 1.3
"""A model is repaired and measured once its error plus its violation is so many tolerances."""
RECENT = 5
"""A tolerance is given up if the rate of so many last rounds would not reach it."""
NO_GAIN = 0.995
"""Or if a round leaves this share of the error."""
RUN = 0.35
"""A run of samples spans so many radians of the poles' phase."""
LEAST_PHASE = 15.0
"""This many radians are added over the band, so that few poles still give many runs."""
MEMORY = 3
"""A run's worst sample is watched for so many rounds."""


class Polished(NamedTuple):
    model: Modal
    error: float


def polished(
    model: Modal, goal: Goal, radius: float, rounds: int, tolerance: float = 0.0
) -> Polished:
    """The best model found that obeys the goal. It ends early at the tolerance."""
    best, least, trail = model, np.inf, []
    watch = _Watch(goal, model)
    for turn in range(rounds if len(model.poles) and radius else 0):
        penalty = Penalty(model, watch.goal(), radius)
        before = penalty(penalty.origin)
        solve = metric(model, penalty.grid, penalty.weights(), goal.reciprocal).solve
        x, value = _descended(penalty, solve, *before, tolerance)
        model = penalty.model(x)
        error = watch.error(model) if watch.thin else penalty.error
        mor.report_progress(f"Order {len(model.poles)}: error {error * goal.error_unit:.3g}")
        if (estimate := error + penalty.violation) < least:
            best, least = model, estimate
        near = error <= tolerance and estimate < NEARLY * tolerance
        if near and (found := _repaired(model, goal)).error <= tolerance:
            return found
        trail.append(least)
        if tolerance and len(trail) > RECENT and value > FAST * before[0]:
            rate = (least / trail[-1 - RECENT]) ** (1 / RECENT)
            if least * rate ** (rounds - turn) > NEARLY * tolerance or rate > NO_GAIN:
                break
        out = gains(penalty.over)
        level = radius + float(out @ out / out.sum()) if out.any() else radius
        fast = value < FAST * before[0]
        radius = min(radius, AIM * level) if fast else radius + RISE * (level - radius)
        radius = min(radius, BELOW_ERROR * error, BELOW_TOLERANCE * (tolerance or np.inf))
    return _repaired(best, goal)


class _Watch:
    """The samples that a round looks at, where there are far more than the poles can tell apart.

    Of each run of samples, those are the ones that were the worst after the last few rounds.
    """

    def __init__(self, goal: Goal, model: Modal) -> None:
        phase = RationalBasis.from_poles(model.poles).phase(goal.w) + LEAST_PHASE * goal.w
        self._runs, self._goal = np.unique(phase // RUN, return_inverse=True)[1], goal
        self.thin = MEMORY * self._runs.max() < len(goal.w)
        self._chosen: list[Array] = []
        if self.thin:
            self.error(model)

    def goal(self) -> Goal:
        if not self.thin:
            return self._goal
        ends = np.array([0, len(self._runs) - 1])
        return self._goal.subset(np.unique(np.concatenate([ends, *self._chosen[-MEMORY:]])))

    def error(self, model: Modal) -> float:
        """On all the samples."""
        goal, values = self._goal, model.response(self._goal.w)
        errors = gains(goal.weigh(values - goal.G))
        faults = errors + STIFFNESS * np.linalg.norm(goal.excess(values), axis=(1, 2))
        ranked = np.lexsort((-faults, self._runs))
        self._chosen.append(ranked[np.unique(self._runs[ranked], return_index=True)[1]])
        return float(errors.max())


def _repaired(model: Modal, goal: Goal) -> Polished:
    safe = model.repaired(goal)
    return Polished(safe, safe.error(goal))


class _Step(NamedTuple):
    move: Array
    turn: Array
    """The change of the gradient."""
    solved: Array
    """The preconditioner applied to that."""


def _descended(
    penalty: Penalty, step_for: Callable[[Modal], Modal], value: float, slope: Array, enough: float
) -> tuple[Array, float]:
    """The point after some steps, at which the penalty is left evaluated, and its value."""

    def solve(slope: Array) -> Array:
        return penalty.packed(step_for(penalty.unpacked(slope)))

    x, solved, history = penalty.origin, solve(slope), list[_Step]()
    for _ in range(STEPS):
        direction = _quasi_newton(slope, solved, history)
        if not (fall := float(slope @ direction)) > 0:
            break
        length = penalty.reach(direction)
        for _ in range(BACKTRACKS):
            trial, trial_slope = penalty(x - length * direction)
            if trial <= value - SUFFICIENT * length * fall:
                break
            length *= float(np.clip(length * fall / 2 / (trial - value + length * fall), 0.1, 0.5))
        else:
            penalty(x)
            break
        trial_solved = solve(trial_slope)
        step = _Step(-length * direction, trial_slope - slope, trial_solved - solved)
        x, value, slope, solved = x + step.move, trial, trial_slope, trial_solved
        if enough and penalty.meets(enough):
            break
        if step.move @ step.turn > 0 and step.solved @ step.turn > 0:
            history.append(step)
    return x, value


def _quasi_newton(slope: Array, solved: Array, history: list[_Step]) -> Array:
    """Nocedal's two loops (1980). The preconditioner is linear, so no further solve is needed."""
    rest, direction, factors = slope.copy(), solved.copy(), []
    for s, y, solved_y in reversed(history):
        factors.append(s @ rest / (s @ y))
        rest -= factors[-1] * y
        direction -= factors[-1] * solved_y
    for s, y, solved_y in history[-1:]:
        direction *= s @ y / (y @ solved_y)
    for (s, y, _), factor in zip(history, reversed(factors)):
        direction += (factor - y @ direction / (s @ y)) * s
    return direction
