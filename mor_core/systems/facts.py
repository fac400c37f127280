"""The costly facts that a system remembers, and when it forgets them."""

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

from mor_core.base.arrays import read_only
from mor_core.base.notices import Notice, collect_notices, notify

T = TypeVar("T")


class Facts:
    """A fact may hold other systems, such as a weight or a stable part, which the user can reach.

    Assigning to one of those voids the facts of every system that holds it. Arrays become
    read-only, since a change in place would go unnoticed.
    """

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[Any, list[Notice]]] = {}
        self._holders: weakref.WeakSet[Facts] = weakref.WeakSet()
        self.users = 0

    def get(self, key: Hashable, compute: Callable[[], T], members: Callable[[], object]) -> T:
        """`members` gives the systems that every fact rests on, beside those in key and value."""
        if (entry := self._known.get(key)) is None:
            with collect_notices() as notices:
                entry = self._known[key] = read_only(compute()), notices
            self._hold((key, entry[0], members()))
        value: T = entry[0]
        for notice in entry[1]:
            notify(notice)
        return value

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        self.users += 1
        try:
            yield
        finally:
            self.users -= 1

    def forget(self) -> None:
        holders = list(self._holders)
        self._known.clear()
        self._holders.clear()
        for holder in holders:
            holder.forget()

    def __reduce__(self) -> tuple[Any, ...]:
        return Facts, ()

    def _hold(self, item: object) -> None:
        if isinstance(facts := getattr(item, "_facts", None), Facts):
            facts._holders.add(self)
        elif isinstance(item, tuple):
            for part in item:
                self._hold(part)
        elif dataclasses.is_dataclass(item):
            self._hold(tuple(getattr(item, field.name, None) for field in dataclasses.fields(item)))
