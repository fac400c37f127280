"""The lines, keywords and numbers that Octave's text format is made of."""

import math
import re

import numpy as np
from numpy.typing import NDArray

import mor_core as mor
from mor_core.kit import check_declared

_KEYWORDS = rb"name|type|rows|columns|ndims|nnz|elements|length|size|orient|classname"
_KEYWORD = re.compile(rb"[ \t]*[#%]+[ \t]*(" + _KEYWORDS + rb")[ \t]*:(.*)\n")
# Each group that repeats possessively is atomic too, or Python before 3.11.5 matches it wrongly.
_FILLER = re.compile(rb"(?>[ \t]*+(?:[#%]++(?![ \t]*(?:" + _KEYWORDS + rb")[ \t]*:).*+)?\n)*+")
_BEFORE_COMMENT = re.compile(rb"(?>(?![ \t]*[#%]).*+\n)*+")
_NUMBER = rb"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?>[eE][+-]?+\d++)?+|Inf|NaN|NA|inf|nan)"
_PAIR = rb"\(" + _NUMBER + b"," + _NUMBER + rb"\)"
_REALS = re.compile(rb"(?>\s*+" + _NUMBER + rb"(?=\s))*+\s*+")
_COMPLEXES = re.compile(rb"(?>\s*+(?:" + _PAIR + b"|" + _NUMBER + rb")(?=\s))*+\s*+")
_BARE = re.compile(rb"(?<!\S)[^(\s]\S*")
_WORD = re.compile(rb"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_COUNT = re.compile(r"[0-9]{1,18}")
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")
_MAX_DIMENSIONS = 32
_QUOTED = 40


class Cursor:
    """A place in a file. Strings are counted in bytes, so the file is not decoded."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.mark = 0
        """The start of what was looked at last, which is the line that an error names."""
        if not data.endswith(b"\n"):
            self.mark = len(data)
            raise self.error("has no end, so the file may be cut short")

    def line_number(self) -> int:
        return self.data.count(b"\n", 0, min(self.mark, len(self.data) - 1)) + 1

    def error(self, fault: str) -> mor.InputError:
        return mor.InputError(
            f"Line {self.line_number()} {fault}. Correct it, or save the file again."
        )

    def unexpected(self, wanted: str) -> mor.InputError:
        if self.mark >= len(self.data):
            return self.error(f"is the last, but {wanted} must follow")
        start = self.data.rfind(b"\n", 0, self.mark) + 1
        word = self.data[self.mark : self.data.find(b"\n", start)][:_QUOTED]
        return self.error(f"has {word.decode(errors='replace')!r} in place of {wanted}")

    def peek(self) -> str | None:
        """Pass blank lines and comments. The next keyword; "" before data, and None at the end."""
        self.mark = self.at = self._end_of(_FILLER)
        if self.at == len(self.data):
            return None
        found = _KEYWORD.match(self.data, self.at)
        return found[1].decode() if found else ""

    def line(self) -> bytes:
        end = self.data.find(b"\n", self.at) + 1 or len(self.data)
        self.mark, self.at = self.at, end
        return self.data[self.mark : end]

    def keyword(self, name: str) -> str:
        if self.peek() != name:
            raise self.unexpected(f"'# {name}:'")
        return self.line().partition(b":")[2].decode(errors="replace").strip()

    def count(self, name: str) -> int:
        if not _COUNT.fullmatch(word := self.keyword(name)):
            raise self.unexpected(f"a count of {name}")
        return int(word)

    def dimensions(self) -> tuple[int, ...]:
        """The shape after `ndims`, or else that of `rows` and `columns`."""
        if self.peek() != "ndims":
            return self.count("rows"), self.count("columns")
        count, words = self.count("ndims"), self.line().decode(errors="replace").split()
        if not (2 <= count == len(words) <= _MAX_DIMENSIONS and all(map(_COUNT.fullmatch, words))):
            raise self.unexpected(f"{count} dimensions")
        return tuple(map(int, words))

    def check(self, shape: tuple[int, ...], entries: int | None = None) -> None:
        """Refuse a declared size that is past the limits."""
        try:
            check_declared("a variable", shape, entries)
        except mor.InputError as error:
            raise mor.InputError(f"Line {self.line_number()}: {error}") from None

    def text(self, length: int) -> str:
        end = self.at + length
        if self.data[end : end + 1] != b"\n":
            raise self.error(f"declares {length} bytes of text, but the text has another length")
        raw, self.at = self.data[self.at : end], end + 1
        return raw.decode(errors="replace")

    def numbers(self, shape: tuple[int, int], is_complex: bool = False) -> NDArray[np.inexact]:
        """The numbers up to the next comment, which Octave writes one row a line."""
        self.peek()
        start, self.at = self.at, self._end_of(_BEFORE_COMMENT)
        block = self.data[start : self.at]
        valid = (_COMPLEXES if is_complex else _REALS).match(block)
        if valid and valid.end() < len(block):
            self.mark = start + valid.end()
            raise self.unexpected("a number")
        plain = _BARE.sub(rb"(\g<0>,0)", block).translate(_PUNCTUATION) if is_complex else block
        values = np.fromstring(plain.replace(b"NA", b"NaN"), sep=" ") if block else np.zeros(0)
        for word in _WORD.finditer(block) if np.isinf(values).any() else ():
            if math.isinf(float(word[0])):
                self.mark = start + word.start()
                raise self.unexpected("a number that a double can hold")
        values = values.view(complex) if is_complex else values
        if values.size != math.prod(shape):
            raise self._miscounted(block, start, shape)
        return values.reshape(shape)

    def _miscounted(self, block: bytes, start: int, shape: tuple[int, int]) -> mor.InputError:
        rows, columns = shape
        self.mark, found = start, 0
        for line in block.splitlines(keepends=True):
            if count := len(line.split()):
                if found == rows:
                    return self.error(f"is past the {rows} lines of numbers that were declared")
                if count != columns:
                    return self.error(f"has {count} numbers in place of {columns}")
                found += 1
            self.mark += len(line)
        self.mark = start + len(block.rstrip())
        return self.error(f"ends the numbers after {found} of {rows} lines")

    def _end_of(self, pattern: re.Pattern[bytes]) -> int:
        found = pattern.match(self.data, self.at)
        return found.end() if found else self.at
