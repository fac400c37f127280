"""Nastran's DMIG cards, in small, large or free fields."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import Array, check_backed
from mor_plugins.formats.fe.assembly import Exported, labelled
from mor_plugins.formats.fe.dmig_writer import NAME_COMMENT, PORT_MATRICES, dmig_lines
from mor_plugins.formats.fe.family import Export
from mor_plugins.formats.fe.fortran import integer, real
from mor_plugins.formats.fe.nastran import chosen_names
from mor_plugins.formats.text import Line, read_lines

SQUARE, SYMMETRIC = 1, 6
_Card = list[tuple[str, Line]]


@dataclasses.dataclass
class _Cards:
    """Those of one matrix."""

    header: _Card | None = None
    columns: list[_Card] = dataclasses.field(default_factory=list)

    @property
    def form(self) -> int:
        return integer(*self.header[2]) if self.header else 0

    def entries(self) -> Array:
        """The row's node and direction, the column's, and the value."""
        table = []
        for card in self.columns:
            column = _place(card[1:3])
            for k in range(4, len(card), 4):
                if any(text for text, _ in card[k : k + 4]):
                    if card[k + 3][0] and real(*card[k + 3]):
                        raise card[k + 3][1].error("has an imaginary part. Export a real matrix.")
                    table.append((*_place(card[k : k + 2]), *column, real(*card[k + 2])))
        return np.array(table, float).reshape(-1, 5)


class Dmig(Export):
    """Nastran's DMIG cards, such as KAAX, MAAX and BAAX in a punch file. It is written too."""

    name = "dmig"
    suffixes = (".pch", ".dmig", ".bdf")
    first_point: int | None = mor.option(
        None, "In writing, the first scalar point. By default it follows the nodes.", minimum=1
    )

    def read(self, path: Path) -> mor.System:
        texts, matrices = read_lines(path), dict[str, _Cards]()
        for card in _cards(texts):
            cards = matrices.setdefault(card[0][0].upper(), _Cards())
            if integer(*card[1]):
                cards.columns.append(card)
            elif cards.header:
                raise card[0][1].error(f"declares {card[0][0]} again. Keep one of the two.")
            else:
                cards.header = card
        for name, cards in matrices.items():
            if not cards.header:
                raise cards.columns[0][0][1].error(f"adds to {name}, which has no header card.")
        square = [name for name, cards in matrices.items() if cards.form in (SQUARE, SYMMETRIC)]
        names = chosen_names(square, self.named)
        structure = self.assembled({role: _square(x, matrices[x]) for role, x in names.items()})
        return _with_ports(structure, matrices, texts) if "MORB" in matrices else structure

    def check(self, system: mor.System, path: Path) -> None:
        if not isinstance(system, mor.SecondOrder):
            raise mor.InputError(
                "DMIG holds M, D and K, and the model is not in that form. Give --structure "
                "second-order, or save as .mat."
            )

    def write(self, system: mor.System, path: Path) -> None:
        assert isinstance(system, mor.SecondOrder)
        with path.open("w", encoding="ascii", errors="backslashreplace") as file:
            file.writelines(f"{line}\n" for line in dmig_lines(system, self.first_point))


def _cards(texts: list[str]) -> Iterator[_Card]:
    """The data fields of each DMIG card, with its continuations."""
    card: _Card | None = None
    for number, raw in enumerate(texts, 1):
        if not (text := raw.partition("$")[0].expandtabs(8).rstrip()):
            continue
        line, free = Line(number, text), "," in text
        key = (text.partition(",")[0] if free else text[:8]).strip().upper()
        count, width = (4, 16) if "*" in (key[:1], key[-1:]) else (8, 8)
        if key[:1] not in ("", "+", "*"):
            yield from [_whole(card)] if card else ()
            card = [] if key.rstrip("* ") == "DMIG" else None
        if card is not None:
            fixed = (text[8 + k * width :][:width] for k in range(count))
            words = text.split(",")[1:] if free else list(fixed)
            if len(words) > count + 1:
                count = len(words)
            card += [(word.strip(), line) for word in (words + [""] * count)[:count]]
    yield from [_whole(card)] if card else ()


def _whole(card: _Card) -> _Card:
    return card + [("", card[-1][1])] * (-len(card) % 8)


def _place(fields: _Card) -> tuple[int, int]:
    """A scalar point has no direction."""
    node, direction = integer(*fields[0]), integer(fields[1][0] or "0", fields[1][1])
    if not (node > 0 and 0 <= direction <= 6):
        raise fields[0][1].error(f"names point {node}, component {direction}. Correct it.")
    return node, direction


def _square(name: str, cards: _Cards) -> Exported:
    table = cards.entries()
    if cards.form == SQUARE:  # Each place gets its mirror image, so that none is made up.
        listed = {tuple(row) for row in table[:, :4].tolist()}
        absent = [(c, d, a, b, 0.0) for a, b, c, d in listed if (c, d, a, b) not in listed]
        table = np.vstack([table, np.reshape(absent, (-1, 5))])
    return labelled(name, table[:, :2], table[:, 2:4], table[:, 4])


def _with_ports(
    structure: mor.SecondOrder, matrices: dict[str, _Cards], texts: list[str]
) -> mor.System:
    """Those that `dmig_lines` writes beside M, D and K."""
    rows, ports = {name: k for k, name in enumerate(structure.dof_names or ())}, {}
    for name, letter in PORT_MATRICES.items():
        if (cards := matrices.get(name)) and cards.header:
            table, line = cards.entries(), cards.header[0][1]
            count = integer(*cards.header[7])
            check_backed(name, len(rows) * count, len(table))
            columns = np.zeros((len(rows), max(count, 0)))
            for node, direction, column, _, value in table.tolist():
                if (row := rows.get(f"{node:.0f}.{direction:.0f}")) is None or column > count:
                    raise line.error(f"begins {name}, which does not fit K. Write it again.")
                columns[row, int(column) - 1] = value
            ports[letter] = columns if letter == "B" else columns.T
    starts = (NAME_COMMENT.format(kind, "") for kind in ("input", "output"))
    names = ([text.removeprefix(x) for text in texts if text.startswith(x)] for x in starts)
    return structure.replace(**ports).with_names(*names)
