"""One assembled Harwell-Boeing matrix, as in Duff, Grimes and Lewis (1992)."""

import re

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import Array, Matrix, check_declared
from mor_plugins.formats.fe.assembly import from_entries
from mor_plugins.formats.fe.fortran import fields
from mor_plugins.formats.text import Line

HEADER = re.compile(rb"[^\n]*\n[ \d]+\n[RCP][SURHZ][AE][ \d]+\n\s*\(", re.I)
_FORMAT = re.compile(r"\(\s*(?:\d+P\s*,?\s*)?\d{0,4}\s*[IEDFG](\d{1,3})[^)]*\)", re.I)


def parse_harwell_boeing(data: bytes, name: str) -> Matrix:
    """A right side, such as the load vector of ANSYS, is skipped."""
    texts = data.decode("latin-1").rstrip().split("\n")
    lines = [Line(k, text, name) for k, text in enumerate([*texts[:4], "", "", ""], 1)]
    counts, sizes = _integers(lines[1], 0, 4), _integers(lines[2], 3, 3)
    kind, (rows, columns, entries) = lines[2].text[:3].upper(), sizes[:3]
    if kind not in ("RSA", "RUA", "RRA") or rows != columns:
        raise lines[2].error(f"declares the type {kind}. Export a real, square, assembled matrix.")
    check_declared(f"Line 3 of {name}", (rows, columns), entries)
    if len(widths := [int(width) for width in _FORMAT.findall(lines[3].text)]) < 3 or 0 in widths:
        raise lines[3].error("does not give three Fortran formats. Export the file again.")
    start, blocks = 4 + (sum(counts[4:]) > 0), []
    for cards, width, count in zip(counts[1:4], widths, (columns + 1, entries, entries)):
        blocks.append(_block(texts[start : start + cards], start, width, count, name))
        start += cards
    pointers, indices, values = blocks
    steps = np.diff(pointers)
    ordered = pointers[0] == 1 and pointers[-1] == entries + 1 and np.all(steps >= 0)
    whole = not (np.any(pointers % 1) or np.any(indices % 1))
    if not (ordered and whole and np.all((indices >= 1) & (indices <= rows))):
        raise lines[2].error("gives sizes that the indices do not fit. Export the file again.")
    places = indices.astype(np.int64) - 1, np.repeat(np.arange(columns), steps.astype(np.int64))
    if kind == "RSA":
        return from_entries(name, *places, values, rows)
    return scipy.sparse.csr_array((values, places), shape=(rows, columns))


def _integers(line: Line, start: int, least: int) -> list[int]:
    words = line.text[start:].split()
    if len(words) < least or not all(re.fullmatch("[0-9]{1,14}", word) for word in words):
        raise line.error("does not hold the counts of a Harwell-Boeing header. Export it again.")
    return [int(word) for word in words]


def _block(texts: list[str], start: int, width: int, count: int, name: str) -> Array:
    try:
        values = np.array(" ".join(texts).upper().replace("D", "E").split(), float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != count or not np.isfinite(values).all():  # Numbers may touch.
        lines = (Line(k, text, name) for k, text in enumerate(texts, start + 1))
        values = np.array([value for line in lines for value in fields(line, width)])
    if len(values) != count:
        raise mor.InputError(
            f"Line {start + 1} of {name} begins {len(values)} numbers, where the header declares "
            f"{count}. The file is damaged or cut short; export it again."
        )
    return values
