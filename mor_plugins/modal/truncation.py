"""Modal truncation of dense models."""

from typing import Literal, NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import EPS, Array, gains, schur_form, separate, stability_margins
from mor_plugins.modal.clusters import WORST_CONDITION, clusters, eigensystem, whole_modes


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


def _modes(system: mor.StateSpace) -> list[Mode]:
    poles, Y, X, condition = eigen = eigensystem(system.A)
    margins = stability_margins(poles, system.dt)
    residues = _lengths(system.C @ X) * _lengths(system.B.T @ Y)
    modes = []
    for members in clusters(system.A, eigen, margins):
        margin = float(margins[members].min())
        if np.all(condition[members] <= WORST_CONDITION):
            peak = np.sum(residues[members] * condition[members] / margins[members])
            modes.append(Mode(members, margin, float(peak), len(members)))
        else:
            block = separate(system, np.isin(np.arange(len(poles)), members))[0].replace(D=None)
            modes.append(Mode(members, margin, mor.hinf_norm(block), 1))
    return modes


def _lengths(columns: Array) -> Array:
    return gains(columns.T[:, :, None])
