"""A certificate for one order, in the basis of a model's poles."""

import numpy as np

from mor_core.kit import Array, RationalBasis, norm
from mor_plugins.fitting.descent import Candidate
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.lawson import LowerBound, first_certificate, improved, operator, step_flops
from mor_plugins.fitting.target import Rows

NODES, SPREAD = 100, 400
"""Frequencies that resolve the basis, at least; and from the target's own grid, at most."""
STEPS = (3, 100)
"""The range of the number of steps."""
FLOPS = 8e9
"""Large problems get fewer, to cost no more than this."""
MOST_FLOPS = 1e11
"""If even one step costs this, there is no certificate."""
CLOSE = 2e-3
"""The search ends this near to the model's error."""
WORTH_TURNING = 1.5e-2
"""If it stays this far short, it tries the transpose."""
SYMMETRIC = 0.1
"""A response within this share of the error of its transpose has the same bounds as that."""
FEW_PER_POLE, THINNING, THINNING_STEPS = 2, 0.75, 6
"""Where each frequency costs a large solve, they are thinned in stages to this many a pole."""


def lower_bound(fit: Fit, near: Candidate) -> LowerBound:
    """The best certificate found with the poles of a stable model, in the task's orientation."""
    target, poles, order = fit.target, near.model.poles, fit.task.order
    poles = np.concatenate([poles, -np.geomspace(0.5, 2, max(order - len(poles), 0))])
    grid = target.dense.frequencies
    density = max(4, NODES // max(len(poles), 1))
    basis, spread = RationalBasis.from_poles(poles), grid[:: len(grid) // SPREAD + 1]
    rows = target.active(basis, near.curve, spread, density)
    if near.error <= target.negligible or not len(rows.values):
        return LowerBound()
    goal, best = (1 - CLOSE) * near.error, LowerBound()
    ways = _orientations(rows, near.error)
    for transposed in ways:
        start = first_certificate(poles, rows, transposed)
        flops = step_flops(start, rows)
        if best.level < (1 - WORTH_TURNING) * near.error and flops < MOST_FLOPS:
            steps = int(np.clip(FLOPS / len(ways) / flops, *STEPS))
            best = max(best, improved(start, rows, order, goal, steps), key=lambda b: b.level)
    if fit.task.costly:
        best = _thinned(best, rows, order, goal)
    if best.certificate is None:
        return best
    turned = best.certificate.transposed != fit.transposed
    return best._replace(certificate=best.certificate.replace(transposed=turned))


def _orientations(rows: Rows, error: float) -> list[bool]:
    """Whether to transpose, the cheaper way first. With one port on a side that way is exact."""
    outputs, inputs = rows.values.shape[1:]
    unweighted = rows.left is None and rows.right is None
    symmetric = (
        outputs == inputs
        and unweighted
        and np.abs(rows.values - rows.values.mT).max() < SYMMETRIC * error
    )
    first = outputs < inputs
    return [first] if min(outputs, inputs) == 1 or symmetric else [first, not first]


def _thinned(bound: LowerBound, rows: Rows, order: int, goal: float) -> LowerBound:
    """With few frequencies. Each one that is dropped leaves its weight to the nearest kept."""
    while (certificate := bound.certificate) is not None:
        count, wanted = len(rows.values), FEW_PER_POLE * (len(certificate.poles) + 2)
        if count <= wanted:
            break
        found = operator(certificate, rows).spectrum(certificate.multipliers, 1, order, rough=True)
        sizes = (
            np.sum(np.abs(found.denominators[:, :, 0]) ** 2, axis=0)
            + norm(found.denominators) ** 2 * 1e-30
        )
        kept, weights = _merged(certificate.multipliers * sizes, max(int(THINNING * count), wanted))
        rows = rows.take(kept)
        fewer = certificate.replace(frequencies=rows.frequencies, multipliers=weights / sizes[kept])
        bound = improved(
            fewer, rows, order, goal, STEPS[1] if len(kept) == wanted else THINNING_STEPS
        )
    return bound


def _merged(weights: Array, count: int) -> tuple[Array, Array]:
    """The places that remain when the lightest joins its heavier neighbour, again and again."""
    places, masses = list(range(len(weights))), weights.tolist()
    while len(places) > count:
        k = int(np.argmin(masses))
        mass = masses.pop(k)
        del places[k]
        masses[max(range(max(k - 1, 0), min(k + 1, len(masses))), key=masses.__getitem__)] += mass
    return np.array(places), np.array(masses)
