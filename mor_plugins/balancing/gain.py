"""Taking a gain out of a computation that squares it, where it could overflow or vanish."""

import math

import numpy as np

import mor_core as mor
from mor_core.kit import TINY, Array


def gain_unit(size: float) -> float:
    """A power of four near the size, so that dividing by it or by its root is exact."""
    return 4.0 ** math.floor(math.log2(size) / 2) if TINY < size < math.inf else 1.0


def at_unit_size(values: Array) -> Array:
    """The values over the `gain_unit` of the largest."""
    return values / gain_unit(np.abs(values).max(initial=0))


def amplified(system: mor.StateSpace, factor: float) -> mor.StateSpace:
    """The system times a positive factor that B and C share, so that it stays balanced."""
    root = math.sqrt(factor)
    return system.replace(B=system.B * root, C=system.C * root, D=system.D * factor)
