"""Finding the block of numbers in a text table, whatever stands around it."""

import csv
import dataclasses
import re
import unicodedata
from collections import Counter

import numpy as np

import mor_core as mor
from mor_core.kit import Array

DELIMITERS = ("\t", ";", "|", ",", " ")
PROBED_LINES = 400
LEAST_COLUMNS = 3
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eEdD][+-]?\d+)?|[+-]?(?:nan|inf)", re.I | re.A)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[.,]\d{3})+")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?")
# A spreadsheet's #N/A or #DIV/0! is a damaged cell, not a comment.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]\s*[+-]?\d)|[!%*]|//)")
_LTSPICE = re.compile(r'[\s"]*Freq\.[ "]*\t', re.I)
_STEP = "step information"


@dataclasses.dataclass(frozen=True)
class Block:
    """A table's numbers, the names of its columns (empty if it has none), and the lines above."""

    values: Array
    names: list[str]
    preamble: list[str]
    text_columns: list[int]
    """The columns that hold words, counted from 1. They are left out of the rest."""


def numeric_block(lines: list[str], decimal: str | None, step: int | None) -> Block:
    if any(_LTSPICE.match(line) for line in lines[:PROBED_LINES]):
        lines = _from_ltspice(lines, step)
    lines = [line if line.isascii() else _ascii_numbers(line) for line in lines]
    probe = lines[:PROBED_LINES] + lines[PROBED_LINES:][-20:]
    layouts = {d: _commonest_layout(probe, d) for d in DELIMITERS}
    delimiter = max(layouts, key=lambda d: layouts[d][1])
    layout = layouts[delimiter][0]
    if not layout:
        raise _no_data(lines)
    rows = [[] if _COMMENT.match(line) else _split(line, delimiter) for line in lines]
    data = [k for k, row in enumerate(rows) if _layout(row) == layout]
    above = [k for k in range(data[0]) if rows[k]]
    for k in sorted({k for k, row in enumerate(rows) if row}.difference(data)):
        numbers, beside = len(_layout(rows[k])), k > data[-1] or k in above[-1:]
        # A damaged first or last row must not pass for a title or a footer.
        damaged = numbers >= len(layout) - 1 or _starts_with_digit(rows[k])
        plain = LEAST_COLUMNS <= numbers == len(rows[k])
        if data[0] < k < data[-1] or (beside and damaged) or plain:
            raise _bad_row(k, lines[k], len(layout))
    mark = decimal or _decimal_mark([(k, rows[k][j]) for k in data for j in layout])
    values = np.array([[_number(rows[k][j], mark, k) for j in layout] for k in data])
    text = sorted({j for k in data for j, cell in enumerate(rows[k]) if cell}.difference(layout))
    width = max(len(split_cells(lines[k], delimiter)) for k in data)
    preamble = lines[: data[0]]
    names = _names(preamble, delimiter, layout, width, bool(text))
    return Block(values, names, preamble, [j + 1 for j in text])


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])


def _split(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return [re.sub("[ '\u2019]", "", c) if _SPACED.fullmatch(c) else c for c in cells]


def _layout(cells: list[str]) -> tuple[int, ...]:
    """Which cells hold numbers."""
    return tuple(j for j, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _commonest_layout(lines: list[str], delimiter: str) -> tuple[tuple[int, ...], int]:
    layouts = (_layout(_split(line, delimiter)) for line in lines if not _COMMENT.match(line))
    counts = Counter(layout for layout in layouts if len(layout) >= LEAST_COLUMNS)
    return counts.most_common(1)[0] if counts else ((), 0)


def _starts_with_digit(cells: list[str]) -> bool:
    """As a row of data does. A date does not count."""
    first = next(filter(None, cells))
    return bool(re.match(r"[+-]?\.?\d", first)) and not re.match(r"\d+([-./])\d+\1\d", first)


def _no_data(lines: list[str]) -> mor.InputError:
    near = (k for k, line in enumerate(lines) if re.match(r'[\s"+-]*\d', line))
    seen = "" if (k := next(near, None)) is None else f" Line {k + 1} is {lines[k][:80]!r}."
    return mor.InputError(
        f"It has no data rows.{seen} A row needs a frequency and two more plain numbers, with no "
        "units, separated by commas, semicolons, tabs or spaces."
    )


def _bad_row(index: int, line: str, width: int) -> mor.InputError:
    return mor.InputError(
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
    raise mor.InputError(
        f"Line {line + 1} has {cell!r}, and the file does not settle whether that comma is a "
        "decimal mark or separates thousands. Give the option decimal, as in --read decimal=, "
        "or --read decimal=."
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
        raise mor.InputError(
            f"Line {index + 1} has {cell!r}, which is no number with {mark!r} as its decimal mark. "
            "Correct it, or give the option decimal."
        ) from None
    if np.isnan(value) or value == np.inf:  # Minus infinity is a valid level in dB.
        raise mor.InputError(f"Line {index + 1} has {cell!r}. Correct or remove that row.")
    return value


def _names(
    above: list[str], delimiter: str, layout: tuple[int, ...], width: int, has_text: bool
) -> list[str]:
    """The nearest line above the data that has a name for each column, with any line of units."""
    found: list[list[str]] = []
    for line in reversed([line for line in above if line.strip()][-20:]):
        text = re.sub(r"^\s*(?:[#!%*]+|//)\s*", "", line)
        cells = _split(text, delimiter)
        if len(_layout(cells)) == len(cells):  # A row that is commented out.
            continue
        if delimiter == " " and len(cells) != width:
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text)
            cells = cells if len(cells) == width else re.split(r"\s{2,}", text.strip())
        if layout[-1] < len(cells) <= width:
            found.append([cells[j] for j in layout])
        elif not has_text and len(filled := list(filter(None, cells))) == len(layout):
            found.append(filled)
        else:
            continue
        if not any(re.fullmatch(r"[(\[]?([kmgt]?hz|rad/s)[)\]]?", c, re.I) for c in found[-1]):
            break
    return [" ".join(parts).strip() for parts in zip(*found[::-1])]


def _from_ltspice(lines: list[str], step: int | None) -> list[str]:
    """LTspice's `(1.5dB,30deg)` or `re,im` cells as two columns each. Its `Freq.` is in Hz."""
    marks = [k for k, line in enumerate(lines) if line.strip(' "').lower().startswith(_STEP)]
    if (len(marks) > 1 and step is None) or (step or 1) > max(len(marks), 1):
        raise mor.InputError(
            f"It holds {max(len(marks), 1)} step(s) of a sweep. Choose one with the option step, "
            "counted from 1, as in --read step=1."
        )
    first, last = [*(marks or [0]), len(lines)][(step or 1) - 1 :][:2]
    polar, result = any(re.search(r"\ddB", line) for line in lines), []
    pair = re.compile(r"\((\S+)dB,\s*(\S*\d)\D{0,3}\)" if polar else r"(\S+),\s*(\S+)")
    for k, line in enumerate(lines):
        cells = _split(line, "\t")
        if _LTSPICE.match(line):
            parts = ("(dB)", "phase (deg)") if polar else ("real", "imag")
            names = (f"trace{j} {part}" for j in range(len(cells) - 1) for part in parts)
            result.append("\t".join(["Frequency (Hz)", *names]))
        elif first <= k < last and k not in marks:
            texts = ("\t".join(m.groups()) if (m := pair.fullmatch(c)) else c for c in cells[1:])
            result.append("\t".join([*cells[:1], *texts]))
        else:
            result.append("")
    return result
