"""A finite-element model projected on its slow end.

One factorisation of K + shift M gives the rigid-body modes and a block Krylov space of the ports.
M, D and K are projected in extended precision, since V'KV is what is left when nearly all digits of
its terms cancel. The result is small and well scaled, and the dense path can take it from there.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.analysis.condensation import condensed
from mor_core.base.arrays import EPS, Array, Matrix
from mor_core.linalg import gains, real_columns
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.elasticity import magnitudes, mass_extension, port_shares
from mor_core.linalg.extended import congruence
from mor_core.linalg.working_copy import Bases
from mor_core.runtime.context import report_progress
from mor_core.runtime.resources import require_memory
from mor_core.systems import SecondOrder, StateSpace

FIRST_COLUMNS, STEP_COLUMNS, MOST_COLUMNS = 12, 12, 120
CONVERGED = 1e-8
"""The space is complete when the response changes by this share of the highest resonance."""
SOLVES_PER_ROUND = 2
SWEEP_RATIO, GRID_RATIO = 100.0, 2.0
"""Up to the fastest pole, the spacing of true solves, and of the points of comparison."""


class Modal(NamedTuple):
    """q'' + D q' + K q = V'B u, for shapes V that are orthonormal in M, the slowest first."""

    V: Array
    D: Array
    K: Array
    B: Array
    C: Array
    Cv: Array

    def response(self, frequencies: Array) -> Array:
        unit, values = np.eye(len(self.K)), np.empty((len(frequencies), *self.shape), complex)
        for k, s in enumerate(1j * frequencies):
            states = np.linalg.solve(s * s * unit + s * self.D + self.K, self.B)
            values[k] = (self.C + s * self.Cv) @ states
        return values

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.C), self.B.shape[1]

    @property
    def speeds(self) -> Array:
        """The natural frequencies, with the lowest in place of 0."""
        natural = np.sqrt(np.abs(np.diag(self.K)))
        return np.where(natural > 0, natural, natural[natural > 0].min() if natural.any() else 1)

    def first_order(self) -> StateSpace:
        """With the states (speeds q, q'), in which A is nearly normal."""
        w = self.speeds
        A = np.block([[0 * self.K, np.diag(w)], [-self.K / w, -self.D]])
        return StateSpace(A, np.vstack([0 * self.B, self.B]), np.hstack([self.C / w, self.Cv]))

    def bases(self, M: Matrix) -> Bases:
        """Those that take `SecondOrder.first_order` of the whole structure to `first_order`."""
        V, w = self.V, self.speeds
        return Bases(scipy.linalg.block_diag(V / w, V), scipy.linalg.block_diag(M @ V * w, V))


class Projection(NamedTuple):
    """A structure in few coordinates, and how far that may be from the whole."""

    modal: Modal
    """With the rigid modes exactly free of stiffness."""
    as_given: Modal
    """With the stiffness that the rounding of K leaves them."""
    rigid: int
    level: float
    """The rounding level of the rigid modes' squared frequencies."""
    peak: float
    """The highest resonance."""
    frequencies: Array
    gaps: Array
    """The response of the last space but one there, less that of the last."""


def project(structure: SecondOrder) -> Projection:
    """For symmetric matrices with D >= 0 and K >= 0, and a mass that is definite once condensed."""
    M, n = structure.M, structure.M.shape[0]
    require_memory(
        3 * structure.pattern.factor_bytes + 8.0 * n * 20 * MOST_COLUMNS,
        f"A structure of {n} degrees of freedom",
        "Use a larger machine",
    )
    elasticity = structure.elasticity
    shift, factors = elasticity.shift, elasticity.factors
    rigid = np.zeros((n, 0)) if structure.definite else elasticity.rigid
    rigid = rigid * (M.diagonal() > 0)[:, None]
    elasticity.release()
    loads = np.hstack([structure.B, structure.C.T, structure.Cv.T])
    chain, solved, wanted = rigid, rigid[:, :0], FIRST_COLUMNS
    before: Modal | None = None
    while True:
        while loads.size and chain.shape[1] < rigid.shape[1] + wanted:
            new = mass_extension(M, chain, factors.solve(loads - M @ (rigid @ (rigid.T @ loads))))
            chain, loads = np.hstack([chain, new]), M @ new
        report_progress(f"Projecting on {chain.shape[1]} shapes")
        given = _modal(structure, np.hstack([chain, mass_extension(M, chain, solved)]), shift)
        found = _compared(structure, given, before, rigid.shape[1])
        misses = gains(found.gaps)
        settled = misses.max(initial=0) <= CONVERGED * found.peak
        if not found.peak or (solved.size and (settled or len(given.K) >= MOST_COLUMNS)):
            return found
        if before is not None:
            more = _true_shapes(structure, found, sweep=not solved.size)
            if not more.size:
                return found
            solved = np.hstack([solved, more])
        before, wanted = given, wanted + STEP_COLUMNS * (not settled)


def fastest_pole(structure: SecondOrder) -> float:
    """Its rough size, from the rows' sums."""
    mass = np.abs(structure.M.diagonal())
    K, D = (
        np.ravel(abs(X).sum(axis=1))[mass > 0] / mass[mass > 0] for X in (structure.K, structure.D)
    )
    return float(np.max(np.sqrt(K) + D))


def _ladder(low: float, high: float, ratio: float) -> Array:
    """Frequencies above `low`, each `ratio` times the last, until one is past `high`."""
    return np.asarray(low * ratio ** np.arange(1, np.log(max(high, low) / low) / np.log(ratio) + 1))


def _modal(structure: SecondOrder, V: Array, shift: float) -> Modal:
    """In the Ritz vectors of the inverse problem, which is accurate at the slow end."""
    V = condensed(structure, V)
    M, D, K = (congruence(X, V) for X in (structure.M, structure.D, structure.K))
    X = np.eye(V.shape[1])
    if len(X):
        lift = shift + 2 * max(-np.linalg.eigvalsh(K.high)[0], EPS * np.abs(K.high).max())
        X = scipy.linalg.eigh(M.high, K.high + lift * M.high)[1][:, ::-1]
        X = X @ np.linalg.inv(scipy.linalg.cholesky(X.T @ M.high @ X))
    damping, stiffness = ((X.T @ (P @ X)).high for P in (D, K))
    V = V @ X
    return Modal(V, damping, stiffness, V.T @ structure.B, structure.C @ V, structure.Cv @ V)


def _compared(structure: SecondOrder, given: Modal, before: Modal | None, rigid: int) -> Projection:
    """With the change since the space before, at the resonances of both and between them."""
    speeds = [modal.speeds[rigid:] for modal in (given, before or given)]
    w = np.unique(np.concatenate([*speeds, np.sqrt(speeds[0][1:] * speeds[0][:-1])]))
    if len(w):  # An overdamped mode has its poles far to both sides of its natural frequency.
        slowest = np.min(speeds[0] ** 2 / (speeds[0] + np.abs(np.diag(given.D)[rigid:])))
        w = np.union1d(w, _ladder(slowest / GRID_RATIO**2, fastest_pole(structure), GRID_RATIO))
    w = w * (1 + np.sqrt(EPS))  # A mode may be undamped.
    values = given.response(w)
    gaps = values - (before.response(w) if before else 0)
    level = structure.precision * magnitudes(structure.K, given.V[:, :rigid]).max(initial=0)
    flexible = Modal(
        given.V,
        given.D[rigid:, rigid:],
        given.K[rigid:, rigid:],
        given.B[rigid:],
        given.C[:, rigid:],
        given.Cv[:, rigid:],
    )
    peak = float(gains(flexible.response(w) if rigid else values).max(initial=0))
    return Projection(_freed(structure, given, rigid), given, rigid, float(level), peak, w, gaps)


def _freed(structure: SecondOrder, modal: Modal, rigid: int) -> Modal:
    """Without the stiffness and damping that only rounding gives the first `rigid` modes."""
    if not rigid:
        return modal
    drags, turn = np.linalg.eigh(modal.D[:rigid, :rigid])
    X = scipy.linalg.block_diag(turn, np.eye(len(modal.K) - rigid))
    V, D, K = modal.V @ X, X.T @ modal.D @ X, modal.K.copy()
    noise = ROUNDING * (np.abs(V[:, :rigid]).T @ (abs(structure.D) @ np.abs(V)))
    level = noise[:, :rigid].max()
    if np.ptp(drags) <= level:  # As damping in proportion to the mass leaves them.
        drags[:] = drags.mean()
    drags[drags <= level] = 0
    coupling = D[:rigid] * (np.abs(D[:rigid]) > noise) * (drags > 0)[:, None]
    D[:rigid], D[:, :rigid] = coupling, coupling.T
    D[:rigid, :rigid] = np.diag(drags)
    K[:rigid] = K[:, :rigid] = 0
    B, C, Cv = (
        port_shares(ports, V, rigid) for ports in (structure.B.T, structure.C, structure.Cv)
    )
    return Modal(V, D, K, B.T, C, Cv)


def _true_shapes(structure: SecondOrder, found: Projection, sweep: bool) -> Array:
    """States where the projection is worst, and with `sweep` up to the fastest pole as well.

    The Krylov space knows nothing of D, and little of fast modes.
    """
    worst = np.argsort(-gains(found.gaps))[:SOLVES_PER_ROUND]
    w = found.frequencies[worst]
    inputs = np.linalg.svd(found.gaps[worst])[2][:, 0].conj()
    if sweep:
        fast = _ladder(found.modal.speeds.max(), fastest_pole(structure), SWEEP_RATIO)
        mixes = np.random.default_rng(0).standard_normal((len(fast), structure.inputs))
        w, inputs = np.r_[w, fast], np.vstack([inputs, mixes])
    shapes = [np.zeros((len(structure.B), 0))]
    for frequency, mix in zip(w, inputs):
        if (factors := structure.factor(1j * frequency)) is not None:
            shapes.append(real_columns(factors.solve(structure.B @ mix[:, None])))
    return np.hstack(shapes)
