"""Passivity that can be read off the matrices."""

import numpy as np

from mor_core.base.arrays import is_sparse
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.definite import is_semidefinite
from mor_core.systems import StateSpace


def has_circuit_form(system: StateSpace) -> bool:
    """Whether E = E' >= 0, A + A' <= 0, C = B' and D + D' >= 0, which proves passivity.

    Each holds up to the last digits of the entries that it is about, however large others are.
    """
    if system.dt or not system.states or system.shape[0] != system.shape[1]:
        return False
    A, B, D, E = system.A, system.B, system.D, system.E
    if np.any(np.abs(system.C - B.T) > ROUNDING * np.abs(B.T)):
        return False
    ordering = system.pencil.ordering if is_sparse(A) else None
    return (
        is_semidefinite(D + D.T, np.abs(D) + np.abs(D.T), None)
        and (E is None or is_semidefinite(E, abs(E), ordering))
        and is_semidefinite(-(A + A.T), abs(A) + abs(A.T), ordering)
    )
