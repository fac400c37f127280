"""Small pieces of the text that users read."""

from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """The lines of a table, with each column as wide as its longest cell."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def counted(number: int, noun: str) -> str:
    """As in "1 state" and "2 states"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def listed(items: Sequence[object], most: int) -> str:
    """The first few with commas between them, and an ellipsis if there are more."""
    text = ", ".join(map(str, items[:most]))
    return f"{text}, ..." if len(items) > most else text
