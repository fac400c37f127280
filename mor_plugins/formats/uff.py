"""Frequency responses in datasets 58 and 58b of a universal file."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, Array, items_of, position
from mor_plugins.formats.fe.fortran import integer, real
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line

RESPONSE_FUNCTION, FREQUENCY, UNKNOWN = 4, 18, 0
HEADER_LINES, LISTED = 11, 8
SAME_FREQUENCY = 2e-5
"""The share to which the file holds a frequency."""
_COMPLEX = {5: 4, 6: 8}
"""The ordinate types that hold a phase, with the bytes of a number."""
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|\S+", re.I | re.A)
_DELIMITER = re.compile(rb"^ *-1 *\r?$", re.M)


class _Function(NamedTuple):
    response: tuple[int, int]
    reference: tuple[int, int]
    """A node and a direction, which is negative against its axis."""
    hertz: Array
    values: Array
    line: Line
    quantity: str
    """The code of what responds, such as 8 for a displacement and 12 for an acceleration."""


class Uff(mor.FileFormat):
    """Measured frequency responses, as a matrix by response and reference, named NODE.DIRECTION."""

    name = "uff"
    suffixes = (".uff", ".unv", ".uff58", ".uf")
    max_bytes = MAX_TEXT_BYTES
    inputs: Any = mor.option(None, "The references to read; it is the flag --inputs.")
    outputs: Any = mor.option(None, "The responses to read; it is the flag --outputs.")
    repeat: int | None = mor.option(
        None, "Which to take of the pairs that were measured several times, from 1.", minimum=1
    )

    def read(self, path: Path) -> mor.System:
        pairs: dict[tuple[str, str], list[_Function]] = {}
        for function in _Reader(path.read_bytes()).functions():
            pairs.setdefault((_name(function.response), _name(function.reference)), []).append(
                function
            )
        if not pairs:
            raise mor.InputError(
                "It holds no frequency response: no dataset 58 of function type 4. Export those."
            )
        rows = _chosen("response", self.outputs, [response for response, _ in pairs])
        columns = _chosen("reference", self.inputs, [reference for _, reference in pairs])
        wanted = set(rows), set(columns)
        present = sum(r in wanted[0] and c in wanted[1] for r, c in pairs)
        if count := len(wanted[0]) * len(wanted[1]) - present:
            absent = (f"{c} to {r}" for r in rows for c in columns if (r, c) not in pairs)
            raise mor.InputError(
                f"{count} pair(s) of reference and response are missing, such as "
                f"{', '.join(itertools.islice(absent, LISTED))}. Choose a part that is whole, with "
                "--inputs and --outputs."
            )
        table = [[self._one_of(pairs[r, c]) for c in columns] for r in rows]
        hertz = table[0][0].hertz
        for function in (function for row in table for function in row):
            if len(function.hertz) != len(hertz) or not np.allclose(
                function.hertz, hertz, SAME_FREQUENCY, 0
            ):
                raise function.line.error(
                    "begins a response on other frequencies than the first. Export all on one "
                    "grid, or choose some with --inputs and --outputs."
                )
        if len(quantities := {x.quantity for row in table for x in row}) > 1:
            interpreted(
                f"The responses are of different types ({', '.join(sorted(quantities))}), so their "
                "units differ and the largest sets the error. Choose alike ones with --outputs."
            )
        signs = np.array(
            [
                [np.prod(np.copysign(1, [x.response[1], x.reference[1]])) for x in row]
                for row in table
            ]
        )
        if any(min(x.response[1], x.reference[1]) < 0 for row in table for x in row):
            interpreted("Signals that were measured against an axis were turned to lie along it.")
        values = signs * np.array([[x.values for x in row] for row in table]).transpose(2, 0, 1)
        return mor.Samples(2 * np.pi * hertz, values, input_names=columns, output_names=rows)

    def _one_of(self, functions: list[_Function]) -> _Function:
        if len(functions) == 1:
            return functions[0]
        if self.repeat is None or self.repeat > len(functions):
            first = functions[0]
            raise functions[1].line.error(
                f"begins another of {len(functions)} responses from {_name(first.reference)} to "
                f"{_name(first.response)}. Choose one, as in --read repeat=1."
            )
        return functions[self.repeat - 1]


def _name(point: tuple[int, int]) -> str:
    return f"{point[0]}.{abs(point[1])}"


def _chosen(noun: str, choice: Any, every: list[str]) -> list[str]:
    names = list(dict.fromkeys(every))
    if choice is None:
        return names
    return [names[position(noun, item, names, len(names))] for item in items_of(choice)]


class _Reader:
    """Binary data may hold any bytes, so the file is not split into lines beforehand."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._number = data.removeprefix(b"\xef\xbb\xbf"), 0, 0

    def functions(self) -> Iterator[_Function]:
        others = 0
        while found := _DELIMITER.search(self._data, self._at):
            self._skip_to(found.start())
            self._line()
            start = self._line()
            kind = "".join(start.text.lower().split()[:1])
            header = [self._line() for _ in range(HEADER_LINES * (kind in ("58", "58b")))]
            binary = self._binary(start) if kind == "58b" else None
            first, text = self._number + 1, self._rest(start)
            if header and integer(header[5].text[:5], header[5]) == RESPONSE_FUNCTION:
                yield _function(start, header, binary, text, first)
            else:
                others += bool(header)
        if self._data[self._at :].strip(b" \t\r\n\x1a\0"):
            raise Line(self._number + 1, "").error("is outside any dataset. Export it again.")
        if others:
            interpreted(f"{others} function(s) that are no frequency responses were skipped.")

    def _skip_to(self, place: int) -> None:
        self._number += self._data.count(b"\n", self._at, place)
        self._at = place

    def _line(self) -> Line:
        end = self._data.find(b"\n", self._at) + 1 or len(self._data)
        text, self._at, self._number = self._data[self._at : end], end, self._number + 1
        return Line(self._number, text.decode("latin-1").rstrip())

    def _binary(self, start: Line) -> tuple[bytes, str]:
        """The data and its byte order."""
        order, style, _, count = (integer(x, start) for x in (start.text.split() + [""] * 4)[1:5])
        if order not in (1, 2) or style != 2:
            raise start.error("declares numbers that are not IEEE's. Export it as text.")
        if not 0 <= count <= len(self._data) - self._at:
            raise start.error(f"declares {count} bytes, and fewer follow. The file is cut short.")
        data = self._data[self._at : self._at + count]
        self._skip_to(self._at + count)
        return data, "<" if order == 1 else ">"

    def _rest(self, start: Line) -> str:
        """Up to the closing -1, which may follow binary data on its line."""
        closing = re.compile(rb" *-1 *\r?$", re.M).match(self._data, self._at)
        if not (found := closing or _DELIMITER.search(self._data, self._at)):
            raise start.error("begins a dataset that does not end. The file is cut short.")
        text = self._data[self._at : found.start()].decode("latin-1")
        self._skip_to(found.start())
        self._line()
        return text


def _function(
    start: Line, header: list[Line], binary: tuple[bytes, str] | None, text: str, first: int
) -> _Function:
    places, layout, axis = header[5:8]
    response, reference = (
        (integer(places.text[k : k + 10], places), integer(places.text[k + 10 : k + 14], places))
        for k in (41, 66)
    )
    kind, count, even = (integer(layout.text[k : k + 10], layout) for k in (0, 10, 20))
    if kind not in _COMPLEX or count < 1:
        raise layout.error("declares no complex values, so there is no phase. Export the FRF.")
    if (quantity := integer(axis.text[:10], axis)) not in (FREQUENCY, UNKNOWN):
        raise axis.error(f"declares the abscissa type {quantity}. Export it over frequency.")
    width = 2 if even else 3
    numbers = _unpacked(*binary, _COMPLEX[kind], count, even) if binary else _numbers(text, first)
    if len(numbers) < width * count or numbers[width * count :].any():
        raise layout.error(f"declares {count} points, and the data does not hold that many.")
    table = numbers[: width * count].reshape(count, width)
    if not np.isfinite(table).all():
        raise start.error("begins a response with a value that is not finite. Correct it.")
    hertz = table[:, 0]
    if even:
        lowest, step = (real(layout.text[k : k + 13], layout) for k in (30, 43))
        hertz = lowest + step * np.arange(count)
    return _Function(
        response,
        reference,
        hertz,
        table[:, -2] + 1j * table[:, -1],
        start,
        header[8].text[:10].strip(),
    )


def _numbers(text: str, first: int) -> Array:
    try:
        if "_" not in text:
            return np.array(text.upper().replace("D", "E").split(), float)
    except ValueError:  # Numbers may touch.
        pass
    lines = (Line(k, row) for k, row in enumerate(text.split("\n"), first))
    return np.array([real(word, line) for line in lines for word in _NUMBER.findall(line.text)])


def _unpacked(data: bytes, order: str, size: int, count: int, even: int) -> Array:
    """An uneven abscissa is in single precision, though some writers give it the values'."""
    sizes = [size, size] if even else [size if len(data) == 3 * size * count else 4, size, size]
    record = np.dtype([(f"f{k}", f"{order}f{width}") for k, width in enumerate(sizes)])
    table = np.frombuffer(data, record, len(data) // record.itemsize)
    with np.errstate(invalid="ignore"):
        return np.column_stack([table[name].astype(float) for name in record.names or ()]).ravel()
