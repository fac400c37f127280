"""What a parametric method is given."""

import dataclasses

from mor_core.base.arrays import Array
from mor_core.frequency.objective import Objective
from mor_core.methods.task import Task
from mor_core.parametric.systems import ParametricSamples, ParametricSystem, objective_at


@dataclasses.dataclass(frozen=True)
class ParametricTask(Task):
    """A method that takes samples gets `ParametricSamples` in the working frame, and any other the
    system as given. It returns a parametric system in the user's units.

    `objective` is in the user's units too, since its weights may depend on the parameters.
    """

    validation: ParametricSamples | None = None
    """Samples at other points, where the source can be asked for more."""

    def objective_at(self, point: Array) -> Objective:
        """The objective at one point of the box, in the working frame."""
        assert isinstance(self.system, ParametricSystem)
        return objective_at(self.objective, self.system, point).in_frame(self.frame)
