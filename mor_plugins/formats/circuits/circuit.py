"""A flat linear circuit. Node 0 is the ground."""

import dataclasses
from typing import NamedTuple


class Control(NamedTuple):
    """A term of a controlled source: gain times a voltage, or times the current of a branch."""

    gain: float
    nodes: tuple[int, int] = (0, 0)
    branch: int | None = None


@dataclasses.dataclass
class Circuit:
    nodes: int = 1
    resistors: list[float] = dataclasses.field(default_factory=list)
    """Both nodes and the ohms of each, in a row."""
    capacitors: list[float] = dataclasses.field(default_factory=list)
    branches: list[float] = dataclasses.field(default_factory=list)
    """Elements whose current is an unknown, with their inductance. A voltage source has none."""
    couplings: list[tuple[int, int, float]] = dataclasses.field(default_factory=list)
    """Two branches, and their mutual inductance."""
    voltages: list[tuple[int, Control]] = dataclasses.field(default_factory=list)
    """Terms in the voltage of a branch."""
    currents: list[tuple[int, int, Control]] = dataclasses.field(default_factory=list)
    """Currents that flow from the first node through a source to the second."""

    def branch(self, first: int, second: int, inductance: float = 0.0) -> int:
        """Add one, whose current flows from the first node through it to the second."""
        self.branches += (first, second, inductance)
        return len(self.branches) // 3 - 1
