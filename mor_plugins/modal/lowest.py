"""The lowest modes with a static correction, for structures without damping."""

import numpy as np

import mor_core as mor
from mor_core.kit import EPS, TINY, Array, schur_form, separate
from mor_plugins.modal.clusters import clusters, eigensystem, whole_modes
from mor_plugins.modal.ordering import leading

ON_THE_AXIS = 1e-8
"""A pole whose real part is below this share of its size is undamped, not unstable."""
SAME_MODE = 1e-6
"""Poles this close, relative to their size, are one repeated mode."""
ROUNDING = 20 * EPS
"""How far rounding may have moved a pole off the unit circle."""


class LowestModes(mor.Reducer):
    """The lowest modes as they are, and the static gain of the rest: for undamped structures.

        G = G1 + G2,    Gr = G1 + G2(0),    G1 with the kept poles

    Unstable poles and those at the origin (rigid modes) are always kept. Then come the modes
    within the band, lowest first, and then those nearest to the band, or without one to the origin.
    Pairs and clusters are never split. The kept poles and the DC gain are exact, and no damping is
    added. There is no error bound: at a dropped undamped mode the error is infinite. In discrete
    time the origin is z = 1. Marshall (1966).
    """

    name = "lowest-modes"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE, mor.Step.STANDARD, accepts=mor.Feature.BAND, promises=mor.Feature.MATCH_DC
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = task.model if task.model.pencil.triangular else schur_form(task.model)
        if task.order >= system.states:
            return mor.Reduction(system)
        kept = _kept(system, task)
        model, rest, _ = separate(leading(system, kept), np.arange(len(kept)) < kept.sum())
        static = rest.solve_at(1.0 if system.dt else 0.0).real
        return mor.Reduction(model.replace(D=model.D + static))


def _kept(system: mor.StateSpace, task: mor.Task) -> Array:
    """Marks the poles to keep."""
    eigen, dt, (low, high) = eigensystem(system.A), system.dt, task.objective.band
    origin = 1.0 if dt else 0.0
    rates = np.log(np.where(eigen.poles == 0, TINY, eigen.poles)) if dt else eigen.poles
    unstable = rates.real > ON_THE_AXIS * np.abs(rates) + ROUNDING * origin
    needed = unstable | (eigen.poles == origin)  # The core puts rigid modes exactly there.
    frequencies = np.abs(rates) / (dt or 1.0)
    outside = np.maximum(low - frequencies, frequencies - high).clip(min=0)

    modes = clusters(system.A, eigen, np.abs(eigen.poles - origin), SAME_MODE)
    modes.sort(key=lambda m: (not needed[m].any(), outside[m].min(), frequencies[m].min()))
    if (least := sum(len(m) for m in modes if needed[m].any())) > task.order:
        raise mor.NotApplicableError(
            f"The order is {task.order + task.kept}, but {least + task.kept} states belong to "
            f"unstable poles or rigid modes, which must be kept. Ask for at least "
            f"{least + task.kept}."
        )
    kept = np.zeros(system.states, bool)
    for members in modes[: whole_modes([len(m) for m in modes], task.order)]:
        kept[members] = True
    if high < np.inf and (missing := np.count_nonzero(~kept & (outside == 0))):
        mor.notify(
            f"{missing} state(s) of modes within the band were dropped. Order "
            f"{kept.sum() + missing + task.kept} keeps them all."
        )
    return kept
