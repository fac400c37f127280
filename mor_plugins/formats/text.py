"""Decoding text files, and keeping names plain."""

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: Path) -> list[str]:
    """The lines of a file in UTF-8, -16 or -32, or else in a Western code page.

    Numbers and units read the same in all the usual code pages, so a wrong guess costs nothing.
    """
    data = path.read_bytes()
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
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
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def plain_name(name: str) -> str:
    """Letters, digits and underscores, starting with a letter: safe in a netlist."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60]
    return word if word[:1].isalpha() else f"model_{word}".rstrip("_")
