"""The text of a netlist as a tree of definitions: lines joined, files included, words split."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, record_input
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line, read_lines

MOST_INCLUDE_DEPTH, MOST_INCLUDES = 20, 1000
Statement: TypeAlias = tuple[str, int, str]
"""Its text, the number of its first line, and its file if that is an included one."""
_COMMENT = re.compile(r";|//|(?<!\S)\$(?:(?!\S)|\[|\w+=)")
"""A dollar sign before a plain word begins a name, as in PSpice's $N_0001."""
_NOT_PLAIN = re.compile(r"[=,(){}']")
_WORD = re.compile(r"\{[^{}]*\}|'[^']*'|[^\s,(){}'=]+|[{}'=]")
_ASSIGNMENT = re.compile(r"(?<![\w.])([a-z_][\w.]*+)\s*+=(?!=)")
_FUNCTION = re.compile(r"\.(?:func|param)\s+(\w+)\s*\(([\w\s,]*)\)\s*=?\s*(\S.*)")
_LIKE_AN_ELEMENT = re.compile(r"\s*[rlcvi]\S*\s+\S+\s+\S+\s+(?:[ad]c\s+)?[-+.\d{]", re.I)
_IDLE = """ac dc tran op noise tf sens pz disto four sp lin net print plot probe save meas measure
width title ic nodeset option options opt model backanno protect unprotect prot unprot endl"""
IDLE_CARDS = frozenset(f".{word}" for word in _IDLE.split())
"""They do not change a linear circuit."""


@dataclasses.dataclass
class Definition:
    """A subcircuit, or the deck itself. Keys and expressions are in lower case."""

    name: str = ""
    pins: list[str] = dataclasses.field(default_factory=list)
    parent: Definition | None = None
    start: Statement = ("", 0, "")
    elements: list[Statement] = dataclasses.field(default_factory=list)
    children: dict[str, Definition] = dataclasses.field(default_factory=dict)
    parameters: dict[str, tuple[str, Statement]] = dataclasses.field(default_factory=dict)
    functions: dict[str, tuple[list[str], str]] = dataclasses.field(default_factory=dict)
    cards: list[Statement] = dataclasses.field(default_factory=list)
    """The other dot cards. They are judged only if the definition is used."""

    def find(self, name: str) -> Definition | None:
        return self.children.get(name) or (self.parent.find(name) if self.parent else None)


def fault(statement: Statement, what: str) -> mor.InputError:
    return Line(statement[1], statement[0], statement[2]).error(what)


def words_of(text: str) -> list[str]:
    """Commas and parentheses separate them too, but not within braces or quotes."""
    return _WORD.findall(text) if _NOT_PLAIN.search(text) else text.split()


def split_assignments(text: str) -> tuple[list[str], dict[str, str]]:
    """The words before the first NAME=, in their own case; and the expressions by their names."""
    lower = text.lower() if len(text.lower()) == len(text) else text
    found = list(_ASSIGNMENT.finditer(lower))
    ends = [match.start() for match in found] + [len(text)]
    values = {m[1]: lower[m.end() : end].strip(" \t,") for m, end in zip(found, ends[1:])}
    return [word for word in words_of(text[: ends[0]]) if word.lower() != "params:"], values


def read_deck(path: Path) -> Definition:
    deck = definition = Definition()
    elements = deck.elements
    for statement in _Files().statements(path, "", None):
        if statement[0][0] == ".":
            definition = _after_card(definition, statement)
            elements = definition.elements
        else:
            elements.append(statement)
    if definition is not deck:
        raise fault(definition.start, f"begins {definition.name}, which has no .ends. Add one.")
    return deck


def _after_card(definition: Definition, statement: Statement) -> Definition:
    text = statement[0].lower()
    card = text.split()[0]
    if card in (".subckt", ".macro"):
        words, values = split_assignments(statement[0])
        if len(words) < 2:
            raise fault(statement, "begins a subcircuit without a name. Give it one.")
        child = Definition(words[1], words[2:], definition, statement)
        child.parameters = {name: (value, statement) for name, value in values.items()}
        if definition.children.setdefault(words[1].lower(), child) is not child:
            interpreted(f"The subcircuit {words[1]} is defined again. The first is used.")
        return child
    if card in (".ends", ".eom"):
        if definition.parent is None:
            raise fault(statement, "ends a subcircuit that was not begun. Remove it.")
        return definition.parent
    if function := _FUNCTION.fullmatch(text):
        definition.functions[function[1]] = words_of(function[2]), function[3]
    elif card in (".param", ".params") and len((parts := split_assignments(text))[0]) == 1:
        definition.parameters |= {name: (value, statement) for name, value in parts[1].items()}
    else:
        definition.cards.append(statement)
    return definition


class _Files:
    def __init__(self) -> None:
        self._open: list[tuple[Path, str | None]] = []
        self._count = self._bytes = 0

    def statements(self, path: Path, name: str, section: str | None) -> Iterator[Statement]:
        """Those of a file, or of one `section` of a library, with what it includes."""
        self._open.append((path.resolve(), section))
        inside, control, seen = None, False, section is None
        for statement in _joined(read_lines(path), name):
            if statement[0][0] == ".":
                card, *rest = _file_words(statement[0])
                if (card := card.lower()) in (".control", ".endc"):
                    control = card == ".control"
                    continue
                if card == ".endl" or (card == ".lib" and _is_section(rest, path)):
                    inside = rest[0].lower() if card == ".lib" else None
                    seen |= inside == section
                    continue
                if card == ".end" and not name:
                    break
                if (
                    card in (".include", ".inc", ".incl", ".lib", ".end")
                    and inside == section
                    and not control
                ):
                    yield from self._included(statement, path, rest, card) if card != ".end" else ()
                    continue
            if inside == section and not control:
                yield statement
        if not seen:
            raise mor.InputError(f"{path.name} has no section {section}. Check the .lib card.")
        self._open.pop()

    def _included(
        self, statement: Statement, path: Path, words: list[str], card: str
    ) -> Iterator[Statement]:
        file = path.parent / (words[0] if words else "").replace("\\", "/").replace("\0", "")
        if not os.path.isfile(file):
            raise fault(
                statement, f"includes {file.name[:80]}, and there is no such file. Put it there."
            )
        section = words[1].lower() if card == ".lib" and len(words) > 1 else None
        if (file.resolve(), section) in self._open:
            raise fault(statement, f"includes {file.name}, which includes itself. Break the loop.")
        self._count, self._bytes = self._count + 1, self._bytes + file.stat().st_size
        deep = len(self._open) > MOST_INCLUDE_DEPTH
        if deep or self._count > MOST_INCLUDES or self._bytes > MAX_TEXT_BYTES:
            raise fault(
                statement,
                f"is past the limits of {MOST_INCLUDES} includes, {MOST_INCLUDE_DEPTH} deep, with "
                f"{MAX_TEXT_BYTES / 1e9:g} GB in all. Include only what the circuit needs.",
            )
        record_input(file)
        return self.statements(file, file.name, section)


def _is_section(words: list[str], path: Path) -> bool:
    """With one word, .lib begins a section, unless that is a file, as in PSpice."""
    return len(words) == 1 and "." not in words[0] and not os.path.isfile(path.parent / words[0])


def _file_words(text: str) -> list[str]:
    return [word.strip("\"'") for word in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", text)]


def _joined(lines: list[str], name: str) -> Iterator[Statement]:
    """Without comments and the title, and with continuation lines joined."""
    first = lines[0].strip()
    titled = not name and first[:1] not in ("", ".", "*")
    if titled and _LIKE_AN_ELEMENT.match(first):
        interpreted(
            f"Line 1, {first[:40]!r}, is the title, as in any SPICE deck. If it is an element, "
            "put a line above it."
        )
    pieces, start = list[str](), 0
    for number, raw in enumerate(lines[titled:], 1 + titled):
        if ";" in raw or "$" in raw or "//" in raw:
            raw = _COMMENT.split(raw, maxsplit=1)[0]
        if not (text := raw.strip()) or text[0] == "*":
            continue
        if text[0] == "+" and pieces:
            pieces.append(text[1:])
            continue
        if pieces:
            yield " ".join(pieces), start, name
        pieces, start = [text], number
    if pieces:
        yield " ".join(pieces), start, name
