"""Modal truncation of dense models."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

import mor_core as mor
from mor_core.kit import (
    EPS,
    TINY,
    Array,
    norm,
    schur_eigenvalues,
    schur_form,
    separate,
    stability_margins,
)

WORST_CONDITION = 1e4
"""Poles whose eigenvectors are worse conditioned than this, and which lie close, stay together."""


class Mode(NamedTuple):
    """Poles that stay together, and the peak gain of their term, or a bound on it."""

    members: Array
    margin: float
    peak: float
    poles: int
    """How many terms the peak is the sum of."""


class Modal(mor.Reducer):
    """Modal truncation: keep the most dominant or the slowest modes as they are.

        G = D + sum c b / (s - p),    ||G - Gr|| <= sum of the dropped ||c|| ||b|| / |Re p|

    A mode's dominance is its term in the bound, with 1 - |p| for |Re p| in discrete time. Conjugate
    pairs and defective blocks are never split, and the model is stable. Davison (1966).
    """

    name = "modal"
    capabilities = mor.Capabilities(
        steps=mor.Step.STANDARD | mor.Step.STABLE, promises=mor.Feature.STABLE
    )
    keep: Literal["dominant", "slowest"] = mor.option("dominant", "Which modes are kept.")

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = schur_form(task.model)
        modes = _modes(system)
        modes.sort(key=lambda m: -m.peak / m.poles if self.keep == "dominant" else m.margin)
        count = whole_modes([len(mode.members) for mode in modes], task.order)
        kept = np.zeros(system.states, bool)
        for mode in modes[:count]:
            kept[mode.members] = True
        model, _, growth = separate(system, kept)
        rounding = 1e3 * EPS * growth * sum(mode.peak for mode in modes)
        dropped = sum(mode.peak for mode in modes[count:])
        return mor.Reduction(model, mor.ErrorBound(dropped * (1 + 1e-6) + rounding))


def whole_modes(sizes: Sequence[int], order: int) -> int:
    """How many of the leading modes fit into the order."""
    ends = np.cumsum(sizes)
    count = int(np.count_nonzero(ends <= order))
    states = int(ends[count - 1]) if count else 0
    if states < order and count < len(sizes):
        mor.notify(
            f"The next mode has {sizes[count]} states (a conjugate pair or a defective block) and "
            f"is not split, so {order - states} fewer state(s) than asked are returned.",
            mor.Code.FEWER_STATES,
        )
    return count


def _modes(system: mor.StateSpace) -> list[Mode]:
    poles = schur_eigenvalues(system.A)
    margins = stability_margins(poles, system.dt)
    values, Y, X = scipy.linalg.eig(system.A, left=True)
    order = np.empty(len(poles), int)
    order[np.lexsort((poles.imag, poles.real))] = np.lexsort((values.imag, values.real))
    Y, X = Y[:, order], X[:, order]
    condition = 1 / np.maximum(np.abs(np.sum(Y.conj() * X, axis=0)), TINY**0.25)
    residues = np.linalg.norm(system.C @ X, axis=0) * np.linalg.norm(Y.conj().T @ system.B, axis=1)
    # A defective pole scatters under rounding, so neighbours within that scatter are one block.
    reach = np.minimum(1e4 * EPS * norm(system.A) * condition, margins / 2)
    reach = np.where(condition > WORST_CONDITION, np.maximum(reach, 1e-4 * margins), -np.inf)
    linked = np.abs(poles[:, None] - poles) <= reach[:, None] + reach
    pairs = np.flatnonzero(poles.imag > 0)
    linked[pairs, pairs + 1] = True
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    modes = []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        margin = float(margins[members].min())
        if np.all(condition[members] <= WORST_CONDITION):
            peak = np.sum(residues[members] * condition[members] / margins[members])
            modes.append(Mode(members, margin, float(peak), len(members)))
        else:
            block = separate(system, labels == label)[0].replace(D=None)
            modes.append(Mode(members, margin, mor.hinf_norm(block), 1))
    return modes
