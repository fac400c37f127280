"""What a parametric method is given."""

from __future__ import annotations

import dataclasses

from mor_core.base.arrays import Array
from mor_core.frequency.objective import Objective
from mor_core.methods.task import Task
from mor_core.parametric.systems import ParametricSamples, ParametricSystem
from mor_core.systems import System


@dataclasses.dataclass(frozen=True)
class ParametricTask(Task):
    """A method that takes samples gets `ParametricSamples` in the working frame, and any other the
    system as given. It returns a parametric system in the user's units.

    `objective` is in the user's units too, since its weights may depend on the parameters.
    """

    validation: ParametricSamples | None = None
    """Samples at other points, where the source can be asked for more."""

    def _usual_positivity(self) -> str:
        scalar = min(self.system.shape) == 1 and self.passivity != "bounded-real"
        return "gram-pair" if scalar else "gram"

    def objective_at(self, point: Array) -> Objective:
        assert isinstance(self.system, ParametricSystem)
        return objective_at(self.objective, self.system, point).in_frame(self.frame)


def objective_at(objective: Objective, system: ParametricSystem, point: Array) -> Objective:
    """The objective with its weights at one point of the system's box."""
    values = dict(zip(system.parameters, point.tolist()))

    def fixed(weight: System | None) -> System | None:
        if not isinstance(weight, ParametricSystem):
            return weight
        return weight.at(
            {name: value for name, value in values.items() if name in weight.parameters}
        )

    return Objective(objective.band, fixed(objective.weight_out), fixed(objective.weight_in))
