"""Bisection on gamma, as in the papers: one feasibility problem for each halving of the interval.

It takes several times the programs of Dinkelbach's iteration, and no duals, so any solver will do.
"""

import math
from collections.abc import Callable
from typing import Literal

import mor_core as mor
from mor_core.conic import ConicSolver
from mor_plugins.fitting.dinkelbach import Builder, Outcome, Tolerances, advance, minimise_level

PROGRAMS_PER_STEP = 4
"""So many programs are allowed for each step that Dinkelbach's iteration would get."""
WIDEST = 8.0
"""While one end of the interval is open, the trial level moves by this factor."""
ROUNDS = 6
"""A program holds only some frequencies, so one level may take this many to decide."""
STILL_FALLING = 0.7
"""A slack that is positive decides nothing while it falls to this share of the one before."""

Iteration = Literal["dinkelbach", "bisection"]
ITERATION = "How the least level is found. Bisection is the papers' way, and slower."


def driver(iteration: Iteration) -> Callable[..., Outcome]:
    return bisect_level if iteration == "bisection" else minimise_level


def bisect_level(
    builder: Builder, solver: ConicSolver, tolerances: Tolerances, first: float | None = None
) -> Outcome:
    """As `minimise_level`. The builder's estimate ends as the highest level found infeasible."""
    low, programs = max(builder.floor, builder.negligible), PROGRAMS_PER_STEP * tolerances.steps
    left, gamma, high = programs, first or builder.estimate, builder.level
    while high > (1 + tolerances.gap) * low and left > 0:
        if high < math.inf:
            gamma = max(math.sqrt(low) * math.sqrt(high), high / WIDEST)
        mor.report_progress(f"Level {gamma:.4g}", 1 - left / programs)
        feasible, used = _is_feasible(builder, solver, tolerances, gamma, min(ROUNDS, left))
        left, high = left - used, builder.level
        if feasible:
            high = min(high, gamma)
        else:
            low, gamma = gamma, WIDEST * gamma
    builder.estimate = min(low, builder.level)
    return Outcome.SETTLED if high <= (1 + tolerances.gap) * low else Outcome.OUT_OF_STEPS


def _is_feasible(
    builder: Builder, solver: ConicSolver, tolerances: Tolerances, gamma: float, rounds: int
) -> tuple[bool, int]:
    """Whether a point is found that reaches gamma at all frequencies; and the programs it took."""
    previous = math.inf
    for used in range(1, rounds + 1):
        failure = advance(builder, solver, tolerances, gamma)
        if builder.level <= (1 + tolerances.gap / 4) * gamma:
            return True, used
        if failure or builder.slack > max(STILL_FALLING * previous, 0):
            break
        previous = builder.slack
    return False, used
