"""What a system's signals mean, apart from its dynamics: their time base, ports and names."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

from mor_core.base.errors import InputError
from mor_core.base.options import parse

PARAMETER_TYPES = ("S", "Y", "Z", "H", "G")
WAVES = ("power", "pseudo", "traveling")


@dataclasses.dataclass(frozen=True)
class Ports:
    """What an electrical network's response means: its parameter type and reference impedances.

    `reference` has one value in ohms for each port, real as a rule. It is empty for a part of a
    network, such as S21 alone. `waves` is the definition of S: "power", "pseudo" or "traveling".
    They differ only for complex references, and otherwise it is always "power".
    """

    kind: str
    reference: tuple[Any, ...] = ()
    waves: str = "power"
    subcircuit: str | None = dataclasses.field(default=None, compare=False, repr=False)
    """The name of the circuit that it was read from, which its netlist takes over."""

    def __post_init__(self) -> None:
        if self.kind not in PARAMETER_TYPES:
            raise InputError(
                f"The parameter type is {self.kind!r}, but must be one of "
                f"{', '.join(PARAMETER_TYPES)}."
            )
        values = parse("The reference impedance", self.reference, tuple[complex, ...])
        reference = tuple(value if value.imag else value.real for value in values)
        if not all(value.real > 0 and abs(value) < math.inf for value in values):
            raise InputError(f"The reference impedances are {reference}, but must be positive.")
        object.__setattr__(self, "reference", reference)
        if self.waves not in WAVES:
            raise InputError(f"waves is {self.waves!r}, but must be one of {', '.join(WAVES)}.")
        if self.kind != "S" or not any(value.imag for value in values):
            object.__setattr__(self, "waves", "power")

    def select(self, outputs: Sequence[int], inputs: Sequence[int]) -> Ports | None:
        """What is left of the meaning for some of the outputs and inputs."""
        if list(outputs) == list(inputs) and self.kind in "SYZ":
            reference = tuple(self.reference[i] for i in inputs if self.reference)
            return Ports(self.kind, reference, self.waves)
        return Ports("S") if self.kind == "S" else None


@dataclasses.dataclass(frozen=True)
class Signals:
    """All that a copy or a reduced model takes over."""

    dt: float | None = None
    ports: Ports | None = None
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", sample_time(self.dt))
        if not isinstance(self.ports, Ports | None):
            raise InputError(f"ports is {self.ports!r}. Give None, or as in Ports('S', (50, 50)).")
        for field in ("input_names", "output_names"):
            object.__setattr__(self, field, name_tuple(field, getattr(self, field)))

    def check(self, outputs: int, inputs: int) -> None:
        check_count("inputs", self.input_names, inputs)
        check_count("outputs", self.output_names, outputs)
        count = len(self.ports.reference) if self.ports else 0
        if count and not count == outputs == inputs:
            raise InputError(
                f"{count} reference impedances were given for a system with {outputs} outputs and "
                f"{inputs} inputs. Give one for each port of a square system."
            )


SIGNAL_NAMES = tuple(field.name for field in dataclasses.fields(Signals))


def name_tuple(label: str, names: Any) -> tuple[str, ...] | None:
    """Checked names. One text is one name."""
    if names is None:
        return None
    found = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in found):
        raise InputError(f"{label} is {names!r}. Give a text for each, or None.")
    return tuple(map(str, found)) or None


def check_count(things: str, names: Sequence[str] | None, count: int) -> None:
    if names is not None and len(names) != count:
        raise InputError(f"{len(names)} names were given for {count} {things}. Give one for each.")


def sample_time(dt: Any) -> float | None:
    """A checked sample time; 0 and None both mean continuous time."""
    if dt is None:
        return None
    value: float = parse("The sample time", dt, float)
    if not 0 <= value < math.inf:
        raise InputError(
            f"The sample time is {dt}, but must be positive, or 0 for continuous time. "
            "Give it in seconds."
        )
    return value or None
