"""Shifts for ADI. A shift here is the point s, Re s > 0, at which sE - A is factorised."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import TINY, Array

FACTOR_COST = 25
"""A sparse factorisation costs about as much as solving for this many columns."""
MARGIN = 2.0
"""How far beyond the estimated spectrum real shifts must work."""
PLAN_STEPS = 6


def real_cycle(pencil: mor.Pencil, columns: int, tolerance: float) -> list[complex]:
    """Wachspress's optimal shifts for a real spectrum, as many as make the total work least."""
    low, high = pencil.spectral_range()
    low, high = low / 1.2, MARGIN * high
    probes, complement = np.geomspace(low, high, 400)[:, None], max((low / high) ** 2, 1e-300)
    price = FACTOR_COST / columns if pencil.large else 0.0
    plans = []
    for count in range(1, min(pencil.capacity, 40) + 1):
        import scipy.special

        phases = (np.arange(count) + 0.5) / count * scipy.special.ellipkm1(complement)
        # dn is evaluated for the large shifts; the small ones follow by symmetry, more accurately.
        shifts = high * scipy.special.ellipj(phases, 1 - complement)[2]
        shifts[(count + 1) // 2 :] = low * high / shifts[: count // 2][::-1]
        rate = 2 * np.log(np.abs((probes - shifts) / (probes + shifts)) + TINY).sum(axis=1).max()
        cycles = max(np.log(tolerance) / min(rate, -1e-12), 1)
        plans.append((count * (price + cycles), count, shifts))
    return [complex(shift) for shift in min(plans)[2]]


def plan(
    pencil: mor.Pencil, space: Array, W: Array, transposed: bool, known: Sequence[complex]
) -> list[complex]:
    """The next few shifts, chosen greedily on the equation projected onto `space`.

    The candidates are the mirrored Ritz values and the `known` shifts, whose factors are at hand.
    Each is judged by how much it shrinks the residual W for its cost.
    """
    space = space / np.maximum(np.linalg.norm(space, axis=0), TINY)
    Q = scipy.linalg.qr(space, mode="economic", check_finite=False)[0]
    A, E = Q.T @ pencil.apply(Q, transposed), Q.T @ pencil.mass(Q, transposed)
    (alpha, beta), X = scipy.linalg.eig(A, E, homogeneous_eigvals=True)
    finite = np.abs(beta) > 1e-14 * np.abs(beta).max()
    ritz = alpha[finite] / beta[finite] if finite.any() else np.zeros(0)
    modes = (E @ X)[:, finite][:, ritz != 0]
    ritz = ritz[ritz != 0]
    if not len(ritz):
        return [complex(np.sqrt(np.prod(pencil.spectral_range())))]
    sizes = np.abs(ritz)
    ritz = -np.maximum(np.abs(ritz.real), 1e-8 * sizes) + 1j * ritz.imag
    weights = np.linalg.lstsq(modes, Q.T @ W, rcond=1e-12)[0]
    energy = np.sum(np.abs(weights) ** 2, axis=1) * np.sum(np.abs(modes) ** 2, axis=0)
    fresh = np.where(ritz.imag > 0.1 * sizes, -ritz.conj(), sizes)[ritz.imag >= 0]
    candidates = np.concatenate([np.array(known, complex), fresh])
    factors = np.abs((ritz + candidates[:, None].conj()) / (ritz - candidates[:, None])) ** 2
    pairs = candidates.imag != 0
    factors[pairs] *= (
        np.abs((ritz + candidates[pairs, None]) / (ritz - candidates[pairs, None].conj())) ** 2
    )
    price = np.full(len(candidates), FACTOR_COST / 8 / W.shape[1] * pencil.large)
    price[: len(known)] = 0
    chosen = []
    for _ in range(min(PLAN_STEPS, len(fresh))):
        # The projection sees only part of the residual, so no shift is trusted to remove it all.
        gain = -np.log(np.maximum(factors @ energy / max(energy.sum(), TINY), 1e-2))
        best = int(np.argmax(gain / ((1 + pairs) * (1 + price))))
        chosen.append(complex(candidates[best]))
        energy, price[best] = energy * np.maximum(factors[best], 1e-6), 0
    return chosen
