"""The syntax of Touchstone 1.0 to 2.1: keywords, the option line, and rows of numbers.

It follows the specification of the IBIS Open Forum, https://ibis.org/touchstone_ver2.1/.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import MAX_PORTS, Array
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import NUMBER, Line, numbers

_CHOICES = {
    "unit": ("hz", "khz", "mhz", "ghz"),
    "kind": ("s", "y", "z", "h", "g"),
    "pairs": ("ma", "db", "ri"),
}
_HEADER_KEYWORDS = (
    "version",
    "number of ports",
    "two port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed mode order",
)
_NOISE_COLUMNS = 5


class Options(NamedTuple):
    """The option line, with the specification's defaults."""

    line: Line
    unit: str = "ghz"
    kind: str = "s"
    pairs: str = "ma"
    reference: tuple[complex, ...] = (50.0,)


class Records(NamedTuple):
    """One row of numbers for each frequency, and the line on which it starts."""

    values: Array
    starts: list[Line]


@dataclasses.dataclass
class Document:
    """A file sorted into its parts. `keywords` holds each one's line, cut to its arguments."""

    ports_by_name: int | None
    options: Options | None = None
    keywords: dict[str, Line] = dataclasses.field(default_factory=dict)
    rows: list[Line] = dataclasses.field(default_factory=list)
    noise: list[Line] = dataclasses.field(default_factory=list)

    @property
    def version_2(self) -> bool:
        versions = ("1.0", "1.1", "2.0", "2.1")
        return self.choice("version", versions).startswith("2")

    @property
    def ports(self) -> int:
        count = self.count("number of ports")
        count = self.ports_by_name if count is None else count
        if count is None:
            raise mor.InputError(
                "Neither its name nor a line [Number of Ports] gives the number of ports. Name it "
                "as in .s2p."
            )
        if not 0 < count <= MAX_PORTS:
            cause = f"declares {count} ports, and the limit is {MAX_PORTS}. Export fewer."
            line = self.keywords.get("number of ports")
            raise line.error(cause) if line else mor.InputError(f"Its name {cause}")
        return count

    def choice(self, keyword: str, choices: tuple[str, ...]) -> str:
        """A keyword's argument, or the first choice if the keyword is absent."""
        line = self.keywords.get(keyword)
        if line and line.text not in choices:
            raise line.error(f"gives {line.text[:40]!r}. Write one of {', '.join(choices)}.")
        return line.text if line else choices[0]

    def count(self, keyword: str) -> int | None:
        line = self.keywords.get(keyword)
        if line and not re.fullmatch(r"[0-9]{1,18}", line.text):
            raise line.error(f"gives {line.text[:40]!r} as the {keyword}. Write a whole number.")
        return int(line.text) if line else None


def parse_document(texts: list[str], ports_by_name: int | None) -> Document:
    """Sort the lines. Comments mean nothing here."""
    document, lines = Document(ports_by_name), _statements(texts)
    target, last = document.rows, ""
    for line in lines:
        if last == "end":
            raise line.error("stands after [End]. Remove it, or move [End] to the end.")
        if line.text.startswith("#"):
            _add_options(document, line)
        elif line.text.startswith("["):
            last, arguments = _keyword(document, line)
            if last in _HEADER_KEYWORDS:
                _add_keyword(document, last, arguments)
            elif last == "begin information":
                _skip_information(line, lines)
            elif last in ("network data", "noise data"):
                target = document.noise if last == "noise data" else document.rows
                target += [arguments] * bool(arguments.text)
            elif last != "end":
                raise line.error(f"holds the unknown keyword [{last[:40]}]. Check its spelling.")
        elif _continues(document, last, line):
            start = document.keywords[last]
            document.keywords[last] = start._replace(text=f"{start.text} {line.text}")
        else:
            target.append(line)
    return document


def records(document: Document, entries: int) -> Records:
    """The network data, for matrices of which `entries` are stored. Noise data is set aside."""
    size, rows = 1 + 2 * entries, document.rows
    values, counts = numbers(rows)
    noise_may_follow = not document.version_2 and document.ports == 2
    starts, used, noise = list[Line](), 0, document.noise
    for k, (row, count) in enumerate(zip(rows, counts)):
        if not (place := used % size):
            if noise_may_follow and used and values[used] <= values[used - size]:
                if count == _NOISE_COLUMNS:
                    noise = rows[k:]
                    break
                if values[used] < values[used - size] and count == size:
                    raise row.error(
                        "has a lower frequency than the row before, which in this format starts "
                        "the noise data. Sort the rows by frequency."
                    )
            starts.append(row)
        # Lines of one odd length are each a frequency, of a network with fewer ports.
        if not place:
            first_count = count
        alike = place and count % 2 and count == first_count and not document.version_2
        if place + count > size or alike:
            raise _misfit(row, f"holds {count} numbers", document.ports, size)
        used += count
    if used % size:
        raise _misfit(starts[-1], f"starts only {used % size} numbers", document.ports, size)
    _check_counts(document, len(starts), noise)
    return Records(values[:used].reshape(-1, size), starts)


def _misfit(row: Line, fault: str, ports: int, size: int) -> mor.InputError:
    return row.error(
        f"{fault}, which does not fit: each frequency of {ports} port(s) has {size}, and starts a "
        "line. The file is damaged or cut short, or the number of ports, as in .s2p, is wrong."
    )


def _check_counts(document: Document, frequencies: int, noise: list[Line]) -> None:
    if not frequencies:
        raise mor.InputError("It has a header, but no data rows. Export it again with the data.")
    if (declared := document.count("number of frequencies")) not in (None, frequencies):
        raise document.keywords["number of frequencies"].error(
            f"declares {declared} frequencies, and the file holds {frequencies}. It may be cut "
            "short; export it again."
        )
    for row, count in zip(noise, numbers(noise)[1]):
        if count != _NOISE_COLUMNS:
            raise row.error(f"is noise data with {count} numbers, not 5. Correct or remove it.")
    if noise:
        interpreted("The noise parameters in the file are not used.")


def _statements(texts: list[str]) -> Iterator[Line]:
    for number, text in enumerate(texts, 1):
        if bare := text.partition("!")[0].strip():
            yield Line(number, bare.lower())


def _keyword(document: Document, line: Line) -> tuple[str, Line]:
    name, bracket, arguments = line.text[1:].partition("]")
    name = " ".join(re.split(r"[\s_-]+", name.strip()))
    if not bracket:
        raise line.error("opens a keyword with [ and does not close it. Add the ].")
    if name != "version" and not document.version_2:
        raise line.error("holds a keyword, but the file does not start with [Version] 2.0. Add it.")
    return name, line._replace(text=arguments.strip())


def _add_keyword(document: Document, name: str, arguments: Line) -> None:
    if (earlier := document.keywords.setdefault(name, arguments)).text != arguments.text:
        raise arguments.error(f"contradicts line {earlier.number}. Remove one of the two.")


def _continues(document: Document, keyword: str, line: Line) -> bool:
    """Whether the line holds more arguments of the keyword before it."""
    if keyword not in _HEADER_KEYWORDS or document.rows:
        return False
    given = len(document.keywords[keyword].text.split())
    return given < (document.ports if keyword in ("reference", "mixed mode order") else 1)


def _skip_information(start: Line, lines: Iterator[Line]) -> None:
    if not any(re.match(r"\[\s*end[\s_-]+information\s*\]", line.text) for line in lines):
        raise start.error("begins information that never ends. Add [End Information].")


def _add_options(document: Document, line: Line) -> None:
    if document.options is None:
        document.options = _options(line)
    elif line.text.split() != document.options.line.text.split():
        interpreted(f"Line {line.number} is a second option line. Only the first one counts.")


def _options(line: Line) -> Options:
    words, found = line.text[1:].split(), dict[str, str]()
    reference: list[complex] = []
    while words:
        word = words.pop(0)
        field = next((name for name, choices in _CHOICES.items() if word in choices), None)
        if word == "r" and not reference:
            while words and (value := _impedance(words[0])) is not None:
                reference.append(value)
                words.pop(0)
            if not (reference or words):  # As scikit-rf writes beside port impedances.
                interpreted("The option line's R has no value, so it stands for 50 ohms.")
            if reference or not words:
                continue
        if field is None or found.setdefault(field, word) != word:
            raise line.error(f"holds {word[:40]!r} out of place. Write it as in # GHz S MA R 50.")
    defaults = Options(line)
    unit, kind, pairs = (found.get(name, getattr(defaults, name)) for name in _CHOICES)
    return Options(line, unit, kind, pairs, tuple(reference) or defaults.reference)


def _impedance(word: str) -> complex | None:
    """A number, or a complex one as scikit-rf writes it."""
    if not (NUMBER.fullmatch(word) or re.fullmatch(r"\(?[0-9e.+-]+j\)?", word)):
        return None
    try:
        value = complex(word.replace("d", "e"))
    except ValueError:
        return None
    return value if np.isfinite(value) else None
