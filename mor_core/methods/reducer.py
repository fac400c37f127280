"""The interface of reduction methods: what one declares, what it is given, what it returns."""

from __future__ import annotations

import dataclasses
import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, Self

from mor_core.analysis import Curve, Passivity, decompose
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.options import Plugin
from mor_core.certificates.dual import Certificate
from mor_core.conic import ConicSolver
from mor_core.frequency.frame import Frame
from mor_core.frequency.objective import Objective
from mor_core.positivity import PositivityConstraint
from mor_core.runtime.context import current
from mor_core.systems import Samples, StateSpace, System


class Kind(enum.Flag):
    """The forms in which a method takes its input."""

    DENSE = enum.auto()
    """A dense `StateSpace`."""
    SPARSE = enum.auto()
    """A large sparse `StateSpace`."""
    SAMPLES = enum.auto()
    """`Samples`. The pipeline samples functions, and models if the method takes nothing else."""
    SURROGATE = enum.auto()
    """An accurate dense model in place of a large sparse one."""
    PARAMETRIC = enum.auto()
    """A `ParametricSystem` only: as samples with SAMPLES, and else with its matrices."""


class Step(enum.Flag):
    """What the pipeline does before the method runs, and undoes afterwards."""

    NONE = 0
    STANDARD = enum.auto()
    """Scale the states, absorb E, and split off and keep the polynomial part."""
    STABLE = enum.auto()
    """That, and split off and keep the unstable and marginal poles."""
    CONTINUOUS = enum.auto()
    """Map discrete time to continuous time, and bring the dynamics to about frequency 1."""
    ALL = STANDARD | STABLE | CONTINUOUS


class Feature(enum.Flag):
    """Requests that a method can honour, or properties that its results always have."""

    NONE = 0
    STABLE = enum.auto()
    POSITIVE_REAL = enum.auto()
    BOUNDED_REAL = enum.auto()
    MATCH_DC = enum.auto()
    STRICTLY_PROPER = enum.auto()
    BAND = enum.auto()
    WEIGHTS = enum.auto()
    PASSIVE = POSITIVE_REAL | BOUNDED_REAL
    ALL = PASSIVE | MATCH_DC | STRICTLY_PROPER | BAND | WEIGHTS

    @property
    def words(self) -> list[str]:
        return [str(feature.name).lower().replace("_", "-") for feature in self]


@dataclasses.dataclass(frozen=True)
class Capabilities:
    """What a method takes and promises. The pipeline and the test kit act on this alone."""

    takes: Kind = Kind.DENSE
    steps: Step = Step.ALL
    accepts: Feature = Feature.NONE
    """The requests that it honours."""
    promises: Feature = Feature.NONE
    """What holds for every result, asked for or not."""
    conic: bool = False
    """Whether it uses the conic solver and the positivity constraint."""


class ErrorBound(float):
    """A method's a-priori bound: a number that also says what it bounds, and how surely."""

    ERROR = "||G - Gr||"
    of: str
    kind: Literal["proved", "estimated"]

    def __new__(
        cls, value: float, of: str = ERROR, kind: Literal["proved", "estimated"] = "proved"
    ) -> Self:
        bound = super().__new__(cls, value)
        bound.of, bound.kind = of, kind
        return bound

    @property
    def value(self) -> float:
        return float(self)


@dataclasses.dataclass(frozen=True)
class Reduction:
    """What a method returns. The core measures the model and checks the certificate."""

    model: Any
    """A `StateSpace` in the task's frame, or a `ParametricSystem` for a parametric task."""
    error_bound: ErrorBound | None = None
    level: float | None = None
    """The gamma that a convex program reached on its grid."""
    certificate: Certificate | None = None
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)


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
        solver: ConicSolver = current().plugin("solvers", "solver")
        return solver

    @property
    def positivity(self) -> PositivityConstraint:
        constraint: PositivityConstraint = current().plugin(
            "positivity", "positivity", self._usual_positivity()
        )
        return constraint

    def _usual_positivity(self) -> str:
        return "exchange"

    def replace(self, **changes: Any) -> Task:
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


class Reducer(Plugin, ABC):
    """A reduction method. Its typed fields are its options."""

    capabilities: ClassVar[Capabilities] = Capabilities()

    @abstractmethod
    def reduce(self, task: Task) -> Reduction:
        """Return a model with at most `task.order` states."""

    def check(self, task: Task) -> None:
        """Raise NotApplicableError, cheaply, for a task that this method cannot do."""

    def order_step(self, system: System) -> int:
        """The orders that the method can produce are the multiples of this."""
        return 1

    def implied_order(self, system: System) -> int | None:
        """The order that the options fix, if they do, without the states that are kept."""
        return None
