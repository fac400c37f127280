"""The variables in a file of Octave's text format."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from mor_core.kit import is_backed
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.octave_cursor import Cursor

_MAX_NESTING = 100
_RANGE_ROUNDING = 3 * np.finfo(float).eps
_IDENTIFIER = re.compile(r"[A-Za-z_$][\w$]*")
_MODEL_NAME = re.compile(r"[A-EMKa-e]\d*|Ts|Cv|Cp")
_NUMERIC = re.compile(
    r"(?P<sparse>sparse )?(?P<single>float )?(?:(?P<complex>complex )|bool |u?int(?:8|16|32|64) )?"
    r"(?P<layout>scalar|matrix|diagonal matrix)"
)
_ALIASES = {"bool": "scalar", "null_matrix": "matrix", "double_range": "range"}
_STRINGS = {"string", "sq_string", "null_string", "null_sq_string", "string array"}
_FUNCTIONS = {"function handle", "inline function"}


@dataclass(frozen=True)
class Container:
    """A variable that is not an array, such as a cell array, a structure or an object."""

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    """Those of a single structure or object."""
    is_object: bool = False
    cells: Any = None


def parse_variables(data: bytes) -> dict[str, Any]:
    """Each variable as an array of at least two dimensions, an array of strings, or `Container`."""
    return _Parser(data).variables()


class _Parser(Cursor):
    expanded = 0
    """The entries of all ranges so far. Nothing else is larger than the text that describes it."""

    def variables(self) -> dict[str, Any]:
        variables: dict[str, Any] = {}
        while self.peek() is not None:
            if not _IDENTIFIER.fullmatch(name := self.keyword("name")):
                raise self.unexpected("the name of a variable")
            if name in variables:
                interpreted(
                    f"The variable {name} is saved more than once, and the last is read. To read "
                    "another, save the file without -append."
                )
            variables[name] = self.value(0, is_needed=bool(_MODEL_NAME.fullmatch(name)))
        return variables

    def value(self, depth: int, is_needed: bool = False) -> Any:
        kind = self.keyword("type").removeprefix("global ")
        kind = _ALIASES.get(kind, kind)
        if numeric := _NUMERIC.fullmatch(kind):
            array = self.array(numeric["layout"], bool(numeric["sparse"]), bool(numeric["complex"]))
            with np.errstate(over="ignore"):
                single = np.complex64 if numeric["complex"] else np.float32
                return array.astype(single).astype(array.dtype) if numeric["single"] else array
        if kind in _STRINGS:
            return self.strings()
        if kind == "range":
            return self.range()
        if kind == "permutation matrix":
            return self.permutation()
        if kind == "lazy_index":
            return self.members(1, depth)[0][1]
        return self.container(kind, depth, is_needed)

    def array(self, layout: str, is_sparse: bool, is_complex: bool) -> Any:
        if is_sparse:
            return self.sparse(is_complex)
        if layout == "scalar":
            return self.numbers((1, 1), is_complex)
        by_columns, shape = self.peek() == "ndims", self.dimensions()
        if layout == "diagonal matrix":
            self.check(shape, min(shape))
            values = self.numbers((min(shape), 1), is_complex).ravel()
            return coo_array((values, (np.arange(len(values)),) * 2), shape=shape[:2])
        self.check(shape)
        if len(shape) > 2:  # NumPy refuses vast sides even where one of them is 0.
            self.check(tuple(max(size, 1) for size in shape))
        if by_columns:
            return self.numbers((math.prod(shape), 1), is_complex).reshape(shape, order="F")
        return self.numbers((shape[0], shape[1]), is_complex)

    def sparse(self, is_complex: bool) -> Any:
        entries, shape = self.count("nnz"), (self.count("rows"), self.count("columns"))
        self.check(shape, entries)
        table = self.numbers((entries, 3), is_complex)
        rows, columns = self.indices(table[:, :2], shape).T
        return coo_array((table[:, 2], (rows, columns)), shape=shape)

    def permutation(self) -> Any:
        size = self.count("size")
        self.check((size, size), size)
        if (orientation := self.keyword("orient")) not in ("c", "r"):
            raise self.unexpected("the orientation c or r")
        places = self.indices(self.numbers((size, 1)), (size,)).ravel()
        matrix = coo_array((np.ones(size), (places, np.arange(size))), shape=(size, size))
        return matrix if orientation == "c" else matrix.T

    def indices(self, table: Any, shape: tuple[int, ...]) -> Any:
        """The lines just read, as distinct places in `shape`, counted from 0."""
        valid = ((table == np.floor(table.real)) & (table.real >= 1) & (table.real <= shape)).all(1)
        if valid.all():
            places = table.real.astype(np.int64) - 1
            flat = places @ np.cumprod((1, *shape[:-1]))
            valid[:] = False
            valid[np.unique(flat, return_index=True)[1]] = True
            if valid.all():
                return places
        self.at = self.mark
        for _ in range(int(np.argmin(valid)) + 1):
            self.peek()
            self.line()
        raise self.error(f"has an index that is repeated, or is no place in the shape {shape}")

    def range(self) -> Any:
        base, limit, step = self.numbers((1, 3)).ravel().tolist()
        steps = (limit - base) / step if step else limit - 1  # With no step, the limit is a length.
        if not all(map(math.isfinite, (base, step, steps))):
            raise self.error("has a range that is not finite")
        count = max(math.floor(steps) + 1, 0)
        if step and math.isclose(base + count * step, limit, rel_tol=_RANGE_ROUNDING):
            count += 1
        self.check((1, count))
        if not is_backed(self.expanded + count, len(self.data)):
            return Container("long range")
        self.expanded += count
        values = base + step * np.arange(count)[None]
        return (np.minimum if step > 0 else np.maximum)(values, limit) if step else values

    def strings(self) -> Any:
        if self.peek() == "ndims":
            return np.array([self.text(math.prod(self.dimensions()))])
        rows = 1 if self.peek() == "length" else self.count("elements")
        return np.array([self.text(self.count("length")) for _ in range(rows)], object)

    def container(self, kind: str, depth: int, is_needed: bool) -> Container:
        """Its members look just like variables, so they have to be counted."""
        if kind == "cell":
            shape = self.dimensions()
            items = [value for _, value in self.members(math.prod(shape), depth)]
            cells = np.fromiter(items, object, len(items))
            return Container(kind, cells=cells.reshape(shape if items else (0, 0), order="F"))
        if kind in ("struct", "scalar struct"):
            if self.peek() == "ndims":
                self.dimensions()
            fields = dict(self.members(self.count("length"), depth))
            return Container("struct", fields if kind == "scalar struct" else {})
        if kind == "class":
            name = self.keyword("classname")
            members = self.members(self.count("length"), depth)
            wrapped = {key: getattr(value, "cells", None) for key, value in members}
            fields = {k: x.item() for k, x in wrapped.items() if x is not None and x.size == 1}
            return Container(name, fields, is_object=True)
        if is_needed and kind not in _FUNCTIONS:
            raise self.unexpected("a type that is known")
        while (keyword := self.peek()) not in (None, "name", "length"):
            if keyword == "type":
                raise self.unexpected("'# name:'")
            self.line()
        if keyword == "length":
            self.members(self.count("length"), depth)
        elif keyword and kind not in _FUNCTIONS and self.data[self.at - 2 : self.at] != b"\n\n":
            raise self.error(f"may be part of a variable of the unknown type {kind!r}")
        return Container(kind)

    def members(self, count: int, depth: int) -> list[tuple[str, Any]]:
        if depth == _MAX_NESTING:
            raise self.error(f"is nested more than {_MAX_NESTING} deep")
        return [(self.keyword("name"), self.value(depth + 1)) for _ in range(count)]
