"""Controllability and observability."""

import numpy as np

from mor_core.analysis.staircase import reachable_basis
from mor_core.base.arrays import EPS, Array
from mor_core.linalg import norm
from mor_core.systems import System

ROUNDING = 50 * EPS


def controllable_dimension(system: System) -> int:
    """How many of the finite modes the inputs can move, as far as rounding lets one tell.

        rank [B, AB, A^2 B, ...]

    This numerical rank is the smaller of those from the orthogonal staircase (Paige, 1981) and
    from the eigenvector test (Hautus, 1969).

    Args:
        system: a model with matrices, not a large sparse one.
    """
    A, B, _, _ = system.state_space().deflated()
    return _dimension(A, B)


def observable_dimension(system: System) -> int:
    """How many of the finite modes the outputs can see, as far as rounding lets one tell.

        rank [C; CA; C A^2; ...]

    It is the `controllable_dimension` of the transposed system.

    Args:
        system: a model with matrices, not a large sparse one.
    """
    A, _, C, _ = system.state_space().deflated()
    return _dimension(A.T, C.T)


def is_controllable(system: System) -> bool:
    """Whether the inputs can move every finite mode, by the rank of `controllable_dimension`.

    Args:
        system: a model with matrices, not a large sparse one.
    """
    return controllable_dimension(system) == len(system.state_space().poles)


def is_observable(system: System) -> bool:
    """Whether the outputs can see every finite mode, by the rank of `observable_dimension`.

    Args:
        system: a model with matrices, not a large sparse one.
    """
    return observable_dimension(system) == len(system.state_space().poles)


def _dimension(A: Array, B: Array) -> int:
    """The staircase can overlook a lost mode that Hautus's eigenvector test finds, and the other
    way round for repeated modes, so both get a say."""
    noise = ROUNDING * len(A)
    staircase = reachable_basis(A, B, noise * norm(A), noise * norm(B)).shape[1]
    poles, left = np.linalg.eig(A.T)
    gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(A), np.inf))
    simple = gaps.min(axis=1, initial=np.inf) > 1e-4 * np.abs(poles).max(initial=0)
    lost = simple & (np.linalg.norm(left.T @ B, axis=1) <= noise * norm(B))
    return min(staircase, len(A) - int(np.count_nonzero(lost)))
