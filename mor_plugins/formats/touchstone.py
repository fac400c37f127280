"""Touchstone files, versions 1.0 to 2.1."""

import re
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, Array, scattering_samples
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import ResponseFormat, current_driven
from mor_plugins.formats.text import read_lines
from mor_plugins.formats.touchstone_ports import (
    impedance_comments,
    references,
    single_ended,
    solver_impedances,
)
from mor_plugins.formats.touchstone_text import Document, Options, Records, parse_document, records

_SUFFIX = re.compile(r"\.[sgyzh](\d+)p", re.IGNORECASE)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


class Touchstone(ResponseFormat):
    """S, Y, Z, H or G parameters, in ohms and siemens, with their reference impedances."""

    name = "touchstone"
    suffixes = (".ts", ".s2p")
    max_bytes = MAX_TEXT_BYTES

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return path.suffix.lower() == ".ts" or bool(_SUFFIX.fullmatch(path.suffix))

    def read(self, path: Path) -> mor.System:
        texts, named = read_lines(path), _SUFFIX.fullmatch(path.suffix)
        document = parse_document(texts, int(named[1]) if named else None)
        if (options := document.options) is None:
            raise mor.InputError(
                "It has no option line, so its units are unknown. Add one, as in # GHz S MA R 50."
            )
        kind, count = options.kind.upper(), document.ports
        layout = document.choice("matrix format", ("full", "lower", "upper"))
        rows = records(document, count**2 if layout == "full" else count * (count + 1) // 2)
        hertz, entries = _entries(rows, options)
        values, reference = _matrices(document, entries, layout), references(document, options)
        if kind in "HG" and count != 2:
            raise options.line.error(f"gives {kind} parameters, which need two ports. Check it.")
        if order := document.keywords.get("mixed mode order"):
            values = single_ended(values, kind, order, reference)
            if impedance_comments(texts, len(hertz)):
                interpreted("The Port Impedance comments are not used for mixed-mode data.")
        elif kind != "S" and not document.version_2:
            values = _in_ohms_and_siemens(values, kind, reference)
        elif kind == "S" and (solved := solver_impedances(texts, rows.starts, reference)):
            data = scattering_samples(hertz, values, *solved)
            return mor.Samples(data.frequencies, data.values, ports=self.ports(data.ports, count))
        ports = self.ports(mor.Ports(kind, tuple(reference.tolist())), count)
        return mor.Samples(2 * np.pi * hertz, values, ports=ports)

    def check(self, system: mor.System, path: Path) -> None:
        self.network_ports(system)
        if (found := _SUFFIX.fullmatch(path.suffix)) and int(found[1]) != system.inputs:
            raise mor.InputError(
                f"The model has {system.inputs} port(s). Name the file .s{system.inputs}p."
            )

    def write(self, system: mor.System, path: Path) -> None:
        ports, data, n = self.network_ports(system), self.sampled(system).distinct(), system.inputs
        old = ports.kind == "S" and len(set(ports.reference)) == 1 and path.suffix.lower() != ".ts"
        lines = [f"# Hz {ports.kind} RI R {ports.reference[0]!r}"]
        if not old:
            lines = ["[Version] 2.0", *lines, f"[Number of Ports] {n}"]
            lines += ["[Two-Port Data Order] 21_12"] * (n == 2)
            lines += [f"[Number of Frequencies] {len(data.frequencies)}"]
            lines += ["[Reference] " + " ".join(map(repr, ports.reference)), "[Network Data]"]
        for w, G in zip(data.frequencies.tolist(), data.values):
            rows = (
                [G.T.ravel()] if n == 2 else [row[k : k + 4] for row in G for k in range(0, n, 4)]
            )
            texts = (" ".join(f"{v.real!r} {v.imag!r}" for v in row.tolist()) for row in rows)
            lines.append(f"{w / (2 * np.pi)!r} " + "\n  ".join(texts))
        path.write_text("\n".join([*lines, *["[End]"] * (not old), ""]), encoding="ascii")


def _entries(rows: Records, options: Options) -> tuple[Array, Array]:
    """The frequencies in Hz, and the complex entries at each in the file's order."""
    first, second = rows.values[:, 1::2], rows.values[:, 2::2]
    with np.errstate(all="ignore"):
        hertz = rows.values[:, 0] * _HERTZ[options.unit]
        size = 10 ** (first / 20) if options.pairs == "db" else first
        polar = options.pairs != "ri"
        entries = size * np.exp(1j * second * np.pi / 180) if polar else first + 1j * second
        finite = np.isfinite(2 * np.pi * hertz) & np.isfinite(entries).all(axis=1)
    if not finite.all():
        raise rows.starts[np.argmin(finite)].error("starts a row that is not finite. Correct it.")
    return hertz, entries


def _matrices(document: Document, entries: Array, layout: str) -> Array:
    count = document.ports
    if layout != "full":
        rows, columns = np.tril_indices(count) if layout == "lower" else np.triu_indices(count)
        values = np.empty((len(entries), count, count), complex)
        values[:, rows, columns] = values[:, columns, rows] = entries
        return values
    values = entries.reshape(-1, count, count)
    if count != 2 or document.choice("two port data order", ("21_12", "12_21")) == "12_21":
        return values
    unstated = document.version_2 and "two port data order" not in document.keywords
    if unstated and np.any(values[:, 0, 1] != values[:, 1, 0]):
        interpreted("The file has no [Two-Port Data Order]. It is read as 21_12, as in version 1.")
    return values.swapaxes(1, 2)


def _in_ohms_and_siemens(values: Array, kind: str, reference: Array) -> Array:
    """Version 1 divides each voltage by the root of its reference, and multiplies each current."""
    if len(set(reference.tolist())) > 1:
        interpreted(f"Each {kind} entry is taken as normalised by the references of its two ports.")
    root = reference ** (np.array(current_driven(kind, len(reference))) - 0.5)
    return np.asarray(root[:, None] * values * root)
