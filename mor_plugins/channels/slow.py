"""Poles far below the band, which take a model to a value at DC that its samples do not show.

A blocking capacitor is one. Adding (dc - G(0)) p / (s + p) gives the value dc at 0, and changes the
response at the frequency w by only p / w of that jump.
"""

import numpy as np

from mor_core.kit import Array
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.modal import Modal

JUMP = 0.3
"""A miss at DC above this share of the peak is too large to bend the other poles to."""
JUMP_IN_TOLERANCES = 15
"""So is one above this many tolerances."""
UNSEEN = 0.1
"""A slow pole changes the lowest sample by this share of the tolerance."""


def jumps(model: Modal, goal: Goal, tolerance: float) -> int:
    """In how many directions the model misses the value at DC, if it is far off in any."""
    if goal.dc is None or not goal.w.min():
        return 0
    sizes = np.linalg.svd(_miss(model, goal), compute_uv=False)
    far_off = sizes[0] > min(JUMP, JUMP_IN_TOLERANCES * tolerance)
    return int(np.count_nonzero(sizes > tolerance)) if far_off else 0


def with_slow_poles(model: Modal, goal: Goal, count: int, tolerance: float) -> Modal:
    """One more state for each of the largest `count` directions of the miss."""
    U, sizes, Vt = np.linalg.svd(_miss(model, goal), hermitian=goal.reciprocal)
    sizes = sizes[:count]
    rates = UNSEEN * tolerance * goal.w.min() / sizes.clip(min=JUMP)
    modes = -rates, np.eye(count)
    slow = Modal.from_modes(modes, Vt[:count], U[:, :count] * sizes * rates, model.D, goal)
    poles, B, C = (np.concatenate(pair) for pair in zip(slow[:3], model[:3]))
    return Modal(poles, B, C, model.D)


def _miss(model: Modal, goal: Goal) -> Array:
    return np.asarray(goal.dc - model.response(np.zeros(1))[0].real)
