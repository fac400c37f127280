"""Decoding text files and their numbers, with the line of any fault."""

import array
import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array

NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf)", re.I | re.A)
"""As C and Fortran write them."""
SNIFFED = 4096
"""The bytes from which a file's encoding is told."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Line(NamedTuple):
    """A line, or the part of it that matters, with its number counted from 1."""

    number: int
    text: str
    file: str = ""
    """Its name, where that is not the one that the user gave."""

    def error(self, fault: str) -> mor.InputError:
        place = f"Line {self.number} of {self.file}" if self.file else f"Line {self.number}"
        return mor.InputError(f"{place} {fault}")


def numbers(lines: Iterable[Line]) -> tuple[Array, list[int]]:
    """All the numbers on these lines, and how many each line holds."""
    values, counts = array.array("d"), []
    for line in lines:
        words = line.text.lower().replace("d", "e").split()
        try:
            # Python's own syntax is wider: 1_000, nan, and the digits of other scripts.
            if "_" in line.text or "a" in line.text.lower() or not "".join(words).isascii():
                raise ValueError
            values.extend(map(float, words))
        except ValueError:
            word = next(word for word in line.text.split() if not NUMBER.fullmatch(word))
            hint = (
                "Use decimal points, and spaces between numbers." if "," in word else "Correct it."
            )
            raise line.error(f"holds {word[:40]!r}, which is no number. {hint}") from None
        counts.append(len(words))
    return np.array(values), counts


def read_lines(path: Path) -> list[str]:
    """The lines of a file in UTF-8, -16 or -32, or else in a Western code page.

    Numbers and units read the same in all the usual code pages, so a wrong guess costs nothing.
    """
    data = path.read_bytes()
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        if b"\0" in data[:SNIFFED].rstrip(b"\x1a\0"):
            raise mor.InputError(f"{path.name} is not text. Check its name and format.") from None
        text = data.decode("cp1252", errors="replace")
    return re.split(r"\r\n|\r|\n", text.replace("\ufeff", "").rstrip("\x1a\0"))


def as_bytes(data: bytes) -> bytes:
    """Text with no byte-order mark, one byte for each ASCII character, and Unix line ends.

    Line ends are changed only if the first one needs it, since later ones may be data.
    """
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    first = re.search(rb"\r\n|\r|\n", data)
    return data.replace(first[0], b"\n") if first and first[0] != b"\n" else data


def _wide_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:SNIFFED]
    if encoding is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding
