"""Nastran's OUTPUT4: text or binary, dense or in strings of a column."""

import itertools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import Array, Matrix, check_backed, check_declared
from mor_plugins.formats.fe.assembly import Exported, from_entries
from mor_plugins.formats.fe.family import Export
from mor_plugins.formats.fe.fortran import fields, integer
from mor_plugins.formats.fe.nastran import chosen_names
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line, as_bytes

PACKING = 65536
"""A string starts with its row plus this times its length, unless the matrix is a big one."""
DIAGONAL, SYMMETRIC = 3, 6
_HEADER_BYTES = {24: "i4", 48: "i8"}
_Strings = Iterator[tuple[int, int, Array]]
"""The column, the first row, and the numbers."""


class _Header(NamedTuple):
    columns: int
    signed_rows: int
    form: int
    kind: int
    """1 and 2 are real, 3 and 4 complex; the even ones are in double precision."""
    name: str

    @property
    def big(self) -> bool:
        return not 0 <= self.signed_rows < PACKING


class Output4(Export):
    """Nastran's OUTPUT4, text or binary, with matrices such as KAA, MAA and BAA."""

    name = "op4"
    suffixes = (".op4",)

    def read(self, path: Path) -> mor.System:
        data, square = path.read_bytes(), dict[str, Matrix]()
        for header, strings in (_Binary(data) if b"\0" in data[:4] else _Text(data)).matrices():
            matrix = _matrix(header, strings)
            if header.name in square:
                interpreted(f"It has {header.name} more than once. The first is read.")
            elif matrix.shape[0] == matrix.shape[1] > 1:  # Those of 1 x 1 are placeholders.
                square[header.name] = matrix
        names = chosen_names(square, self.named)
        return self.assembled({role: Exported(square[x], x) for role, x in names.items()})


def _matrix(header: _Header, strings: _Strings) -> Matrix:
    shape = abs(header.signed_rows), header.columns
    if header.kind not in (1, 2, 3, 4) or shape[1] < 0:
        raise _damaged(f"The header of {header.name!r} is not that of a matrix")
    check_declared(header.name, shape, 0)
    parts: list[tuple[Array, Array, Array]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for column, row, numbers in strings:
        values = numbers[:-1:2] + 1j * numbers[1::2] if header.kind > 2 else numbers
        inside = 1 <= column <= shape[1] and 1 <= row <= shape[0] - len(values) + 1
        if not (inside and np.isfinite(values).all()):
            raise _damaged(f"Column {column} of {header.name} does not fit its shape {shape}")
        used = np.flatnonzero(values)
        parts.append((row - 1 + used, np.full(len(used), column - 1), values[used]))
    rows, columns, values = map(np.concatenate, zip(*parts))
    check_backed(f"{header.name}, of shape {shape},", max(shape), len(values))
    if header.form == DIAGONAL and shape[1] == 1:
        return scipy.sparse.coo_array((values, (rows, rows)), shape=(shape[0],) * 2)
    if header.form == SYMMETRIC and shape[0] == shape[1]:
        return from_entries(header.name, rows, columns, values, shape[0])
    return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)


def _damaged(fault: str) -> mor.InputError:
    return mor.InputError(f"{fault}. The file is damaged or cut short; export it again.")


class _Binary:
    """Fortran records, in either byte order, of words of 4 or 8 bytes."""

    def __init__(self, data: bytes) -> None:
        self._data, self._place = data, 0
        self._order = "<" if data[:1] != b"\0" else ">"
        first = int.from_bytes(data[:4], "little" if self._order == "<" else "big")
        if first not in _HEADER_BYTES:
            raise _damaged("It does not start with the header of a matrix")
        self._word = np.dtype(self._order + _HEADER_BYTES[first])

    def matrices(self) -> Iterator[tuple[_Header, _Strings]]:
        size = self._word.itemsize
        while self._place < len(self._data):
            if len(record := self._record()) != 6 * size:
                raise _damaged(f"The record before byte {self._place} is no header")
            columns, rows, form, kind = np.frombuffer(record, self._word, 4).tolist()
            name = re.sub(r"\W", "", record[4 * size :].decode("latin-1")).upper()
            yield (header := _Header(columns, rows, form, kind, name)), self._strings(header)

    def _record(self) -> bytes:
        start, marker = self._place + 4, self._data[self._place : self._place + 4]
        end = start + struct.unpack(f"{self._order}I", marker.ljust(4, b"\xff"))[0]
        if len(marker) < 4 or self._data[end : end + 4] != marker:
            raise _damaged(f"The record at byte {self._place} does not end")
        self._place = end + 4
        return self._data[start:end]

    def _strings(self, header: _Header) -> _Strings:
        size = self._word.itemsize
        real = np.dtype(f"{self._order}f{4 if header.kind % 2 and size == 4 else 8}")
        while True:
            record = self._record()
            words = np.frombuffer(record, self._word, len(record) // size)

            def numbers(start: int, count: int, record: bytes = record) -> Array:
                if count < 0 or (start + count) * size > len(record):
                    raise _damaged(f"A column of {header.name} is longer than its record")
                found = np.frombuffer(record, real, count * size // real.itemsize, start * size)
                with np.errstate(invalid="ignore"):
                    return found.astype(float)

            column, row = words[:2].tolist() if len(words) >= 3 else (0, 1)
            if column > header.columns:
                return
            if row:
                yield column, row, numbers(3, len(words) - 3)
            place = 3
            while not row and place + header.big < len(words):
                marks = words[place : place + 1 + header.big].tolist()
                length, first = marks if header.big else divmod(marks[0], PACKING)
                yield column, first, numbers(place + len(marks), length - 1)
                place += len(marks) + length - 1


class _Text:
    def __init__(self, data: bytes) -> None:
        texts = as_bytes(data).decode("latin-1").split("\n")
        self._lines = (Line(k, text.rstrip()) for k, text in enumerate(texts, 1) if text.strip())

    def matrices(self) -> Iterator[tuple[_Header, _Strings]]:
        for line in self._lines:
            wide = 16 if line.text.endswith("|I16") else 8
            cuts = [0, wide, 2 * wide, 2 * wide + 8, 2 * wide + 16]
            columns, rows, form, kind = (
                integer(line.text[a:b], line) for a, b in itertools.pairwise(cuts)
            )
            name, rest = line.text[cuts[-1] :][:8].strip().upper(), line.text[cuts[-1] + 8 :]
            layout = re.search(r"[ED]([1-9][0-9]?)\.", rest, re.I)
            header = _Header(columns, rows, form, kind, name)
            yield header, self._strings(header, int(layout[1]) if layout else 16)

    def _next(self) -> Line:
        if (line := next(self._lines, None)) is None:
            raise _damaged("It ends within a matrix")
        return line

    def _integers(self, count: int) -> list[int]:
        line = self._next()
        words = line.text.split()
        if len(words) != count:
            words = [line.text[8 * k : 8 * k + 8] for k in range(count - 1)] + [
                line.text[8 * count - 8 :]
            ]
        return [integer(word, line) for word in words]

    def _numbers(self, count: int, width: int) -> Array:
        values: list[float] = []
        while len(values) < count:
            values += fields(line := self._next(), width)
            if len(values) > count:
                raise line.error("has more numbers than its column declares. Export it again.")
        return np.array(values)

    def _strings(self, header: _Header, width: int) -> _Strings:
        words_in_a_number = 2 - header.kind % 2
        while True:
            column, row, words = self._integers(3)
            if column > header.columns:
                self._next()
                return
            if row:
                yield column, row, self._numbers(words, width)
            while not row and words > 0:
                marks = self._integers(1 + header.big)
                length, first = marks if header.big else divmod(marks[0], PACKING)
                yield column, first, self._numbers((length - 1) // words_in_a_number, width)
                words -= len(marks) + max(length - 1, 0)
