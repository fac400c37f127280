"""One net of a SPEF file (IEEE 1481) as a network."""

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, unknown_name
from mor_plugins.formats.circuits.circuit import Circuit
from mor_plugins.formats.circuits.nodal import network
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import CircuitFormat
from mor_plugins.formats.text import NUMBER, Line, read_lines

LISTED = 8
TOTAL_DIGITS = 0.01
"""A notice says if a net's capacitors miss its stated total by this share."""
_UNITS = {
    "*C_UNIT": {"F": 1.0, "UF": 1e-6, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15},
    "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3},
    "*L_UNIT": {"HENRY": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
}
_SECTIONS = {"*CAP": "*C_UNIT", "*RES": "*R_UNIT", "*INDUC": "*L_UNIT"}
_NETS = ("*D_NET", "*R_NET", "*D_PNET", "*R_PNET")
_INDEX = re.compile(r"\*[0-9]+")
_CORNERS = ("min", "typ", "max")


@dataclasses.dataclass
class _Header:
    units: dict[str, float] = dataclasses.field(default_factory=dict)
    names: dict[str, str] = dataclasses.field(default_factory=dict)
    delimiter: str = ":"
    nets: dict[str, list[Line]] = dataclasses.field(default_factory=dict)
    """The lines of each, by its name as it is spelled in the file."""

    def spelled(self, word: str) -> str:
        """With the name in place of its index."""
        return _INDEX.sub(lambda index: self.names.get(index[0], index[0]), word)


class Spef(CircuitFormat):
    """One net of extracted parasitics. Its pins are the ports, and its coupling is grounded."""

    name = "spef"
    suffixes = (".spef",)
    max_bytes = MAX_TEXT_BYTES
    net: str | None = mor.option(None, "Its name, with or without escapes.")
    corner: Literal["min", "typ", "max"] = mor.option("typ", "Which of three values to take.")

    def read(self, path: Path) -> mor.System:
        header = _scanned(read_lines(path))
        name = self._chosen(header)
        first, *body = header.nets[name]
        if not first.text.startswith("*D_"):
            raise first.error("begins a net that is reduced already. Extract it as a *D_NET.")
        if not body or body.pop().text != "*END":
            raise first.error(
                "begins a net that has no *END. The file is cut short; copy it again."
            )
        pins, elements = self._parts(header, body)
        if not pins:
            raise first.error("begins a net without pins, so it has no ports. Choose another.")
        wires = [ends for kind, ends, _, _ in elements if kind != "*CAP"]
        own = [*pins, *(node for ends in wires for node in ends)]
        own += [ends[0] for _, ends, _, _ in elements if len(ends) == 1]
        own += [
            x
            for _, ends, _, _ in elements
            for x in ends
            if x.rpartition(header.delimiter)[0] == name
            and x.rpartition(header.delimiter)[2].isdigit()
        ]
        nodes = {node: k for k, node in enumerate(dict.fromkeys(own), 1)}
        circuit, total, grounded = Circuit(len(nodes) + 1), 0.0, 0
        lists = {"*CAP": circuit.capacitors, "*RES": circuit.resistors, "*INDUC": circuit.branches}
        for kind, ends, value, line in elements:
            a, b = (*(nodes.get(node, 0) for node in ends), 0)[:2]
            if not (a or b):
                raise line.error("has a capacitor that does not touch this net. Correct it.")
            lists[kind] += (a, b, value)
            total += value * (kind == "*CAP")
            grounded += len(ends) == 2 and not (a and b)
        self._tell(header, first, total, grounded)
        ports = self.circuit_ports(len(pins), _plain(name))
        labels = [_plain(pin) for pin in pins]
        return network(circuit, [nodes[pin] for pin in pins], ports).with_names(labels, labels)

    def _chosen(self, header: _Header) -> str:
        if self.net is None:
            if len(header.nets) == 1:
                return next(iter(header.nets))
            sizes = {
                name: sum(x.text[0].isdigit() for x in lines) for name, lines in header.nets.items()
            }
            largest = sorted(sizes, key=lambda name: -sizes[name])[:LISTED]
            listed = ", ".join(f"{_plain(name)} ({sizes[name]})" for name in largest)
            raise mor.InputError(
                f"It holds {len(sizes)} nets. The largest, with their numbers of elements, are "
                f"{listed}. Choose one, as in --read 'net={_plain(largest[0])}'."
            )
        wanted = header.spelled(self.net)
        found = [name for name in header.nets if _plain(name) == _plain(wanted)]
        if wanted in found or len(found) == 1:
            return wanted if wanted in found else found[0]
        raise unknown_name("net", self.net, found or [_plain(name) for name in header.nets])

    def _parts(
        self, header: _Header, body: list[Line]
    ) -> tuple[list[str], list[tuple[str, list[str], float, Line]]]:
        """The pins; and each element's section, nodes, value and line."""
        pins, elements, section = [], [], ""
        for line in body:
            key, *words = line.text.split()
            if key in (*_SECTIONS, "*CONN", "*V"):
                section = key
            elif section == "*CONN" and key[0] == "*":
                pins += [header.spelled(word) for word in words[:1] if key in ("*P", "*I")]
            else:
                words = words[: words.index("*SC")] if "*SC" in words else words
                counts = (2, 3) if section == "*CAP" else (3,)
                if section not in _SECTIONS or len(words) not in counts or not key.isdigit():
                    raise line.error("is no pin, capacitor, resistor or inductor. Correct it.")
                value = self._value(words[-1], line) * _unit(header, _SECTIONS[section])
                elements.append((section, [header.spelled(x) for x in words[:-1]], value, line))
        return list(dict.fromkeys(pins)), elements

    def _value(self, word: str, line: Line) -> float:
        corners = word.split(":")
        if len(corners) in (1, 3) and all(map(NUMBER.fullmatch, corners)):
            chosen = corners[_CORNERS.index(self.corner) % len(corners)]
            if math.isfinite(value := float(chosen.lower().replace("d", "e"))):
                return value
        raise line.error(f"holds {word[:40]!r} where a value belongs. Correct it.")

    def _tell(self, header: _Header, first: Line, total: float, grounded: int) -> None:
        if grounded:
            interpreted(f"{grounded} coupling capacitor(s) to other nets were grounded.")
        stated = self._value("".join(first.text.split()[2:3]), first) * _unit(header, "*C_UNIT")
        if total and abs(stated - total) > TOTAL_DIGITS * abs(total):
            interpreted(
                f"The net's capacitors add up to {total:.4g} F, and its header says {stated:.4g} "
                "F. The loads of the pins are not part of the model."
            )


def _plain(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name)


def _unit(header: _Header, key: str) -> float:
    if key not in header.units:
        raise mor.InputError(f"Its header has no {key}. Export it again.")
    return header.units[key]


def _scanned(texts: list[str]) -> _Header:
    header, net, mapping = _Header(), None, False
    for line in _statements(texts):
        if net is not None and not line.text.startswith(_NETS):
            net.append(line)
            net = None if line.text == "*END" else net
            continue
        key, *words = line.text.split()
        if key in _NETS and words:
            net = header.nets[header.spelled(words[0])] = [line]
        elif key in _UNITS:
            factor = _UNITS[key].get("".join(words[1:]).upper())
            if (
                factor is None
                or not re.fullmatch(r"[0-9.]*[1-9][0-9.]*(e[-+]?\d\d?)?", words[0], re.I)
                or words[0].count(".") > 1
            ):
                raise line.error(f"must give a number and one of {', '.join(_UNITS[key])}.")
            header.units[key] = float(words[0]) * factor
        elif key == "*DELIMITER" and words:
            header.delimiter = words[0]
        elif mapping and _INDEX.fullmatch(key) and words:
            header.names[key] = words[0]
        else:
            mapping = key == "*NAME_MAP"
    if not header.nets:
        raise mor.InputError("It holds no net. Export the parasitics again, as SPEF.")
    return header


def _statements(texts: list[str]) -> Iterator[Line]:
    commented = False
    for number, text in enumerate(texts, 1):
        if commented:
            _, end, text = text.partition("*/")
            commented = not end
        if "/" in text:
            text = re.sub(r"(?<!\S)(?://.*|/\*.*?\*/)", " ", text)
            text, *opened = re.split(r"(?<!\S)/\*", text, maxsplit=1)
            commented = bool(opened)
        if text := text.strip():
            yield Line(number, text)
