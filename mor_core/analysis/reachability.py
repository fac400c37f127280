"""Controllability and observability."""

import numpy as np

from mor_core.analysis.rounding import rounding_levels
from mor_core.analysis.staircase import reachable_basis
from mor_core.base.arrays import EPS, Array
from mor_core.linalg import norm, schur_eigenvalues
from mor_core.linalg.boundary import locate
from mor_core.linalg.decoupling import Piece
from mor_core.systems import StateSpace, System

ROUNDING = 50 * EPS
STIFF = 1e4
"""Poles whose sizes span this ratio are split into groups."""
APART = 10.0
"""The groups part wherever neighbours differ by this factor."""
SIMPLE = 1e-4
"""A pole this far from all others, beside the largest of its group, has a reliable eigenvector."""


def controllable_dimension(system: System) -> int:
    """How many of the finite modes the inputs can move, as far as rounding lets one tell.

        rank [B, AB, A^2 B, ...]

    This numerical rank is the smaller of those from the orthogonal staircase (Paige, 1981) and
    from the eigenvector test (Hautus, 1969). Time scales that lie far apart are judged one by one.

    Args:
        system: a model with matrices, not a large sparse one.
    """
    return _by_time_scale(system.state_space())


def observable_dimension(system: System) -> int:
    """How many of the finite modes the outputs can see, as far as rounding lets one tell.

        rank [C; CA; C A^2; ...]

    It is the `controllable_dimension` of the transposed system.

    Args:
        system: a model with matrices, not a large sparse one.
    """
    return _by_time_scale(system.state_space().T)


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


def _by_time_scale(model: StateSpace) -> int:
    A, B, _, _ = model.deflated()
    sizes = np.abs(model.poles - bool(model.dt))
    if not len(sizes) or sizes.max() <= STIFF * sizes.min():
        return _dimension(A, B, 0.0, 0.0)
    copy = locate(model.sharpened().working_copy, model.A, model.E, bool(model.dt)).copy
    sizes = np.abs(schur_eigenvalues(copy.form.A) - bool(model.dt))
    ordered = np.sort(sizes)
    labels = np.searchsorted(ordered[1:][ordered[1:] > APART * ordered[:-1]], sizes, "right")
    whole, nothing = Piece.whole(*copy.form[:3]).split(np.ones(len(sizes), bool))
    if len(pieces := whole.groups(labels)) == 1:
        return _dimension(A, B, 0.0, 0.0)
    noises = rounding_levels(model, copy, nothing, pieces, ROUNDING)
    levels = [noise.computed if noise.blurred else noise.total for noise in noises]
    return sum(_dimension(p.T, p.B, own.A, norm(own.B)) for p, own in zip(pieces, levels))


def _dimension(A: Array, B: Array, noise_in_a: float, noise_in_b: float) -> int:
    """The staircase can overlook a lost mode that Hautus's eigenvector test finds, and the other
    way round for repeated modes, so both get a say."""
    noise_in_b = max(noise_in_b, ROUNDING * len(A) * norm(B))
    noise_in_a = max(noise_in_a, noise_in_b / (norm(B) or 1.0) * norm(A))
    staircase = reachable_basis(A, B, noise_in_a, noise_in_b).shape[1]
    poles, left = np.linalg.eig(A.T)
    gaps = np.abs(poles[:, None] - poles) + np.diag(np.full(len(A), np.inf))
    simple = gaps.min(axis=1, initial=np.inf) > SIMPLE * np.abs(poles).max(initial=0)
    lost = simple & (np.linalg.norm(left.T @ B, axis=1) <= noise_in_b)
    return min(staircase, len(A) - int(np.count_nonzero(lost)))
