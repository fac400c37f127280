"""Passivity that can be read off the matrices."""

import numpy as np
import scipy.sparse

from mor_core.base.arrays import EPS, is_sparse
from mor_core.linalg import norm
from mor_core.systems import StateSpace


def has_circuit_form(system: StateSpace) -> bool:
    """Whether E = E' >= 0, A + A' <= 0, C = B' and D + D' >= 0, which proves passivity."""
    if system.dt or not system.states or system.shape[0] != system.shape[1]:
        return False
    if (
        norm(system.C - system.B.T) > 100 * EPS * norm(system.B)
        or np.linalg.eigvalsh(system.D + system.D.T)[0] < 0
    ):
        return False
    pencil = system.pencil
    identity = scipy.sparse.eye_array if is_sparse(pencil.A) else np.eye
    E = pencil.at(np.inf)
    return all(
        pencil.is_positive_definite(M + 100 * EPS * abs(size).max() * identity(pencil.size))
        for M, size in ((E, E), (-pencil.A - pencil.A.T, pencil.A))
    )
