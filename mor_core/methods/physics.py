"""What a model of a network is expected to have, beyond a small error."""

import dataclasses
from collections.abc import Hashable
from typing import Any, ClassVar, Self

from mor_core.base.arrays import Array


@dataclasses.dataclass(frozen=True, eq=False)
class Physics:
    """The core reads these off the data and the settings, for a method that accepts them."""

    reciprocal: bool = False
    """Whether the model is to have G = G'."""
    reciprocal_above: float | None = None
    """It also is if its error is above this, beside which the data's asymmetry is small."""
    delayed: Array | None = None
    """Marks the entries behind a delay, which are to have no feedthrough."""
    dc: Array | None = None
    """A real value that the model is to come close to at DC."""
    required: bool = False
    """Whether the user asked for reciprocity or gave the DC value, which then hold at any cost."""
    tails: tuple[bool, bool] = (False, False)
    """Whether the gain may go on rising below and above the band. Every method gets this."""
    small_entries: float | None = None
    """Each entry above this size is to be within `ENTRY_SHARE` of itself, if the order allows."""

    ENTRY_SHARE: ClassVar[float] = 0.1

    @property
    def key(self) -> Hashable:
        """Equal for equal expectations."""
        arrays = (None if M is None else M.tobytes() for M in (self.delayed, self.dc))
        return self.reciprocal, self.tails, *arrays

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some fields."""
        return dataclasses.replace(self, **changes)
