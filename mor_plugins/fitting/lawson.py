"""The search for a certificate's multipliers, by Lawson's iteration (1961) with momentum.

Each multiplier grows with |T d|^2 / |d|^2 at its frequency. Several singular values meet at the
optimum, so the update follows a soft minimum of those down to number r + 1.
"""

from typing import NamedTuple

import numpy as np

from mor_core.kit import TINY, Array, Certificate, Operator, Spectrum
from mor_plugins.fitting.target import Rows

FOLLOWED = 12
SOFTNESS, HARDENING = 30.0, 1.02
"""Values share the update with weights (smallest / value)^SOFTNESS, which grows with each step."""
FIRST_POWER, MOST_POWER, POWER_GROWTH, MOMENTUM = 0.5, 1.0, 1.1, 0.8
"""An update is the ratio to this power, which is halved when a step fails."""
RATIO_RANGE, LEAST_SHARE = (0.2, 3), 1e-12
"""Limits on one ratio, and on a multiplier's share beside the largest."""
WINDOW, STALLED = 15, 5e-4
"""The search ends once so many steps gain less than this share."""


class LowerBound(NamedTuple):
    level: float = 0.0
    certificate: Certificate | None = None


def first_certificate(poles: Array, rows: Rows, transposed: bool = False) -> Certificate:
    """With multipliers under which the basis has the same size at every frequency."""
    blank = Certificate(poles, rows.frequencies, np.ones(len(rows.frequencies)), transposed)
    return blank.replace(multipliers=1 / np.sum(np.abs(blank.basis) ** 2, axis=1))


def operator(certificate: Certificate, rows: Rows) -> Operator:
    left = np.ones(len(rows.values)) if rows.left is None else rows.left
    return Operator(certificate, rows.values, left, rows.right)


def step_flops(certificate: Certificate, rows: Rows) -> float:
    """The cost of one step: a product and a symmetric eigenvalue problem."""
    count, *shape = rows.values.shape
    outputs, inputs = shape[::-1] if certificate.transposed else shape
    columns = inputs * (len(certificate.poles) + 1.0)
    return float(columns**2 * (2 * count * outputs + 10 * columns))


def improved(start: Certificate, rows: Rows, order: int, goal: float, steps: int) -> LowerBound:
    """The best of so many iterates for this order, or the first that reaches the goal."""
    T, best = operator(start, rows), LowerBound()
    shares, velocity, update = np.zeros((3, len(rows.values)))
    base, base_values, levels = shares, None, list[float]()
    power, softness = FIRST_POWER, SOFTNESS
    for _ in range(steps):
        multipliers = start.multipliers * np.exp(shares)
        try:
            found = T.spectrum(multipliers, FOLLOWED, order, rough=True)
        except np.linalg.LinAlgError:
            break
        if not len(found.values) or found.values[0] <= found.rounding:
            break
        if (level := float(found.values[0]) - found.rounding) > best.level:
            best = LowerBound(level, start.replace(multipliers=multipliers))
        levels.append(best.level)
        if best.level > goal or (
            len(levels) > 2 * WINDOW and levels[-1] < (1 + STALLED) * levels[-WINDOW]
        ):
            break
        if base_values is None or _merit(found.values, softness) >= _merit(base_values, softness):
            base, base_values, update = shares, found.values, _update(found, softness)
            power = min(POWER_GROWTH * power, MOST_POWER)
        else:
            velocity, power = 0 * velocity, power / 2
        velocity = MOMENTUM * velocity + power * update
        shares = np.maximum(base + velocity - np.max(base + velocity), np.log(LEAST_SHARE))
        softness *= HARDENING
    return best


def _merit(values: Array, softness: float) -> float:
    """The logarithm of a soft minimum of ascending values."""
    return float(np.log(values[0]) - np.log(np.sum((values[0] / values) ** softness)) / softness)


def _update(found: Spectrum, softness: float) -> Array:
    mix = (found.values[0] / found.values) ** softness
    misfit, size = (
        (np.abs(M) ** 2).sum(axis=0) @ mix for M in (found.residuals, found.denominators)
    )
    return np.asarray(np.log(np.clip(misfit / (size + TINY**0.5), *RATIO_RANGE)))
