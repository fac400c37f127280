"""Lowering the largest error of a modal model, by moving its poles and residues together.

Each round minimises a `Penalty` on what sticks out beyond a radius, by L-BFGS with the Gauss-Newton
matrix as its preconditioner. Once rounds gain little, the radius rises toward the least largest
error, as in Morrison's method (1968).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array, gains
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.metric import Metric
from mor_plugins.channels.modal import Modal
from mor_plugins.channels.penalty import Penalty

STEPS, BACKTRACKS, SUFFICIENT = 15, 8, 1e-4
"""Steps in a round, and the line search's limit and its least share of the promised fall."""
FAST, AIM, RISE = 0.5, 0.8, 0.3
"""While a round cuts the penalty to the first share, the radius stays below the second share of the
level that is in sight. Afterwards it rises by the third share of the way there."""
NEARLY = 1.3
"""A model is repaired and measured once its error plus its violation is so many tolerances."""
RECENT, NO_GAIN = 3, 0.995
"""A tolerance is given up if the rate of so many last rounds would not reach it."""


class Polished(NamedTuple):
    model: Modal
    error: float


def polished(
    model: Modal, goal: Goal, radius: float, rounds: int, tolerance: float = 0.0
) -> Polished:
    """The best model found that obeys the goal. It ends early at the tolerance."""
    best, least, trail = model, np.inf, []
    for turn in range(rounds if len(model.poles) and radius else 0):
        penalty = Penalty(model, goal, radius)
        before = penalty(penalty.origin)
        metric = Metric.damped(model, penalty.grid, penalty.weights(), goal.reciprocal)

        def solve(slope: Array, penalty: Penalty = penalty, metric: Metric = metric) -> Array:
            return penalty.packed(metric.solve(penalty.unpacked(slope)))

        x, value = _descended(penalty, solve, *before)
        model, error = penalty.model(x), float(gains(penalty.errors).max())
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
        radius = min(radius, 0.98 * error, 0.95 * (tolerance or np.inf))
    return _repaired(best, goal)


def _repaired(model: Modal, goal: Goal) -> Polished:
    safe = model.repaired(goal)
    return Polished(safe, safe.error(goal))


def _descended(
    penalty: Penalty, solve: Callable[[Array], Array], value: float, slope: Array
) -> tuple[Array, float]:
    """The point after some steps, at which the penalty is left evaluated, and its value."""
    x, scale, history = penalty.origin, 1.0, list[tuple[Array, Array]]()
    for _ in range(STEPS):
        direction = _quasi_newton(slope, history, scale, solve)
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
        s, y = -length * direction, trial_slope - slope
        x, value, slope = x + s, trial, trial_slope
        if s @ y > 0:
            history, scale = [*history, (s, y)], float(s @ y / (y @ solve(y)))
    return x, value


def _quasi_newton(
    slope: Array, history: list[tuple[Array, Array]], scale: float, solve: Callable[[Array], Array]
) -> Array:
    """Nocedal's two loops (1980)."""
    q, factors = slope.copy(), []
    for s, y in reversed(history):
        factors.append(s @ q / (s @ y))
        q -= factors[-1] * y
    q = scale * solve(q)
    for (s, y), factor in zip(history, reversed(factors)):
        q += (factor - y @ q / (s @ y)) * s
    return q
