"""The inputs, outputs and damping that the user chose, applied to a system."""

import re
from typing import Any

import numpy as np

from mor_core.base.errors import InputError
from mor_core.systems.base import System
from mor_core.systems.names import items_of, position, positions, unknown_name
from mor_core.systems.second_order import SecondOrder

QUANTITIES = {"displacement": "C", "velocity": "Cv", "acceleration": "Ca"}
DIRECTIONS = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
"""ANSYS's words for what the other programs number from 1."""
_WORDS = "|".join(f"{word}|{word[0]}" for word in QUANTITIES)
_MEASURED = re.compile(rf"(?:(?P<place>.*):)?(?P<quantity>{_WORDS})", re.I)


def with_choices(system: System, inputs: Any, outputs: Any, damping: Any) -> System:
    """None, or an empty text, leaves a thing as it is."""
    inputs, outputs, damping = (None if _is_blank(x) else x for x in (inputs, outputs, damping))
    if damping is not None:
        if not isinstance(system, SecondOrder):
            raise InputError(
                f"damping is for structures with M and K, and the input is {system!r}. "
                "Leave it out."
            )
        system = system.with_damping(damping)
    if inputs is None and outputs is None:
        return system
    if isinstance(base := system, SecondOrder):
        key = ("signals", *(None if x is None else tuple(items_of(x)) for x in (inputs, outputs)))
        return system.cached(key, lambda: _at_dofs(base, inputs, outputs))
    return system.select(
        list(range(system.outputs)) if outputs is None else outputs,
        list(range(system.inputs)) if inputs is None else inputs,
    )


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value


def dof_row(structure: SecondOrder, item: Any) -> int:
    """The row for a name NODE.DOF, a number from 1 as text, or an integer from 0."""
    names, count = structure.dof_names, structure.states // 2
    if not isinstance(item, str) or item.isdigit():
        return position("degree of freedom", item, None, count)
    node, _, direction = item.upper().rpartition(".")
    spellings = {direction}
    for number, word in enumerate(DIRECTIONS, 1):
        spellings |= {str(number), word} if direction in (str(number), word) else set()
    for name in (item, *(f"{node}.{spelling}" for spelling in spellings)):
        if name in (names or ()):
            return (names or ()).index(name)
    other = f"a row from 1 to {count}"
    if names:
        raise unknown_name("degree of freedom", item, names, f" that is not fixed, or {other}")
    raise unknown_name("degree of freedom", item, None, f"{other}, or the option dofs_per_node")


def _at_dofs(structure: SecondOrder, inputs: Any, outputs: Any) -> SecondOrder:
    """Among the signals that it has; or else forces and sensors at degrees of freedom."""
    if inputs is None:
        structure.require_ports()
    given = list(range(structure.inputs)) if inputs is None else items_of(inputs)
    forces = [_signal(structure, "input", item) for item in given]
    B = np.transpose([vector for _, vector in forces])
    if outputs is None and structure.outputs:
        outputs = list(range(structure.outputs))
    sensors = []
    for item in items_of("displacement" if outputs is None else outputs):
        own = isinstance(item, str) and item in (structure.output_names or ())
        found = _MEASURED.fullmatch(item) if isinstance(item, str) and not own else None
        word = next(w for w in QUANTITIES if not found or w[0] == found["quantity"][0].lower())
        if found and found["place"] is None:
            places = forces
        else:
            places = [_signal(structure, "output", found["place"] if found else item)]
        sensors += [_sensor(name, vector, word) for name, vector in places]
    rows = np.array([vectors for _, vectors in sensors])
    return structure.replace(
        B=B,
        **{name: rows[:, k] for k, name in enumerate(QUANTITIES.values())},
        ports=structure.ports if rows.shape[:1] + B.shape[1:] == structure.shape else None,
        input_names=_all_or_none([name for name, _ in forces]),
        output_names=_all_or_none([name for name, _ in sensors]),
    )


def _signal(structure: SecondOrder, noun: str, item: Any) -> tuple[str | None, Any]:
    """Its name, and its column of B or its rows of C, Cv and Ca; or a unit vector."""
    names = getattr(structure, f"{noun}_names")
    labelled = isinstance(item, str) and not item.isdigit() and item not in (names or ())
    if structure.inputs and not (labelled and structure.dof_names):
        (k,) = positions(noun, [item], names, getattr(structure, f"{noun}s"))
        rows = [getattr(structure, name)[k] for name in QUANTITIES.values() if noun == "output"]
        return names and names[k], np.array(rows) if rows else structure.B[:, k]
    row, unit = dof_row(structure, item), np.zeros(structure.states // 2)
    unit[row] = 1
    return structure.dof_names[row] if structure.dof_names else f"row {row + 1}", unit


def _sensor(name: str | None, vectors: Any, quantity: str) -> tuple[str | None, Any]:
    """With rows of C, Cv and Ca, differentiated as often as the quantity says."""
    times = list(QUANTITIES).index(quantity)
    rows = np.atleast_2d(vectors)
    rows = np.pad(rows, ((times, len(QUANTITIES) - len(rows)), (0, 0)))
    if rows[len(QUANTITIES) :].any():
        raise InputError(f"The output {name or ''} is no displacement, so it has no {quantity}.")
    return name and (f"{name}:{quantity}" if times else name), rows[: len(QUANTITIES)]


def _all_or_none(names: list[str | None]) -> list[str | None] | None:
    return names if all(names) else None
