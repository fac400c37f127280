"""Frequency responses in CSV, TSV and instrument exports."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, Array, parse, radians_per_second
from mor_plugins.formats.cells import Block, numeric_block
from mor_plugins.formats.columns import Column, classify
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.parametric import is_sweep, read_sweep
from mor_plugins.formats.response import ResponseFormat
from mor_plugins.formats.text import read_lines

FORMAT_VERSION = 1
_PARTNERS = {"real": "imag", "magnitude": "phase"}


class Table(ResponseFormat):
    """A frequency column, and two columns for each channel. Units come from the header or options.

    Channels named like S21 or G_2_1 form a matrix; any others are the outputs of one input.
    """

    name = "table"
    suffixes = (".csv", ".tsv", ".txt", ".dat")
    max_bytes = MAX_TEXT_BYTES
    unit: str | None = mor.option(None, "The frequency unit: Hz, kHz, MHz, GHz, THz or rad/s.")
    magnitude: Literal["linear", "dB"] | None = mor.option(None, "The scale of the magnitudes.")
    phase: Literal["deg", "rad"] | None = mor.option(None, "The unit of the phases.")
    columns: tuple[str, ...] = mor.option(
        (), "Names in place of the header, as in frequency,real,imag."
    )
    decimal: Literal[".", ","] | None = mor.option(
        None, "The decimal mark, if the file leaves it open."
    )
    step: int | None = mor.option(
        None, "Which step of an LTspice sweep, counted from 1.", minimum=1
    )
    params: tuple[str, ...] = mor.option((), "The columns that hold parameters.")

    def read(self, path: Path) -> mor.System:
        lines = read_lines(path)
        if is_sweep(lines):
            return read_sweep(path, lines, self.params)
        block = numeric_block(lines, self.decimal, self.step)
        if block.text_columns:
            interpreted(f"Column(s) {str(block.text_columns)[1:-1]} hold text, and are not used.")
        columns = self._columns(block)
        (frequency,) = (k for k, column in enumerate(columns) if column.role == "frequency")
        unit = self._unit(columns[frequency], self.unit, "unit", "unit=Hz or unit=rad/s")
        w = block.values[:, frequency] * radians_per_second(unit)
        values, stated = _arranged(self._channels(columns, block))
        dt, stated = _metadata(block.preamble, stated)
        ports = self.ports(stated, values.shape[2])
        others = {c.name: block.values[:, k] for k, c in enumerate(columns) if c.role is None}
        varying = [name for name, column in others.items() if np.ptp(column) > 0]
        sweeps = len(np.unique(w)) <= len(w) / 2 and all(
            len(np.unique(others[n])) <= len(w) / 2 for n in varying
        )
        names = self.params or (varying if sweeps else ())
        if unused := [name for name in others if name not in names]:
            interpreted(f"The column(s) {', '.join(map(repr, unused))} are not used.")
        if not names:
            return mor.Samples(w, values, dt, ports=ports)
        parameters = {name: others[name] for name in names}
        return mor.ParametricSamples.from_rows(parameters, w, values, dt, ports)

    def check(self, system: mor.System, path: Path) -> None:
        if system.parameters:
            raise mor.InputError(
                "A table holds one response. Evaluate the model first, or save as .npz."
            )

    def write(self, system: mor.System, path: Path) -> None:
        data, ports = self.sampled(system), self.ports(system.ports, system.inputs)
        lines = [f"# morkit_format: {FORMAT_VERSION}"] + [f"# dt: {data.dt!r}"] * bool(data.dt)
        lines += [f"# parameter_type: {ports.kind if ports else 'none'}"]
        if ports and ports.reference:
            lines.append("# reference: " + "/".join(map(repr, ports.reference)))
        if ports and ports.waves != "power":
            lines.append(f"# wave_definition: {ports.waves}")
        letter = ports.kind if ports else "G"
        entries = (f"{letter}_{i + 1}_{j + 1}" for i, j in np.ndindex(data.shape))
        names = [f"{entry}_{part}" for entry in entries for part in ("real", "imag")]
        numbers = np.ascontiguousarray(data.values).reshape(len(data.values), -1).view(float)
        rows = np.column_stack([data.frequencies / (2 * np.pi), numbers]).tolist()
        delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
        lines.append(delimiter.join(["frequency_hz", *names]))
        lines += [delimiter.join(map(repr, row)) for row in rows]
        path.write_text("\n".join([*lines, ""]), encoding="ascii")

    def _columns(self, block: Block) -> list[Column]:
        names, width = list(self.columns) or block.names, block.values.shape[1]
        if missing := [name for name in self.params if name not in names]:
            raise mor.InputError(
                f"It has no column {missing[0]!r}. Its columns are {', '.join(names)}."
            )
        columns = [Column(name, None) if name in self.params else classify(name) for name in names]
        if not any(column.role == "frequency" for column in columns):
            columns = [
                c._replace(role="frequency") if c.name.strip() in ("f", "F", "w") else c
                for c in columns
            ]
        if len(columns) != width or sum(column.role == "frequency" for column in columns) != 1:
            raise mor.InputError(
                f"Its {width} columns are named {names or 'nothing'}, which does not single "
                "out the frequency. Name them with the option columns, as in "
                "--read columns=frequency,real,imag."
            )
        return columns

    def _channels(self, columns: list[Column], block: Block) -> list[tuple[Column, Array]]:
        channels: list[tuple[Column, Array]] = []
        unused = {k for k, c in enumerate(columns) if c.role not in (None, "frequency")}
        for role, partner in _PARTNERS.items():
            if role == "magnitude" and channels:
                break
            firsts = [k for k, c in enumerate(columns) if c.role == role]
            seconds = [k for k, c in enumerate(columns) if c.role == partner]
            by_name = {columns[k].channel: k for k in seconds}
            same_names = by_name.keys() == {columns[k].channel for k in firsts}
            if same_names and len(by_name) == len(seconds):
                seconds = [by_name[columns[k].channel] for k in firsts]
            elif [columns[k].entry for k in firsts] != [columns[k].entry for k in seconds]:
                break
            for a, b in zip(firsts, seconds):
                x, y = block.values[:, a], block.values[:, b]
                first, second = columns[a], columns[b]
                value = x + 1j * y if role == "real" else self._polar(first, second, x, y, block)
                channels.append((first, value))
                unused -= {a, b}
        if not channels:
            raise mor.InputError(
                f"Its columns, {[c.name for c in columns]}, do not pair up as real and "
                "imaginary parts or as magnitudes and phases. Name them with the option "
                "columns, as in --read columns=frequency,magnitude,phase."
            )
        if unused:
            names = ", ".join(repr(columns[k].name) for k in sorted(unused))
            interpreted(f"The column(s) {names} are not used.")
        return channels

    def _polar(self, size: Column, angle: Column, x: Array, y: Array, block: Block) -> Array:
        hinted = any(re.search(r"(?<![a-z])db\b", line, re.I) for line in block.preamble)
        unmarked = not (size.unit or self.magnitude or hinted)
        if unmarked and size.plainly_a_magnitude and x.min() >= 0:
            interpreted(f"The column {size.name!r} names no unit, so it is read as |G|, not as dB.")
            size = size._replace(unit="linear")
        scale = self._unit(size, self.magnitude, "magnitude", "magnitude=dB or magnitude=linear")
        in_db = scale == "dB"
        degrees = self._unit(angle, self.phase, "phase", "phase=deg or phase=rad") == "deg"
        if x.min() < 0 and not in_db:
            raise mor.InputError(
                f"The column {size.name!r} is negative in places. If it is in dB, name it so."
            )
        if x.max() > 6000 and in_db:
            raise mor.InputError(
                f"The column {size.name!r} reaches {x.max():g} dB. Check its unit."
            )
        gain = 10 ** (x / 20) if in_db else x
        return np.asarray(gain * np.exp(1j * (np.radians(y) if degrees else y)))

    def _unit(self, column: Column, given: str | None, name: str, example: str) -> str:
        if given and column.unit and given.lower() != column.unit.lower():
            interpreted(
                f"The column {column.name!r} is read in {given}, as asked, against its own name."
            )
        if (unit := given or column.unit) is None:
            raise mor.InputError(
                f"The column {column.name!r} does not say its unit. Give the option {name}, as in "
                f"--read {example}."
            )
        return unit


def _arranged(channels: list[tuple[Column, Array]]) -> tuple[Array, mor.Ports | None]:
    """The channels as a matrix if their names fill one, and else as a column."""
    entries = [entry for column, _ in channels if (entry := column.entry)]
    letters = {letter for letter, _, _ in entries}
    ports = mor.Ports("S") if letters == {"S"} and len(entries) == len(channels) else None
    rows, columns = (sorted({entry[axis] for entry in entries}) for axis in (1, 2))
    if len(letters) != 1 or not len(set(entries)) == len(channels) == len(rows) * len(columns):
        if len(channels) > 1:
            names = ", ".join(repr(column.channel or column.name) for column, _ in channels)
            interpreted(
                f"The channels {names} are read as the outputs of one input, in that order."
            )
        return np.stack([values for _, values in channels], axis=1)[:, :, None], ports
    matrix = np.zeros((len(channels[0][1]), len(rows), len(columns)), complex)
    for (_, i, j), (_, values) in zip(entries, channels):
        matrix[:, rows.index(i), columns.index(j)] = values
    return matrix, mor.Ports(entries[0][0]) if letters <= {"Y", "Z"} and rows == columns else ports


def _metadata(
    preamble: list[str], stated: mor.Ports | None
) -> tuple[float | None, mor.Ports | None]:
    """What `write` records above the header."""
    matches = (re.match(r'\W*# (\w+): ([^\s,;"]+)', line) for line in preamble)
    found = {match[1]: match[2] for match in matches if match}
    if "morkit_format" not in found:
        return None, stated
    if parse("morkit_format", found["morkit_format"], int) > FORMAT_VERSION:
        raise mor.InputError(f"It has format version {found['morkit_format']}. Upgrade morkit.")
    kind, reference = found.get("parameter_type", "none"), found.get("reference", "")
    references, waves = filter(None, reference.split("/")), found.get("wave_definition", "power")
    ports = None if kind == "none" else mor.Ports(kind, tuple(references), waves)
    return parse("dt", found.get("dt"), float | None), ports
