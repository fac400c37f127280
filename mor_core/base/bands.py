"""Frequency units and bands."""

import math
import re
from typing import Any

from mor_core.base.errors import InputError

RADIANS_PER_UNIT = {"rad/s": 1.0, "rad/sec": 1.0} | {
    f"{prefix}hz": 2 * math.pi * 1000.0**power for power, prefix in enumerate(["", *"kmgt"])
}


def radians_per_second(unit: str) -> float:
    """How many rad/s one `unit` is. Case is ignored, except that mHz is not MHz."""
    if unit == "mHz":
        return 2e-3 * math.pi
    if unit.lower() not in RADIANS_PER_UNIT:
        raise InputError(f"Unknown frequency unit {unit!r}. Use rad/s, Hz, kHz, MHz, GHz or THz.")
    return RADIANS_PER_UNIT[unit.lower()]


def parse_band(band: Any) -> tuple[float, float]:
    """A band in rad/s, from a pair or from text such as `0:100` or `1MHz:2GHz`."""
    problem = InputError(
        f"The band is {band!r}, but must be LOW:HIGH with 0 <= LOW < HIGH, "
        "in rad/s or with units, as in 1MHz:2GHz."
    )
    try:
        (low, low_unit), (high, high_unit) = map(
            _edge, band.split(":") if isinstance(band, str) else band
        )
    except (TypeError, ValueError):
        raise problem from None
    if bool(low_unit) != bool(high_unit) and 0 < (high if low_unit else low) < math.inf:
        raise InputError(f"The band {band!r} has a unit on one edge only. Give both edges one.")
    low *= radians_per_second(low_unit or "rad/s")
    high *= radians_per_second(high_unit or "rad/s")
    if not 0 <= low < high:
        raise problem
    return low, high


def _edge(value: Any) -> tuple[float, str]:
    found = (
        re.fullmatch(r"\s*(.*?[\d.])\s*([a-zA-Z/]+)\s*", value) if isinstance(value, str) else None
    )
    return (float(found[1]), found[2]) if found else (float(value), "")
