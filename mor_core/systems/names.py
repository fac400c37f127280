"""Finding signals by name or by number."""

import difflib
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from mor_core.base.errors import InputError

Choice: TypeAlias = int | str | Sequence[int | str]
NEAREST = 6


def items_of(choice: Any) -> list[Any]:
    """One for each signal. In a single text, commas separate them."""
    if isinstance(choice, str):
        return [word.strip() for word in choice.split(",")]
    items = choice if isinstance(choice, list | tuple) else np.atleast_1d(choice)
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def positions(noun: str, choice: Any, names: Sequence[str] | None, count: int) -> list[int]:
    items = [choice] if isinstance(choice, str) and choice in (names or ()) else items_of(choice)
    return [position(noun, item, names, count) for item in items]


def position(noun: str, item: Any, names: Sequence[str] | None, count: int) -> int:
    """An integer counts from 0. A text is a name, in any case, or else a number from 1."""
    if not isinstance(item, str):
        if isinstance(item, int) and 0 <= item < count:
            return item
        raise InputError(
            f"There is no {noun} {item!r} (counted from 0): the system has {count}. "
            f"Use 0 to {count - 1} in Python, or 1 to {count} on the command line."
        )
    for spelling in (str, str.casefold):
        wanted = spelling(item)
        found = [k for k, name in enumerate(names or ()) if spelling(name) == wanted]
        if len(found) > 1:
            numbers = " and ".join(str(k + 1) for k in found[:NEAREST])
            raise InputError(f"{item!r} is the name of {noun}s {numbers}. Choose by number.")
        if found:
            return found[0]
    if re.fullmatch(r"[0-9]{1,18}", item) and 1 <= int(item) <= count:
        return int(item) - 1
    raise unknown_name(noun, item, names, ", or " * bool(names) + f"a number from 1 to {count}")


def unknown_name(noun: str, item: str, names: Sequence[str] | None, other: str = "") -> InputError:
    """The error that lists the nearest names. `other` says what else may be given."""
    if not names:
        return InputError(f"There is no {noun} {item!r}: none has a name. Give {other}.")
    head = item.partition(".")[0] + "."
    nearest = [name for name in names if name.startswith(head)][:NEAREST]
    nearest = nearest or difflib.get_close_matches(item, names, NEAREST, cutoff=0)
    return InputError(
        f"There is no {noun} {item!r}. The nearest names are {', '.join(nearest)}. "
        f"Give a name{other}."
    )
