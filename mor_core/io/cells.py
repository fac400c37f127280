"""Finding the block of numbers in a text table, whatever stands around it."""

from __future__ import annotations

import csv
import dataclasses
import re
import unicodedata
from collections import Counter

import numpy as np

from mor_core.arrays import Array
from mor_core.errors import InputError

DELIMITERS = ("\t", ";", "|", ",", " ")
PROBED_LINES = 400
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][+-]?\d+)?|[+-]?(?:nan|inf)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_COMMENT = re.compile(r"\s*(?:[#!%*]|//)")
_STEP = "step information"


@dataclasses.dataclass(frozen=True)
class Block:
    """A table's numbers, the names of its columns (empty if it has none), and the lines above."""

    values: Array
    names: list[str]
    preamble: list[str]


def numeric_block(lines: list[str], decimal: str | None, step: int | None) -> Block:
    if any(re.match(r'\s*"?Freq\.\t', line) for line in lines[:PROBED_LINES]):
        lines = _from_ltspice(lines, step)
    lines = [line if line.isascii() else _ascii_numbers(line) for line in lines]
    probe = lines[:PROBED_LINES] + lines[PROBED_LINES:][-20:]
    scores = {d: sum(_is_data(_split(line, d)) for line in probe) for d in DELIMITERS}
    delimiter = max(scores, key=lambda d: scores[d])
    rows = [_split(line, delimiter) for line in lines]
    data = [k for k, row in enumerate(rows) if _is_data(row)]
    if not data:
        raise InputError(
            "It has no data rows. A row needs a frequency and two more numbers, separated by "
            "commas, semicolons, tabs or spaces."
        )
    width = Counter(len(rows[k]) for k in data).most_common(1)[0][0]
    for k in range(data[0], len(rows)):
        ends = k > data[-1] and not _NUMBER.fullmatch(rows[k][0] if rows[k] else "")
        if rows[k] and not ends and not _COMMENT.match(lines[k]):
            if len(rows[k]) != width or not _is_data(rows[k]):
                raise _bad_row(k, lines[k], width)
    above = [k for k in range(data[0]) if rows[k]]
    if above and _NUMBER.fullmatch(rows[above[-1]][0]) and not _COMMENT.match(lines[above[-1]]):
        raise _bad_row(above[-1], lines[above[-1]], width)
    mark = decimal or _decimal_mark([(k, cell) for k in data for cell in rows[k]])
    values = np.array([[_number(cell, mark, k) for cell in rows[k]] for k in data])
    return Block(values, _names([lines[k] for k in above], delimiter, width), lines[: data[0]])


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])


def _split(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells[next((k for k, cell in enumerate(cells) if cell), 0) :]


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= 3 and all(map(_NUMBER.fullmatch, cells))


def _bad_row(index: int, line: str, width: int) -> InputError:
    return InputError(
        f"Line {index + 1} is {line[:80]!r}, where {width} plain numbers were expected. Correct or "
        "remove it; if a second table starts there, give each its own file."
    )


def _ascii_numbers(line: str) -> str:
    return unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\u200b", "")


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    """Whichever of point and comma the numbers use, where they cannot be thousands marks."""
    used = {mark: [(k, c) for k, c in cells if mark in c] for mark in ".,"}
    sure = [
        m for m in ".," if any(c.count(m) == 1 and not _GROUPED.fullmatch(c) for _, c in used[m])
    ]
    if not used[","]:
        return "."
    if sure == [","] and not used["."]:
        return ","
    line, cell = used[","][0]
    raise InputError(
        f"Line {line + 1} has {cell!r}, and the file does not settle whether that comma is a decimal "
        "mark or separates thousands. Give the option decimal, as in --read decimal=, or decimal=."
    )


def _number(cell: str, mark: str, index: int) -> float:
    whole, point, fraction = cell.partition(mark)
    if not whole.lstrip("+-").isdigit() and _GROUPED.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    try:
        if "." in whole:
            raise ValueError
        value = float(f"{whole}{'.' * len(point)}{fraction}".lower().replace("d", "e"))
    except ValueError:
        raise InputError(
            f"Line {index + 1} has {cell!r}, which is no number with {mark!r} as its decimal mark. "
            "Correct it, or give the option decimal."
        ) from None
    if np.isnan(value) or value == np.inf:  # Minus infinity is a valid level in dB.
        raise InputError(f"Line {index + 1} has {cell!r}. Correct or remove that row.")
    return value


def _names(above: list[str], delimiter: str, width: int) -> list[str]:
    """The nearest line above the data that has a name for each column, with any line of units."""
    found: list[list[str]] = []
    for line in reversed(above[-20:]):
        text = re.sub(r"^\s*(?:[#!%*]+|//)\s*", "", line)
        cells = _split(text, delimiter)
        if delimiter == " " and len(cells) != width:
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text)
            cells = cells if len(cells) == width else re.split(r"\s{2,}", text.strip())
        if len(cells) == width - 1 and text.lstrip(" ").startswith(delimiter):
            cells = ["", *cells]
        if len(cells) == width:
            found.append(cells)
            if not re.fullmatch(r"[(\[]?([kmgt]?hz|rad/s)[)\]]?", cells[0], re.I):
                break
    return [" ".join(parts) for parts in zip(*found[::-1])]


def _from_ltspice(lines: list[str], step: int | None) -> list[str]:
    """LTspice's `(1.5dB,30deg)` or `re,im` cells as two columns each. Its `Freq.` is in Hz."""
    marks = [k for k, line in enumerate(lines) if line.strip(' "').lower().startswith(_STEP)]
    if (len(marks) > 1 and step is None) or (step or 1) > max(len(marks), 1):
        raise InputError(
            f"It holds {max(len(marks), 1)} step(s) of a sweep. Choose one with the option step, "
            "counted from 1, as in --read step=1."
        )
    first, last = [*(marks or [0]), len(lines)][(step or 1) - 1 :][:2]
    polar, result = any(re.search(r"\ddB", line) for line in lines), []
    for k, line in enumerate(lines):
        cells = _split(line, "\t")
        if cells[:1] == ["Freq."]:
            parts = ("(dB)", "phase (deg)") if polar else ("real", "imag")
            names = (f"trace{j} {part}" for j in range(len(cells) - 1) for part in parts)
            result.append("\t".join(["Frequency (Hz)", *names]))
        elif first <= k < last and k not in marks:
            pairs = (
                re.fullmatch(r"\((\S+)dB,\s*(\S*\d)\D{0,3}\)" if polar else r"(\S+),\s*(\S+)", c)
                for c in cells[1:]
            )
            texts = (
                "\t".join(pair.groups()) if pair else cell for pair, cell in zip(pairs, cells[1:])
            )
            result.append("\t".join([*cells[:1], *texts]))
        else:
            result.append("")
    return result
