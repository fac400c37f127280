"""What a method is given."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from mor_core.analysis import Curve, Passivity, decompose
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.conic import ConicSolver
from mor_core.frequency.frame import Frame
from mor_core.frequency.objective import Objective
from mor_core.methods.physics import Physics
from mor_core.positivity import PositivityConstraint
from mor_core.runtime.context import current
from mor_core.systems import Samples, StateSpace, System


@dataclasses.dataclass(frozen=True)
class Task:
    """One prepared reduction. Everything in it is in the working frame."""

    system: System
    order: int
    """The states left for the method, after those that are kept."""
    objective: Objective = dataclasses.field(default_factory=Objective)
    frame: Frame = dataclasses.field(default_factory=Frame)
    passivity: Passivity | None = None
    interpolation: tuple[tuple[complex, Array], ...] = ()
    """Real points, infinity included, with the values that the model must take there."""
    kept: int = 0
    tolerance: float | None = None
    """In a search for the order: the error that would be good enough."""
    floor: float = 0.0
    """An error that no model of this order can beat."""
    certify: bool = False
    """Whether the core could check a certificate."""
    measure: Callable[[StateSpace], Curve] | None = None
    """The exact error of a candidate, where there is one. The result is kept for verification."""
    chosen_solver: ConicSolver | None = None
    chosen_positivity: PositivityConstraint | None = None
    """Those of the request, which a `using` block inside the method can override."""
    _: dataclasses.KW_ONLY
    costly: bool = False
    """Whether each frequency of a certificate costs the core a solve with a large model."""
    stand_in: bool = False
    """Whether the system stands in for a large model."""
    neighbour: System | None = None
    """In a search for the order: the model of the nearest order so far, for `adopt`."""
    physics: Physics = dataclasses.field(default_factory=Physics)
    interrupted: bool = False
    """Whether the user has stopped a search, and waits for the model that `search` has kept."""

    @property
    def model(self) -> StateSpace:
        """The system, for a method that takes state-space models."""
        if not isinstance(self.system, StateSpace):
            raise NotApplicableError(f"This method needs matrices, and {self.system!r} has none.")
        return self.system

    @property
    def samples(self) -> Samples:
        """The system, for a method that takes samples."""
        if not isinstance(self.system, Samples):
            raise NotApplicableError(f"This method needs samples, not {self.system!r}.")
        return self.system

    @property
    def solver(self) -> ConicSolver:
        """The conic solver to use."""
        chosen = None if current().overrides("solver") else self.chosen_solver
        return chosen or current().plugin("solvers", "solver")

    @property
    def positivity(self) -> PositivityConstraint:
        """The way to impose positivity at all frequencies."""
        usual = usual_positivity(self.system, self.passivity)
        chosen = None if current().overrides("positivity") else self.chosen_positivity
        return chosen or current().plugin("positivity", "positivity", usual)

    def method(self, choice: Any) -> Any:
        """The `Reducer` that a name stands for in this job, for a method that builds on another."""
        return current().registry.get("methods", choice)

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some fields."""
        return dataclasses.replace(self, **changes)

    def adopt(self, model: System) -> StateSpace:
        """The stable part of a model in the user's units, moved into the working frame."""
        source_dt = self.frame.dt or self.system.dt
        if model.shape != self.system.shape or model.dt != source_dt:
            raise InputError(
                f"The given model, {model!r}, does not match the system, which has "
                f"{self.system.outputs} outputs, {self.system.inputs} inputs and sample time "
                f"{source_dt}. Give a model of the same channels, in the same time base."
            )
        return self.frame.forward(decompose(model).stable)

    def require_multiple(self, step: int, reason: str) -> None:
        """Refuse an order that is not a multiple of `step`, and name the nearest that are."""
        if self.order % step:
            below = self.kept + self.order - self.order % step
            raise NotApplicableError(
                f"{reason}, so the order must be a multiple of {step}"
                f"{f' plus the {self.kept} kept state(s)' if self.kept else ''}, and "
                f"{self.kept + self.order} is not. The nearest orders are {below} and "
                f"{below + step}; hinf takes any order."
            )


def usual_positivity(system: System, passivity: Passivity | None) -> str:
    """The constraint for a request that names none. Only sums of squares cover a parameter box."""
    if not system.parameters:
        return "exchange"
    return "gram-pair" if min(system.shape) == 1 and passivity != "bounded-real" else "gram"
