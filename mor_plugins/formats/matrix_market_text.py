"""One Matrix Market file, checked against its banner.

It follows Boisvert, Pozo and Remington (1996), https://math.nist.gov/MatrixMarket/formats.html.
"""

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mor_core.kit import EPS, Array, Matrix, check_declared
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line, as_bytes, numbers

_VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_BANNER = re.compile(
    rf"\s*%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(?:unsigned-)?({'|'.join(_VALUE_COLUMNS)})"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\s*"
)
_MIRROR_ROUNDING = 4 * EPS
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"eE")


class _Header(NamedTuple):
    sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: Line

    @property
    def columns(self) -> int:
        return 2 * self.sparse + _VALUE_COLUMNS[self.field]


def parse_matrix(data: bytes, name: str) -> Matrix:
    """The matrix: sparse from a coordinate file, and dense from an array file."""
    return _Reader(as_bytes(data), name).matrix()


class _Reader:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self._header = self._read_header()

    def matrix(self) -> Matrix:
        header, table = self._header, self._table()
        parts = table[:, 2 * header.sparse :]
        self._require(np.isfinite(parts).all(axis=1), "holds a value that is not finite")
        if header.field == "integer":
            whole = parts[:, 0] == np.floor(parts[:, 0])
            self._require(whole, "holds a fraction, but the banner says integer, not real")
        if header.field == "pattern":
            interpreted(f"{self._name} holds a pattern with no values. Each entry is taken as 1.")
            values: Array = np.ones(len(table))
        else:
            values = parts[:, 0] + 1j * parts[:, 1] if header.field == "complex" else parts[:, 0]
        return self._sparse(table[:, :2], values) if header.sparse else self._dense(values)

    def _read_header(self) -> _Header:
        first = Line(1, io.BytesIO(self._data).readline().decode("latin-1").lower(), self._name)
        banner = _BANNER.fullmatch(first.text)
        if not banner or banner.group(1, 2) == ("array", "pattern"):
            raise first.error("is no banner like %%MatrixMarket matrix coordinate real general.")
        layout, field, symmetry = banner.groups()
        line, sparse = next(self._lines(), first), layout == "coordinate"
        words = line.text.split()
        if len(words) != 2 + sparse or not all(re.fullmatch(r"\+?[0-9]{1,18}", w) for w in words):
            wanted = "rows, columns and entries" if sparse else "rows and columns"
            raise line.error(f"does not give the sizes. A {layout} file has the {wanted} there.")
        rows, columns, *listed = map(int, words)
        if symmetry != "general" and rows != columns:
            raise line.error(f"gives a shape that is not square, but the banner says {symmetry}.")
        side = rows - (symmetry == "skew-symmetric")
        stored = rows * columns if symmetry == "general" else side * (side + 1) // 2
        label = f"Line {line.number} of {self._name}"
        check_declared(label, (rows, columns), listed[0] if sparse else None)
        return _Header(
            sparse, field, symmetry, (rows, columns), listed[0] if sparse else stored, line
        )

    def _lines(self) -> Iterator[Line]:
        """The size line, then the entries."""
        for number, raw in enumerate(io.BytesIO(self._data), 1):
            if text := raw.partition(b"%")[0].decode("latin-1").strip():
                yield Line(number, text, self._name)

    def _entry(self, index: int) -> Line:
        return next(itertools.islice(self._lines(), index + 1, None))

    def _require(self, holds: Any, fault: str) -> None:
        """Name the first entry for which something does not hold."""
        if not holds.all():
            raise self._entry(int(np.argmin(holds))).error(
                f"{fault}. Correct the one or the other."
            )

    def _table(self) -> Array:
        header, table = self._header, self._quick_table()
        if table is None or table.shape[1] != header.columns:
            table = self._table_by_line()
        if len(table) < header.entries:
            raise header.line.error(
                f"declares {header.entries} entries, and only {len(table)} follow. The file is cut "
                "short; copy it again."
            )
        if len(table) > header.entries:
            raise self._entry(header.entries).error(
                f"is past the {header.entries} entries of a {header.symmetry} matrix of this size. "
                "Check the banner and the sizes."
            )
        return table

    def _quick_table(self) -> Array | None:
        """By NumPy's parser, which is fast, but does not name the line of a fault."""
        if len(list(itertools.islice(self._lines(), 2))) < 2:
            return None
        stream, skipped = io.BytesIO(self._data.translate(_FORTRAN_EXPONENTS)), self._header.line
        try:
            return np.loadtxt(
                stream, comments="%", skiprows=skipped.number, ndmin=2, encoding="latin-1"
            )
        except ValueError:
            return None

    def _table_by_line(self) -> Array:
        header = self._header
        values, counts = numbers(itertools.islice(self._lines(), 1, None))
        layout = "coordinate" if header.sparse else "array"
        self._require(
            np.array(counts) == header.columns,
            f"does not hold the {header.columns} number(s) of an entry that the banner calls "
            f"{layout} {header.field}",
        )
        return values.reshape(-1, header.columns)

    def _mirrored(self, values: Array) -> Array:
        symmetry = self._header.symmetry
        return (
            -values
            if symmetry == "skew-symmetric"
            else values.conj()
            if symmetry == "hermitian"
            else values
        )

    def _dense(self, values: Array) -> Array:
        shape, symmetry = self._header.shape, self._header.symmetry
        if symmetry == "general":
            return values.reshape(shape, order="F")
        columns, rows = np.triu_indices(shape[0], int(symmetry == "skew-symmetric"))
        matrix = np.zeros(shape, values.dtype)
        matrix[columns, rows] = self._mirrored(values)
        matrix[rows, columns] = values
        return matrix

    def _sparse(self, places: Array, values: Array) -> Matrix:
        shape = self._header.shape
        inside = (places == np.floor(places)) & (places >= 1) & (places <= shape)
        self._require(inside.all(axis=1), f"has an index that is no place in the shape {shape}")
        rows, columns = places.T.astype(np.int64) - 1
        keys = np.sort(rows * shape[1] + columns)
        if repeats := np.count_nonzero(keys[1:] == keys[:-1]):
            interpreted(f"{self._name} lists {repeats} place(s) again. Their values are added up.")
        if self._header.symmetry != "general":
            kept = self._one_triangle(rows, columns, values)
            rows, columns, values = rows[kept], columns[kept], values[kept]
            off = rows != columns
            values = np.r_[values, self._mirrored(values[off])]
            rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)

    def _one_triangle(self, rows: Array, columns: Array, values: Array) -> Array:
        """Marks the entries to keep, so that none is there together with its mirror image."""
        symmetry, above, below = self._header.symmetry, rows < columns, rows > columns
        diagonal_fits = above | below | (values == self._mirrored(values))
        self._require(
            diagonal_fits, f"cannot be on the diagonal of what the banner calls {symmetry}"
        )
        pairs = np.maximum(rows, columns) * self._header.shape[0] + np.minimum(rows, columns)
        if not above.any() or not np.isin(pairs[above], pairs[below]).any():
            return np.ones(len(rows), bool)
        distinct, pair = np.unique(pairs, return_inverse=True)
        gaps = np.zeros(len(distinct), values.dtype)
        np.add.at(gaps, pair, below * values - above * self._mirrored(values))
        self._require(
            np.abs(gaps[pair]) <= _MIRROR_ROUNDING * np.bincount(pair, np.abs(values))[pair],
            f"differs from its mirror image in a file with both triangles, whose banner says "
            f"{symmetry}, not general",
        )
        interpreted(f"{self._name} is {symmetry} but lists both triangles. Each entry counts once.")
        return np.asarray(~above)
