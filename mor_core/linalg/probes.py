"""How much a small change in a Schur form shows on the frequency axis."""

from collections.abc import Callable

import numpy as np

from mor_core.base.arrays import EPS, Array
from mor_core.linalg.resolvent import substitute
from mor_core.linalg.schur import complex_schur, schur_eigenvalues

STANDOFF = 0.02
"""The least distance at which a pole is probed, over its size. Nearer, its last digit counts."""
MOST_PROBES = 48
CLEAR = 1e-6


def clear_sides(T: Array, discrete: bool) -> Array:
    """-1 for each stable pole, 1 for each unstable, 0 if its damping ratio is within `CLEAR`.

    T is as for `Probes`.
    """
    poles = schur_eigenvalues(T)
    margins = 1 - np.abs(1 + poles) if discrete else -poles.real
    clear = np.abs(margins) > CLEAR * np.abs(poles) + EPS * (np.abs(T).max() + discrete)
    return np.asarray(-np.sign(margins) * clear)


class Probes:
    """The states that a random input excites, at points of the axis next to the poles of T.

    In discrete time T is the matrix less the identity.
    """

    def __init__(self, T: Array, discrete: bool) -> None:
        unit = np.eye(len(T))
        self._U, _, self._Q = complex_schur(T, unit[:, :0], unit)
        poles = np.diag(self._U)
        poles = poles[poles.imag >= 0]
        poles = poles[np.argsort(np.abs(poles))]
        if len(poles) > MOST_PROBES:
            poles = poles[np.unique(np.geomspace(1, len(poles), MOST_PROBES).astype(int)) - 1]
        edge = np.expm1(1j * np.angle(1 + poles)) if discrete else 1j * poles.imag
        standoff = STANDOFF * np.abs(poles)
        points = np.where(np.abs(edge - poles) > standoff, edge, edge + 2 * standoff)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(T), 1)))
        with np.errstate(all="ignore"):  # A pole at the origin makes any change matter.
            self._gaps = 1 / (points - np.diag(self._U)[:, None])
            self._states = substitute(self._U, np.repeat(phases, len(points), axis=1), self._gaps)

    def effect(self, change: Callable[[Array], Array]) -> float:
        """The largest relative change in the states, to first order, if T X gains `change(X)`."""
        with np.errstate(all="ignore"):
            X = self._Q @ self._states
            real, imaginary = np.hsplit(change(np.hstack([X.real, X.imag])), 2)
            moved = substitute(self._U, self._Q.conj().T @ (real + 1j * imaginary), self._gaps)
            return float(np.max(np.abs(moved).max(axis=0) / np.abs(self._states).max(axis=0)))
