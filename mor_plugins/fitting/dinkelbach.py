"""Dinkelbach's iteration for the least gamma with ||W (G A - B)|| <= gamma Re A.

It replaces bisection: minimise the slack t at a trial level, with each row weighted by the last
Re A, and take Newton's step towards the level where t = 0.
"""

import dataclasses
import enum
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, ConicSolver, Program
from mor_core.kit import Array
from mor_core.positivity import Cuts
from mor_plugins.fitting.target import Rows

LOOSENING, MOST_LOOSENING = 0.1, 0.6
"""Each miss past the patience moves the trial level this share of the way to the level reached."""


@dataclasses.dataclass(frozen=True)
class Tolerances:
    """The limits of one use of the iteration."""

    steps: int
    gap: float
    """It ends once the level reached is this near to the estimate of the optimum,"""
    drift: float
    """and the estimate is no further than this below the trial level that gave it."""
    accuracy: float
    """What is asked of the solver."""
    cut_rounds: int
    """Most solves of one program, with more cuts each time."""
    least_slope: float
    """Newton's step takes the slope of t in log gamma as at least this."""
    newton_range: tuple[float, float]
    """The least and the largest ratio of the estimate to the trial level."""
    least_trial: float = 1.0
    """The lowest trial level, as a share of the negligible one."""
    patience: float = np.inf
    """Steps in a row that may fail to lower the level before the trial level is loosened."""


class Outcome(enum.Enum):
    SETTLED = enum.auto()
    OUT_OF_STEPS = enum.auto()
    OUT_OF_CUTS = enum.auto()
    FAILED = enum.auto()
    """The solver found nothing, or the builder could not use what it found."""


class Trial(NamedTuple):
    """The program at one level. `t` and `slope` are those of `bound_ratio`."""

    program: Program
    rows: Rows
    t: Affine
    slope: Cone
    cuts: list[Cuts]
    A: Affine
    B: Affine
    penalty: Affine = Affine.of(0.0)
    """What the program minimises beside t, as an error."""


class Builder(ABC):
    """Writes the programs, and keeps the best point. That reaches `level`, with `penalty`."""

    level, penalty = np.inf, 0.0
    estimate, floor = 0.0, 0.0
    """The optimum is near the first, and not below the second."""
    slack = 0.0
    """The least t of the last program: its level was feasible on its rows if this is negative."""
    negligible: float
    """A level that is not worth lowering."""

    @abstractmethod
    def build(self, gamma: float) -> Trial: ...

    @abstractmethod
    def accept(self, trial: Trial, x: Array, duals: Array | None) -> bool:
        """Take in a solution, and say whether the iteration can go on from it."""


def minimise_level(
    builder: Builder, solver: ConicSolver, tolerances: Tolerances, first: float | None = None
) -> Outcome:
    """Iterate from the trial level `first`, or else from the builder's estimate."""
    if builder.level <= builder.negligible:
        return Outcome.SETTLED
    misses = 0
    for step in range(tolerances.steps):
        gamma = first if first and step == 0 else _trial_level(builder, tolerances, misses)
        mor.report_progress(f"Level {gamma:.4g}", step / tolerances.steps)
        before = builder.level
        failure = advance(builder, solver, tolerances, gamma)
        if _settled(builder, tolerances, gamma):
            return Outcome.SETTLED
        if failure:
            return failure
        misses = max(misses - 1, 0) if builder.level < before else misses + 1
    return Outcome.OUT_OF_STEPS


def _trial_level(builder: Builder, tolerances: Tolerances, misses: int) -> float:
    gamma = min(builder.level, (1 + tolerances.gap / 2) * max(builder.estimate, builder.floor))
    if misses > tolerances.patience and builder.level < np.inf:
        # At the optimum Re A can vanish between the frequencies. A looser level has room.
        share = min(LOOSENING * (misses - tolerances.patience), MOST_LOOSENING)
        gamma += (builder.level - gamma) * share
    return max(gamma, tolerances.least_trial * builder.negligible)


def advance(
    builder: Builder, solver: ConicSolver, tolerances: Tolerances, gamma: float
) -> Outcome | None:
    """Build, solve and accept one program. Returns what went wrong, if anything did."""
    trial = builder.build(gamma)
    for _ in range(tolerances.cut_rounds):
        solution = solver.solve(trial.program.problem(), tolerances.accuracy)
        if (x := solution.x) is None:
            return Outcome.FAILED
        tightened = [cuts.tighten(x) for cuts in trial.cuts]
        if not any(tightened):
            break
    else:
        return Outcome.OUT_OF_CUTS
    duals = trial.program.dual(solution, "error")
    slope = 1.0 if duals is None else float(np.sum(duals * trial.slope.slack(x)))
    builder.slack = trial.t.value(x).item()
    ratio = 1 + builder.slack / max(slope, tolerances.least_slope)
    builder.estimate = gamma * float(np.clip(ratio, *tolerances.newton_range))
    return None if builder.accept(trial, x, duals) else Outcome.FAILED


def _settled(builder: Builder, tolerances: Tolerances, gamma: float) -> bool:
    estimate, penalty = builder.estimate, builder.penalty
    near = builder.level - estimate <= tolerances.gap * (estimate + penalty)
    steady = gamma - estimate < tolerances.drift * (gamma + penalty)
    return (near and steady) or builder.level <= builder.negligible
