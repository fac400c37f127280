"""Controllability and observability."""

from __future__ import annotations

import numpy as np

from mor_core.analysis.decomposition import ROUNDING
from mor_core.analysis.staircase import reachable_basis
from mor_core.base.arrays import Array
from mor_core.linalg import norm
from mor_core.systems import System


def controllable_dimension(system: System) -> int:
    """How many of the finite modes the inputs can move, as far as rounding lets one tell."""
    A, B, _, _ = system.state_space().deflated()
    return _dimension(A, B)


def observable_dimension(system: System) -> int:
    """How many of the finite modes the outputs can see."""
    A, _, C, _ = system.state_space().deflated()
    return _dimension(A.T, C.T)


def is_controllable(system: System) -> bool:
    return controllable_dimension(system) == len(system.state_space().poles)


def is_observable(system: System) -> bool:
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
