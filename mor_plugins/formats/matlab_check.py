"""A walk over a version 5 MAT-file before SciPy reads it.

SciPy's reader trusts the type codes and sizes in a file, so a damaged one can crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import mor_core as mor
from mor_core.kit import check_backed, check_declared

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


def check_version_5(path: Path) -> bool:
    """Check the structure, and each array against the limits. Returns whether one is an object."""
    has_objects, size = False, path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(order + "II", tag)
            if (end := file.tell() + length) > size:
                raise mor.InputError(
                    f"It is cut short: a variable ends at byte {end}, and the file at {size}. "
                    "Copy or export it again."
                )
            body = memoryview(file.read(length))
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(body, 512)
                kind, length = struct.unpack_from(order + "II", head)
                _header(memoryview(head)[8:], order)
                body = memoryview(zlib.decompressobj().decompress(body, 8 + length))[8:]
            if kind != _MATRIX:
                raise _damaged()
            has_objects |= _check_array(body, order)
    return has_objects


def _header(body: memoryview, order: str) -> tuple[int, int]:
    """An array's flags and its number of entries, once that is known to be within the limits."""
    flags, stored, _, dimension_bytes = struct.unpack_from(order + "4I", body, 8)
    if flags & 0xFF == _OPAQUE:
        return flags, 1
    shape = struct.unpack_from(f"{order}{dimension_bytes // 4}i", body, 24)
    if len(shape) < 2 or min(shape) < 0:
        raise _damaged()
    check_declared("A variable", shape, stored if flags & 0xFF == _SPARSE else None)
    return flags, math.prod(shape)


def _check_array(body: memoryview, order: str) -> bool:
    if not body:
        return False
    flags, entries = _header(body, order)
    kind, parts = flags & 0xFF, list(_elements(body[16:], order))
    check_backed("A variable", 0 if kind == _SPARSE else entries, len(body))
    inner = [data for code, data in parts if code == _MATRIX]
    if kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        whole = len(inner) == entries if kind == _CELL else len(inner) >= entries or not inner
    else:  # The shape, the name, a sparse array's two indices, and the values.
        expected = 3 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX_FLAG)
        whole = _CHAR <= kind < _FUNCTION and not inner and len(parts) == expected
    if not whole:
        raise _damaged()
    return sum(_check_array(data, order) for data in inner) > 0 or kind == _OPAQUE


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(body):
        code, length = struct.unpack_from(order + "II", body, start)
        start += 8
        if code >> 16:  # A small element holds its size and its data in the tag.
            code, length = code & 0xFFFF, 0
        if code not in (*_PLAIN_TYPES, _MATRIX) or start + length > len(body):
            raise _damaged()
        yield code, body[start : start + length]
        start += length + -length % 8


def _damaged() -> mor.InputError:
    return mor.InputError("A variable in it is damaged. Copy or export the file again.")
