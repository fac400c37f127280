"""Expanding a definition and its subcircuits into one flat circuit."""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

import mor_core as mor
from mor_plugins.formats.circuits.circuit import Circuit, Control
from mor_plugins.formats.circuits.deck import (
    IDLE_CARDS,
    Definition,
    Statement,
    fault,
    split_assignments,
    words_of,
)
from mor_plugins.formats.circuits.expressions import number
from mor_plugins.formats.circuits.scope import Scope
from mor_plugins.formats.notices import interpreted

MOST_DEPTH, MOST_ELEMENTS = 50, 20_000_000
MOST_REMEMBERED = 10_000
GROUND = ("0", "gnd")
_OTHERS = {
    "a": "code model",
    "b": "behavioural source",
    "d": "diode",
    **dict.fromkeys("jmqz", "transistor"),
    **dict.fromkeys("sw", "switch"),
    **dict.fromkeys("optuy", "transmission line"),
}
_KEYWORDS = {"e": "vcvs", "f": "cccs", "g": "vccs", "h": "ccvs"}
"""HSPICE may name the type of a controlled source after its nodes."""
_IDLE_OPTIONS, _THERMAL_OPTIONS = {"ic", "noisy"}, {"tc", "tc1", "tc2"}
_WAVEFORM_OPTIONS = {"dc", "ac", "acmag", "acphase", "td", "file", "wavefile", "chan"}
_WAVEFORM_OPTIONS |= {"time_scale_factor", "value_scale_factor", "stimulus"}
_SOURCE_IMPEDANCES = {"rser", "rpar", "cpar", "portnum"}
_WARMING = re.compile(r"\.temp\b|\.opt.*\b(temp|tnom)\b", re.I)
_SHUNTING = re.compile(r"\.opt.*\b[rc]shunt\b", re.I)


class Source(NamedTuple):
    """An independent one. A current source has no branch."""

    name: str
    nodes: tuple[int, int]
    branch: int | None


class Flattener:
    def __init__(self, deck: Definition) -> None:
        self.circuit, self.sources = Circuit(), list[Source]()
        self.warmed = False
        """Whether a card sets the temperature, at any depth."""
        self.numbers: dict[str, float] = {}
        """The plain numbers that have been seen, by their spelling."""
        self.globals, self._sizes = dict.fromkeys(GROUND, 0), dict[int, int]()
        self._judge_cards(deck)

    def expand(self, definition: Definition, scope: Scope) -> dict[str, int]:
        """Add the outermost one. Returns its nodes by their names in lower case."""
        if (size := self._size(definition, [])) > MOST_ELEMENTS:
            raise mor.InputError(
                f"It expands to {min(size, 10**18):,} elements or more, past the limit of "
                f"{MOST_ELEMENTS:,}. Read one of its subcircuits."
            )
        instance = _Instance(self, definition, scope, {}, 1.0, outermost=True)
        for pin in definition.pins:
            instance.node(pin.lower())
        instance.add_elements()
        return instance.nodes

    def _size(self, definition: Definition, chain: list[Definition]) -> int:
        """The elements that it expands to, counted before any is made."""
        if id(definition) not in self._sizes:
            size, chain = len(definition.elements), [*chain, definition]
            if definition.parent:
                self._judge_cards(definition)
            for statement in (x for x in definition.elements if x[0][0] in "xX"):
                inner = _called(definition, statement)[0]
                if any(inner is outer for outer in chain):
                    raise fault(statement, f"puts {inner.name} inside itself. Break the loop.")
                if len(chain) > MOST_DEPTH:
                    raise fault(statement, f"is nested more than {MOST_DEPTH} deep. Flatten some.")
                size += self._size(inner, chain)
            self._sizes[id(definition)] = size
        return self._sizes[id(definition)]

    def _judge_cards(self, definition: Definition) -> None:
        for statement in definition.cards:
            card, *rest = words_of(statement[0].lower())
            self.warmed |= bool(_WARMING.match(statement[0]))
            if card == ".global":
                for name in (name for name in rest if name not in self.globals):
                    self.globals[name] = self.new_node()
            elif card == ".step" or _SHUNTING.match(statement[0]):
                interpreted(f"The card {statement[0][:40]!r} is not applied.")
            elif card not in IDLE_CARDS and card != ".temp":
                raise fault(
                    statement,
                    f"has the card {card[:40]}, which is not read. Work it into the circuit.",
                )

    def new_node(self) -> int:
        self.circuit.nodes += 1
        return self.circuit.nodes - 1


def _called(
    definition: Definition, statement: Statement
) -> tuple[Definition, list[str], dict[str, str]]:
    """An instance's definition, its nodes and its parameters."""
    (name, *words), values = split_assignments(statement[0].lower())
    if not words or (inner := definition.find(words[-1])) is None:
        raise fault(
            statement,
            f"has {name}, whose subcircuit {''.join(words[-1:])} is not defined. Include its file.",
        )
    if len(words) - 1 != len(inner.pins):
        raise fault(
            statement,
            f"gives {name} {len(words) - 1} node(s), and {inner.name} has {len(inner.pins)} "
            "pin(s). Give one for each.",
        )
    return inner, words[:-1], values


class _Instance:
    """`copies` of it are in parallel, so they act as one with that many times its currents."""

    def __init__(
        self,
        flattener: Flattener,
        definition: Definition,
        scope: Scope,
        pins: dict[str, int],
        copies: float,
        outermost: bool = False,
    ) -> None:
        self._flattener, self._circuit, self._outermost = flattener, flattener.circuit, outermost
        self._definition, self._scope, self._copies = definition, scope, copies
        self.nodes = pins | flattener.globals
        self._branches: dict[str, int] = {}

    def node(self, name: str) -> int:
        if (index := self.nodes.get(name)) is None:
            index = self.nodes[name] = self._flattener.new_node()
        return index

    def add_elements(self) -> None:
        """Plain resistors and capacitors take a short way, since there may be millions."""
        names, later, node, numbers = set(), [], self.node, self._flattener.numbers
        plain = {"r": self._circuit.resistors, "c": self._circuit.capacitors}
        plain = plain if self._copies == 1 else {}
        for statement in self._definition.elements:
            text = statement[0].lower()
            words, target = text.split(), plain.get(text[0])
            if words[0] in names:
                name = statement[0].split()[0]
                raise fault(statement, f"has a second element named {name[:40]}. Rename it.")
            names.add(words[0])
            short = len(words) == 4 and "(" not in text and "," not in text
            value = (numbers.get(words[3]) or _quick_number(words[3], numbers)) if short else None
            if target is not None and value is not None:
                target += (node(words[1]), node(words[2]), value)
                continue
            if text[0] in "kfh":  # They name other elements, which may come after them.
                later.append(statement)
            else:
                self._add(statement)
        for statement in later:
            if statement[0][0] in "hH":
                name, first, second = self._words(statement, 5)[:3]
                self._branches[name] = self._circuit.branch(node(first), node(second))
        for statement in later:
            self._add(statement)

    def _add(self, statement: Statement) -> None:
        kind, name = statement[0][0].lower(), statement[0].split()[0][:40]
        if kind in "rlc":
            self._passive(statement)
        elif kind in "vi":
            self._independent(statement)
        elif kind in "efgh":
            self._controlled(statement)
        elif kind == "k":
            self._coupling(statement)
        elif kind == "x":
            self._subcircuit(statement)
        else:
            what = f"a {_OTHERS[kind]}" if kind in _OTHERS else "an unknown element"
            raise fault(
                statement,
                f"has {name}, {what}. Only R, L, C, K, sources and the linear E, F, G and H are "
                "read; replace it by its small-signal equivalent.",
            )

    def _words(self, statement: Statement, least: int) -> list[str]:
        if len(words := words_of(statement[0].lower())) < least:
            name = statement[0].split()[0][:40]
            raise fault(statement, f"has too few fields for {name}. Give its nodes and its value.")
        return words

    def _passive(self, statement: Statement) -> None:
        kind, shown = statement[0][0].lower(), statement[0].split()[0][:40]
        words, options = split_assignments(statement[0].lower())
        words = words[:4] if words[4:] == ["noiseless"] else words
        words += [options.pop(kind)] if kind in options else []
        if len(words) != 4:
            raise fault(statement, f"must give {shown} two nodes and one value, and no model.")
        value = self._scope.number(words[3], statement)
        copies = self._copies * self._multiplier(options, statement)
        idle = _IDLE_OPTIONS if self._flattener.warmed else _IDLE_OPTIONS | _THERMAL_OPTIONS
        _refuse_parameters(statement, options.keys() - idle)
        first, second = self.node(words[1]), self.node(words[2])
        if kind == "l":
            self._branches[words[0]] = self._circuit.branch(first, second, value / copies)
        elif kind == "r":
            self._circuit.resistors += (first, second, value / copies)
        else:
            self._circuit.capacitors += (first, second, value * copies)

    def _multiplier(self, options: dict[str, str], statement: Statement) -> float:
        if not (copies := self._scope.number(options.pop("m", "1"), statement)) > 0:
            raise fault(statement, "has a multiplier m that is not positive. Correct it.")
        return copies

    def _independent(self, statement: Statement) -> None:
        """Its waveform does not matter: it is an input, or else a short or an open circuit."""
        name, first, second, *rest = self._words(statement, 3)
        idle = _WAVEFORM_OPTIONS | {"r"} if "pwl" in rest else _WAVEFORM_OPTIONS
        assigned = {word for word, after in itertools.pairwise(rest) if after == "="}
        _refuse_parameters(statement, (assigned - idle) | (_SOURCE_IMPEDANCES & set(rest)))
        nodes = self.node(first), self.node(second)
        if name[0] == "v":
            self._branches[name] = self._circuit.branch(*nodes)
        if self._outermost:
            shown = words_of(statement[0])[0]
            self._flattener.sources.append(Source(shown, nodes, self._branches.get(name)))

    def _controlled(self, statement: Statement) -> None:
        name, first, second, *rest = self._words(statement, 4)
        kind, nodes = name[0], (self.node(first), self.node(second))
        width, count, copies = 1 if kind in "fh" else 2, 1, self._copies
        if rest[0] == _KEYWORDS[kind] and len(rest) > width + 1:
            rest = rest[1:]
        if rest[-3:-1] == ["m", "="] and kind in "fg":
            copies, rest = copies * self._multiplier({"m": rest[-1]}, statement), rest[:-3]
        polynomial = rest[:1] == ["poly"] and "".join(rest[1:2]).isdecimal()
        if polynomial:
            count, rest = int(rest[1][:6]), rest[2:]
        controls, values = rest[: width * count], rest[width * count :]
        behavioural = {"=", "value", "table", "laplace", "freq"} & set(rest)
        gains = [] if behavioural else [self._scope.number(word, statement) for word in values]
        if polynomial and (count, len(gains)) != (1, 1):  # The first coefficient is a constant.
            gains = (gains[1:] + [0.0] * count)[:count] if not any(gains[1 + count :]) else []
        if len(gains) != count or len(controls) != width * count:
            shown = statement[0].split()[0][:40]
            raise fault(
                statement,
                f"has {shown}, which is not linear with a constant gain, or is written as a "
                "formula. Give its controls and its small-signal gain.",
            )
        if kind == "e":
            self._branches[name] = self._circuit.branch(*nodes)
        for k, gain in enumerate(gains):
            gain *= copies if kind in "fg" else 1.0
            if width == 2:
                control = Control(
                    gain, (self.node(controls[2 * k]), self.node(controls[2 * k + 1]))
                )
            else:
                control = Control(gain / self._copies, branch=self._branch(controls[k], statement))
            if kind in "eh":
                self._circuit.voltages.append((self._branches[name], control))
            else:
                self._circuit.currents.append((*nodes, control))

    def _coupling(self, statement: Statement) -> None:
        _, *names, word = self._words(statement, 4)
        k, branches = (
            self._scope.number(word, statement),
            [self._branch(x, statement) for x in names],
        )
        henries = {branch: self._circuit.branches[3 * branch + 2] for branch in branches}
        inductors = all(name[0] == "l" for name in names) and min(henries.values()) >= 0
        if not (inductors and abs(k) <= 1 and len(henries) == len(names)):
            raise fault(statement, "must couple distinct inductors, by a factor from -1 to 1.")
        for a, b in itertools.combinations(branches, 2):
            self._circuit.couplings.append((a, b, k * math.sqrt(henries[a] * henries[b])))

    def _branch(self, name: str, statement: Statement) -> int:
        if name not in self._branches:
            raise fault(
                statement,
                f"refers to {name[:40]}, which is no inductor or voltage source beside it.",
            )
        return self._branches[name]

    def _subcircuit(self, statement: Statement) -> None:
        inner, nodes, options = _called(self._definition, statement)
        copies = 1.0 if "m" in inner.parameters else self._multiplier(options, statement)
        given = {name: self._scope.number(text, statement) for name, text in options.items()}
        pins: dict[str, int] = {}
        for pin, name in zip(inner.pins, nodes):
            if pins.setdefault(pin.lower(), self.node(name)) != self.node(name):
                raise fault(inner.start, f"lists the pin {pin} twice. Rename one.")
            if pin.lower() in GROUND and self.node(name):
                interpreted(f"The pin {pin} of {inner.name} is the ground, whatever it is tied to.")
        scope = Scope(inner, self._scope, given)
        _Instance(self._flattener, inner, scope, pins, self._copies * copies).add_elements()
        for name in sorted(options.keys() - inner.parameters.keys() - scope.used):
            interpreted(f"{inner.name} has no parameter {name[:40]}, so that value is not used.")


def _refuse_parameters(statement: Statement, names: set[str]) -> None:
    if names:
        raise fault(
            statement,
            f"gives {statement[0].split()[0][:40]} the parameter {min(names)[:40]}, which is not "
            "read. Work it into the circuit.",
        )


def _quick_number(word: str, known: dict[str, float]) -> float | None:
    try:
        value: float | None = float(word) if "_" not in word and word.isascii() else None
    except ValueError:
        if (value := number(word)) is not None and len(known) < MOST_REMEMBERED:
            known[word] = value
    return value if value is not None and math.isfinite(value) else None
