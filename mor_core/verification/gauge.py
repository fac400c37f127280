"""What every gauge takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from mor_core.analysis import Parts
from mor_core.base.arrays import Array
from mor_core.certificates.dual import Certificate
from mor_core.systems import StateSpace

ErrorKind: TypeAlias = Literal["exact", "estimated", "samples"]


class Candidate(NamedTuple):
    """A model to be measured, in the user's units."""

    method: str
    model: Any
    part: Any
    """The model without what the pipeline kept."""
    whole: bool
    """Whether the method had the unstable poles too, so that they need not cancel."""
    trained_at: Array | None = None
    """The parameter values whose samples the method saw."""


class Measurement(NamedTuple):
    """The fields of a `Result` that a gauge fills."""

    error: float
    relative_error: float
    error_kind: ErrorKind
    stable: bool
    details: dict[str, Any]
    error_frequency: float | None = None
    training_error: float | None = None
    validation_error: float | None = None


class Gauge(ABC):
    """Measures models against one system, under one objective."""

    parts: Parts | None = None
    """What a method may split off and keep, or None if the system has no such parts."""
    stale = False
    """Whether the stand-in or working copy that a method was given has been corrected since."""

    @cached_property
    @abstractmethod
    def norm(self) -> float:
        """What the relative error is relative to."""

    @cached_property
    def slack(self) -> float:
        """How far what the gauge computes with may be from the system. Bounds allow for it."""
        return 0.0

    @abstractmethod
    def measure(self, candidate: Candidate) -> Measurement:
        """Error and stability. Poles that the method made unstable get a notice."""

    @abstractmethod
    def dc_gains(self, candidate: Candidate) -> Iterator[tuple[Array, Array]]:
        """The system's gain at DC beside the model's, wherever the two can be compared."""

    def instances(self, model: Any) -> Iterator[tuple[str, StateSpace]]:
        """The ordinary models on which a constraint is checked, each with words for where it is."""
        yield "", model.state_space()

    def floor(self, order: int) -> float:
        """Hankel singular value `order` + 1, where that is a bound; otherwise 0."""
        return 0.0

    def levels(self, certificate: Certificate, order: int) -> Array:
        """The errors that a certificate shows to be out of reach at the orders 0, 1, ...

        Where checking is costly, there are none unless it promises more than `floor(order)`.
        """
        return np.zeros(0)
