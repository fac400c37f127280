"""What the name of a table's column says about its meaning and its unit."""

import re
from typing import NamedTuple

_MODULUS = ("magnitude", "mag", "modulus")
_OMEGA = "\u03c9"
"""Alone it is a frequency. Beside other words it is the ohm sign in lower case."""
ROLES = {
    "frequency": ("frequency", "freq", "frequenz", "omega"),
    "real": ("real", "re", "realteil"),
    "imag": ("imag", "im", "imaginary"),
    "phase": ("phase", "angle", "ang", "arg", "ph", "pha"),
    "magnitude": (*_MODULUS, "abs", "amplitude", "gain", "amp", "logmag", "linmag"),
}
_UNITS = {
    "magnitude": dict.fromkeys(("db", "logmag"), "dB")
    | dict.fromkeys(("lin", "linear", "linmag", "abs", "ohm", "ohms", _OMEGA), "linear"),
    "phase": dict.fromkeys(("deg", "degree", "degrees", "\u00b0", "\u221e", "grad"), "deg")
    | dict.fromkeys(("rad", "radian", "radians"), "rad"),
}
_ENTRY = re.compile(r"(?<![A-Za-z])([SYZHG])[_(\[]?(?:(\d)(\d)|(\d+)[_,] ?(\d+))(?!\d)", re.I)
_GLUED = re.compile(r"\b(re|im|mag|ang|db)(?=[SYZHG]\d)|(?<=freq)(?=[kMG]?Hz)", re.I)


class Column(NamedTuple):
    name: str
    role: str | None
    unit: str | None = None
    channel: str = ""
    """What is left of the name, which tells the columns of one channel from another's."""

    @property
    def entry(self) -> tuple[str, int, int] | None:
        """The letter, row and column of a name such as S21 or G_2_1."""
        found = _ENTRY.search(_GLUED.sub(r"\g<0> ", self.name))
        if found is None:
            return None
        letter, row, column = filter(None, found.groups())
        return letter.upper(), int(row) - 1, int(column) - 1

    @property
    def plainly_a_magnitude(self) -> bool:
        """A magnitude is |G| unless marked. A gain or an amplitude may be either."""
        return bool(set(_MODULUS) & set(_words(self.name))) or "|" in self.name


def classify(name: str) -> Column:
    words = _words(name)
    rate = re.search(r"rad(?:ians?)?[\s_]*(?:/|per|_)[\s_]*s(?:ec(?:ond)?)?\b", name, re.I)
    hertz = next((w for w in _words(name, lower=False) if re.fullmatch("[kmgt]?hz", w, re.I)), None)
    if rate or hertz:
        return Column(name, "frequency", "rad/s" if rate else hertz)
    units = {
        role: next((table[w] for w in words if w in table), None) for role, table in _UNITS.items()
    }
    role = next((role for role, names in ROLES.items() if set(names) & set(words)), None)
    if role is None:
        if units["magnitude"] == "dB" or "|" in name:
            role = "magnitude"
        elif units["phase"]:
            role = "phase"
        elif words == [_OMEGA]:
            role = "frequency"
    known = {word for table in (*ROLES.values(), *_UNITS.values()) for word in table} | {"part"}
    ratio = role == "magnitude" and "v/v" in name.lower()
    unit = units.get(role or "") or ("linear" if ratio else None)
    return Column(name, role, unit, " ".join(word for word in words if word not in known))


def _words(name: str, lower: bool = True) -> list[str]:
    words = re.findall(r"[^\W\d_]+|\d+|[\u00b0\u221e]", _GLUED.sub(r"\g<0> ", name))
    return [word.lower() for word in words] if lower else words
