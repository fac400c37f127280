"""What all iterations on one task share: the target, its orientation, and the effort left."""

import functools
import math

import mor_core as mor
from mor_core.kit import Curve
from mor_plugins.fitting.target import Target

LARGE_PROGRAM = 350
LARGE_SAMPLED_PROGRAM = 150
"""From this many unknowns on, a step takes seconds, and small gains no longer pay. Fits to
samples creep on for longer, with no Hankel bound to end them, so they get there sooner."""
CREEP, SAMPLED_CREEP, LARGE_CREEP = (4, 0.002), (3, 0.01), (1, 0.03)
"""An iteration stops once that many steps together gain less than that share."""


class Fit:
    """With fewer outputs than inputs the transpose is fitted, which has the smaller denominator."""

    def __init__(
        self,
        task: mor.Task,
        grid: mor.FrequencyGrid | None,
        gain_limit: float,
        effort: int,
        transposed: bool | None = None,
    ) -> None:
        self.original, self.gain_limit = task, gain_limit
        p, m = task.system.shape
        self.transposed = p < m if transposed is None else transposed
        target = Target.of(task, grid)
        self.target, self.task = target, task
        if self.transposed:
            conditions = tuple((point, value.T) for point, value in task.interpolation)
            self.target, self.task = target.T, task.replace(interpolation=conditions)
        self.target.dense = self.target.dense._replace(tails=task.physics.tails)
        self.exact = task.measure is not None and grid is None
        self.unknowns = (p + m) * (task.order + min(p, m))
        self.banded = task.stand_in and min(p, m) > 1 and task.objective.band[1] < math.inf
        """Whether it is a large model's fit in a band, with several ports. Those creep too."""
        creeps = target.sampled or self.banded
        self.large = self.unknowns > (LARGE_SAMPLED_PROGRAM if creeps else LARGE_PROGRAM)
        self.creep = LARGE_CREEP if self.large else SAMPLED_CREEP if creeps else CREEP
        self.patient = not (self.large or creeps)
        """Whether steps are cheap enough to creep off a saddle."""
        self.oversized = False
        """Whether no cone program will follow the starts."""
        self.interpolated: mor.StateSpace | None = None
        """The Loewner start, which two of the starts may come to."""
        self.effort, self.steps, self.exhausted = effort, 0, False

    @functools.cached_property
    def sampled(self) -> mor.Task:
        """The original task, with the target's samples in place of a model."""
        if isinstance(self.original.system, mor.Samples):
            return self.original
        samples = mor.Samples(self.target.dense.frequencies, self.target.dense.values)
        return self.original.replace(system=samples.T if self.transposed else samples, measure=None)

    @property
    def spent(self) -> float:
        return self.steps / max(self.effort, 1)

    def spend(self) -> bool:
        """Take one cone program from the effort, if any is left."""
        self.exhausted = self.steps >= self.effort
        self.steps += not self.exhausted
        return not self.exhausted

    def oriented(self, model: mor.StateSpace) -> mor.StateSpace:
        """A model turned from the task's orientation to the target's, or back."""
        return model.T if self.transposed else model

    def exact_errors(self, model: mor.StateSpace) -> Curve:
        assert self.original.measure is not None
        return self.original.measure(self.oriented(model))
