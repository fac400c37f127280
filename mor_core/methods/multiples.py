"""The base of methods that cannot produce every order."""

from typing import ClassVar

from mor_core.methods.reducer import Reducer
from mor_core.methods.task import Task
from mor_core.systems import System


class MultiplesReducer(Reducer):
    """A method for which each degree costs one state for each input, or each output if fewer."""

    why_multiples: ClassVar[str] = "gives all channels the same poles"
    """Follows the method's name when an order is refused. `{step}` stands for the order step."""

    def order_step(self, system: System) -> int:
        return min(system.shape)

    def check(self, task: Task) -> None:
        step = self.order_step(task.system)
        task.require_multiple(step, f"{self.name} {self.why_multiples.format(step=step)}")
