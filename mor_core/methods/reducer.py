"""The interface of reduction methods: the base class, and what a method returns."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, Self

from mor_core.base.arrays import Array
from mor_core.base.options import Plugin
from mor_core.certificates.dual import Certificate
from mor_core.methods.capabilities import Capabilities
from mor_core.methods.task import Task
from mor_core.systems import StateSpace, System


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
        """The bound as a plain number."""
        return float(self)


@dataclasses.dataclass(frozen=True)
class Reduction:
    """What a method returns. The core measures the model and checks the certificate."""

    model: Any
    """A `StateSpace` in the task's frame; a `SecondOrder` or `ParametricSystem` for such a task."""
    error_bound: ErrorBound | None = None
    """What the method's theory promises. A plain number is taken for a bound on ||G - Gr||."""
    level: float | None = None
    """The gamma that a convex program reached on its grid."""
    certificate: Certificate | None = None
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The method's own figures. They are passed on as such, and never taken as measured."""
    V: Array | None = None
    """If the model is the projection (W'EV, W'AV, W'B, CV) of the task's system: its bases."""
    W: Array | None = None
    """Left out, it is V."""

    def __post_init__(self) -> None:
        if self.error_bound is not None and not isinstance(self.error_bound, ErrorBound):
            object.__setattr__(self, "error_bound", ErrorBound(self.error_bound))


class Reducer(Plugin, ABC):
    """A reduction method. Its typed fields are its options."""

    plugin_hook: ClassVar[str] = "mor_reducers"
    capabilities: ClassVar[Capabilities] = Capabilities()
    optimises: ClassVar[bool] = False
    """For one that keeps M, D and K: whether its error is worth a search for a certificate."""

    @abstractmethod
    def reduce(self, task: Task) -> Reduction:
        """Return a model with at most `task.order` states."""

    def check(self, task: Task) -> None:
        """Raise NotApplicableError, cheaply, for a task that this method cannot do."""

    def search(self, task: Task, most: int) -> Iterator[tuple[int, float]]:
        """A search of its own for `task.tolerance`, from `task.order` to `most`, on samples.

        It yields each order that it has fitted, with the error, and keeps the models for `reduce`.
        The core verifies the best. If it yields nothing, or raises NotApplicableError, the core
        searches.
        """
        yield from ()

    def prove(self, task: Task, model: StateSpace | None) -> Certificate | None:
        """A certificate with no reduction: near a stable `model`, or else for `task.tolerance`.

        The core checks it. For a method that leaves this as it is, the core asks `hinf`.
        """
        return None

    def order_step(self, system: System) -> int:
        """The orders that the method can produce are the multiples of this."""
        return 1

    def implied_order(self, system: System) -> int | None:
        """The order that the options fix, if they do, without the states that are kept."""
        return None
