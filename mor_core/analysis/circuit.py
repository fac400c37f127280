"""Passivity that can be read off the matrices."""

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Matrix, is_sparse
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.definite import is_semidefinite
from mor_core.systems import StateSpace


def has_circuit_form(system: StateSpace) -> bool:
    """Whether E = E' >= 0, A + A' <= 0, C = B' and D + D' >= 0, which proves passivity.

    Each holds up to the last digits of the entries that it is about, however large others are.
    """
    D = system.D
    if system.shape[0] != system.shape[1]:
        return False
    return is_semidefinite(D + D.T, np.abs(D) + np.abs(D.T), None) and _is_dissipative(system)


def has_scattering_form(system: StateSpace) -> bool:
    """Whether it is a circuit whose ports are terminated, which proves that it is bounded real.

    That is D = -I, and the circuit's form with A + B B' / 2 in place of A.
    """
    if system.shape[0] != system.shape[1] or not np.array_equal(system.D, -np.eye(system.inputs)):
        return False
    B: Matrix = scipy.sparse.csc_array(system.B) if is_sparse(system.A) else system.B
    if (
        is_sparse(B)
        and np.sum(np.count_nonzero(system.B, axis=0) ** 2.0) > system.A.nnz + system.states
    ):
        return False  # B B' has entries that A has not.
    return _is_dissipative(system, B @ B.T)


def _is_dissipative(system: StateSpace, supplied: Matrix | None = None) -> bool:
    A, B, E = system.A, system.B, system.E
    if system.dt or not system.states or np.any(np.abs(system.C - B.T) > ROUNDING * np.abs(B.T)):
        return False
    losses, sizes = -(A + A.T), abs(A) + abs(A.T)
    losses = losses if supplied is None else losses - supplied
    ordering = system.pencil.ordering if is_sparse(A) else None
    stores = E is None or is_semidefinite(E, abs(E), ordering)
    return stores and is_semidefinite(losses, sizes, ordering)
