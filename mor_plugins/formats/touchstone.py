"""Touchstone files, versions 1 and 2."""

import io
import re
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import MAX_PORTS, MAX_TEXT_BYTES, scattering_samples
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import ResponseFormat
from mor_plugins.formats.text import read_lines

_SUFFIX = re.compile(r"\.[sgyzh](\d+)p", re.IGNORECASE)
_CHOICES = (("hz", "khz", "mhz", "ghz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))


class Touchstone(ResponseFormat):
    """S, Y, Z, H or G parameters, in ohms and siemens, with their reference impedances."""

    name = "touchstone"
    suffixes = (".ts", ".s2p")
    max_bytes = MAX_TEXT_BYTES

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return path.suffix.lower() == ".ts" or bool(_SUFFIX.fullmatch(path.suffix))

    def read(self, path: Path) -> mor.System:
        # The parser is used directly, because `skrf.Network` first tries to unpickle a file.
        from skrf.io.touchstone import Touchstone as Parser

        lines, kind = _normalised(read_lines(path), path)
        source = io.StringIO("\n".join(lines))
        source.name = path.name
        parsed = Parser(source)
        if not len(parsed.f):
            raise mor.InputError(
                "It has a header, but no data rows. Export it again with the data."
            )
        if parsed.frequency_nb not in (None, len(parsed.f)):
            raise mor.InputError(
                f"It declares {parsed.frequency_nb} frequencies and holds {len(parsed.f)}. "
                "It may be cut short; export it again."
            )
        if parsed.noise is not None:
            if parsed.noise.shape[1] != 5:
                raise mor.InputError(
                    "Its frequencies fall at some row, which in this format starts the noise data. "
                    "Sort the rows by frequency."
                )
            interpreted("The noise parameters in the file are not used.")
        if parsed.version == "1.0":
            _check_rows(lines, len(parsed.f) + (0 if parsed.noise is None else len(parsed.noise)))
        data = scattering_samples(parsed.f, parsed.s, parsed.z0, parsed.s_def)
        assert data.ports is not None
        ports, values = mor.Ports(kind, data.ports.reference), data.values
        if parsed.version == "1.0" and kind != "S":
            # Version 1 stores values normalised by the reference; a current counts as V / R.
            driven = np.array(current_driven(kind, len(ports.reference)))
            root = np.array(ports.reference) ** (driven - 0.5)
            values = root[:, None] * values * root
        return mor.Samples(data.frequencies, values, ports=self.ports(ports, len(ports.reference)))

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


def current_driven(kind: str, count: int) -> list[bool]:
    """For each port, whether its input is a current and its output a voltage."""
    if kind in "HG" and count != 2:
        raise mor.InputError(
            f"{kind} parameters are defined for two ports, not {count}. Check the type."
        )
    return {"Z": [True] * count, "H": [True, False], "G": [False, True]}.get(kind, [False] * count)


def _check_rows(lines: list[str], count: int) -> None:
    """Values come in pairs, so exactly the lines with an odd count of numbers start a frequency."""
    rows = (line.partition("!")[0].split() for line in lines)
    if (starts := sum(len(row) % 2 for row in rows if row and row[0][0] not in "#[")) != count:
        raise mor.InputError(
            f"It has {starts} rows with a frequency, but numbers for {count}. Check that the "
            "name, as in .s2p, gives the right number of ports."
        )


def _normalised(lines: list[str], path: Path) -> tuple[list[str], str]:
    """The file in the form that scikit-rf reads rightly, and its parameter type.

    That parser wants the option line in one order, converts everything to S (wrongly for version 1
    Y, H and G), and mixes up triangular two-port data. So it is told that the data is S.
    """
    kind, options_seen, result = "S", False, []
    triangular = any(
        re.match(r"\s*\[matrix format\]\s*(lower|upper)", line, re.I) for line in lines
    )
    declared = [found[1]] if (found := _SUFFIX.fullmatch(path.suffix)) else []
    for line in lines:
        words = line.partition("!")[0].strip().lower()
        if words.startswith("#"):
            if options_seen:
                continue
            options_seen, (line, kind) = True, _option_line(words[1:].split())
        elif words.startswith("[number of ports]"):
            declared.append(words.partition("]")[2])
            line += "\n[Two-Port Data Order] 12_21" * triangular
        elif words.startswith("[two-port data order]") and triangular:
            continue
        result.append(line)
    if not options_seen:
        raise mor.InputError(
            "It has no option line, so its units are unknown. Add one, as in # GHz S MA R 50."
        )
    for count in map(int, declared):
        if not 0 < count <= MAX_PORTS:
            raise mor.InputError(
                f"It declares {count} ports, and the limit is {MAX_PORTS}. Export fewer."
            )
    return result, kind


def _option_line(words: list[str]) -> tuple[str, str]:
    chosen, resistance = ["ghz", "s", "ma"], "50"
    while words:
        word = words.pop(0)
        place = next((k for k, choices in enumerate(_CHOICES) if word in choices), None)
        if word == "r" and words:
            resistance = words.pop(0)
        elif place is None:
            raise mor.InputError(f"Its option line holds {word!r}. Write it as in # GHz S MA R 50.")
        else:
            chosen[place] = word
    return f"# {chosen[0]} s {chosen[2]} r {resistance}", chosen[1].upper()
