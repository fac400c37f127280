"""What all balancing methods share beyond the core's square-root projection."""

from __future__ import annotations

import numpy as np

from mor_core import ErrorBound, StateSpace, notify
from mor_core.analysis import Balancing

EQUAL = 1e-8
"""Singular values this close, relatively, count as one repeated value."""


def clean_cut(balancing: Balancing, order: int) -> int:
    """The largest order up to `order` that does not cut through a repeated singular value.

    Stability and the bounds need a gap. Cutting 1, 1, 1 after the first can leave a pole on the axis.
    """
    cut = min(order, balancing.rank)
    while 0 < cut < balancing.rank and balancing.value(cut) >= (1 - EQUAL) * balancing.value(
        cut - 1
    ):
        cut -= 1
    return cut


def truncation(balancing: Balancing, order: int, *, stable: bool = True) -> StateSpace:
    """The leading states. If the method promises a `stable` model, no repeated value is cut."""
    cut = clean_cut(balancing, order) if stable else min(order, balancing.rank)
    model = balancing.stable_truncation(cut) if stable else balancing.truncate(cut)
    if model.states < min(order, balancing.rank):
        notify(
            f"Singular values {model.states + 1} and {order + 1} are equal to rounding and cannot "
            f"be parted safely, so {order - model.states} fewer state(s) than asked are returned."
        )
    return model


def residualised(model: StateSpace, order: int) -> StateSpace:
    """The model with its trailing states held at their steady state."""
    A, B, C, k = model.A, model.B, model.C, order
    rest = (np.eye(model.states - k) if model.dt else 0) - A[k:, k:]
    X = np.linalg.solve(rest, np.hstack([A[k:, :k], B[k:]]))
    M = np.block([[A[:k, :k], B[:k]], [C[:, :k], model.D]]) + np.vstack([A[:k, k:], C[:, k:]]) @ X
    return StateSpace(M[:k, :k], M[:k, k:], M[k:, :k], M[k:, k:], dt=model.dt)


def bound(balancing: Balancing, value: float, of: str = ErrorBound.ERROR) -> ErrorBound:
    """Low-rank factors miss the smallest singular values, so then a bound is only an estimate."""
    return ErrorBound(value, of, "estimated" if balancing.system.large else "proved")
