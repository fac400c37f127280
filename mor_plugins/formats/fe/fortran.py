"""Numbers in fields of fixed width, which may touch and may leave out the E."""

import math
import re

from mor_plugins.formats.text import Line

_REAL = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?\s*", re.I | re.A)
_WITH_EXPONENT = re.compile(r"[-+]?\d*\.\d+[ED]?[-+]\d+|\S+", re.I | re.A)


def real(text: str, line: Line) -> float:
    found = _REAL.fullmatch(text)
    value = float(f"{found[1]}e{found[2] or found[3] or 0}") if found else math.nan
    if not math.isfinite(value):
        raise line.error(f"holds {text.strip()[:40]!r} where a number belongs. Export it again.")
    return value


def integer(text: str, line: Line) -> int:
    if not re.fullmatch(r"\s*[-+]?[0-9]{1,12}\s*", text):
        raise line.error(f"holds {text.strip()[:40]!r} where an integer belongs. Export it again.")
    return int(text)


def fields(line: Line, width: int) -> list[float]:
    text = line.text.rstrip()
    if len(text) % width:  # Some writers let a long exponent widen its field.
        return [real(word, line) for word in _WITH_EXPONENT.findall(text)]
    return [real(text[k : k + width], line) for k in range(0, len(text), width)]
