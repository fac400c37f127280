"""Random stable systems of the kinds that trouble numerical code."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from mor_core.base.options import unknown
from mor_core.frequency.frame import Frame
from mor_core.systems import StateSpace

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

KINDS = ("stable", "lightly-damped", "stiff", "passive", "discrete", "non-minimal")
"""The kinds of system that `random_system` and `systems` make."""


def random_system(
    kind: str = "stable", states: int = 6, outputs: int = 1, inputs: int = 1, seed: int = 0
) -> StateSpace:
    """A system of one of the `KINDS`. A passive one is square, and in the form of a circuit."""
    if kind not in KINDS:
        raise unknown("kind of system", kind, KINDS)
    rng = np.random.default_rng(seed)
    if kind == "passive":
        X, Y, B = (rng.standard_normal((states, columns)) for columns in (states, states, inputs))
        A = X - X.T - 0.1 * (Y @ Y.T / states + np.eye(states))
        return StateSpace(A, B, B.T, rng.choice([0.0, 0.5]) * np.eye(inputs))
    decades = 3.5 if kind == "stiff" else 1.0
    least, most = (-3.0, -2.0) if kind == "lightly-damped" else (-1.0, -0.05)
    pairs = states // 2 if kind == "lightly-damped" else int(rng.integers(states // 2 + 1))
    sizes = 10 ** rng.uniform(-decades, decades, states - pairs)
    ratios = 10 ** rng.uniform(least, most, pairs)
    blocks = [
        w * np.array([[-z, np.sqrt(1 - z * z)], [-np.sqrt(1 - z * z), -z]])
        for w, z in zip(sizes, ratios)
    ]
    A = scipy.linalg.block_diag(*blocks, np.diag(-sizes[pairs:]))
    root = np.sqrt(-np.diag(A)) * 10 ** rng.uniform(-0.7, 0, states)
    B, C = (
        root[:, None] * rng.standard_normal((states, inputs)),
        rng.standard_normal((outputs, states)) * root,
    )
    if kind == "non-minimal":
        A = scipy.linalg.block_diag(A, np.diag(-rng.uniform(0.3, 3, 2)))
        B = np.vstack([B, np.ones(inputs), np.zeros(inputs)])
        C = np.column_stack([C, np.zeros(outputs), np.ones(outputs)])
    Q = np.linalg.qr(rng.standard_normal(A.shape))[0]
    system = StateSpace(
        Q.T @ A @ Q, Q.T @ B, C @ Q, rng.choice([0.0, 1.0]) * rng.standard_normal((outputs, inputs))
    )
    return Frame(0.1).backward(system) if kind == "discrete" else system


def systems(
    *kinds: str, min_states: int = 2, max_states: int = 8, max_channels: int = 2
) -> SearchStrategy[StateSpace]:
    """A hypothesis strategy over `random_system`, of the given kinds or of all."""
    from hypothesis import strategies as st

    channels = st.integers(1, max_channels)
    sizes, seeds = st.integers(min_states, max_states), st.integers(0, 2**31)
    return st.builds(
        random_system, st.sampled_from(kinds or KINDS), sizes, channels, channels, seeds
    )
