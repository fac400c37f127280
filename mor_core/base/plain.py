"""Values as JSON can hold them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mor_core.base.notices import Notice


def to_json(value: Any) -> Any:
    """Plain lists, dicts and numbers, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, complex):
        return [to_json(value.real), to_json(value.imag)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Notice) else value
