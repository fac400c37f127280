"""The exact peak gain of a difference of models, by the level-set iteration.

A level is exceeded only between frequencies where a singular value crosses it, and those are
eigenvalues of a Hamiltonian matrix (Boyd and Balakrishnan; Bruinsma and Steinbuch, 1990). Here the
eigenvalues only propose frequencies: every value is taken from the models themselves.
"""

import numpy as np

from mor_core.analysis.decomposition import decompose, schur_form
from mor_core.analysis.gramians import direct_balance
from mor_core.analysis.peaks import Curve
from mor_core.base.arrays import EPS, Array
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.linalg import crossing_frequencies, gains
from mor_core.systems import StateSpace

LEVEL_TOLERANCE = 1e-7
"""No frequency has a gain more than this, relatively, above the value returned."""
CANCELLATION = 100.0
"""A difference this many times smaller than its terms is balanced before its Hamiltonian is
formed; otherwise the nearly cancelling poles would spoil the eigenvalues."""
WIDE = 1e8
"""Poles that span more than this ratio need two Hamiltonians."""
MAX_LEVELS = 30


def error_curve(
    system: StateSpace,
    model: StateSpace | None = None,
    objective: Objective | None = None,
    tolerance: float = LEVEL_TOLERANCE,
) -> Curve:
    """The weighted gain of `system - model`, on a grid that holds its highest peak.

    Both are dense, continuous and proper, with no pole in the band. If the weights are not
    rational the grid is refined but not certified.
    """
    goal = objective or Objective()
    other = model or StateSpace.gain(np.zeros(system.shape))

    def gain(w: Array) -> Array:
        return goal.gains(w, system.response(w) - other.response(w))

    grid = pole_aware(np.concatenate([system.poles, other.poles, goal.poles]), goal.band)
    if not goal.rational:
        grid = within(np.concatenate([grid, *_between(grid, 8)]), goal.band)
    values = system.response(grid)
    curve = Curve(grid, goal.gains(grid, values - other.response(grid))).refined(gain)
    if not goal.rational or not EPS * goal.gains(grid, values).max() < curve.peak.value < np.inf:
        return curve
    emphasis = np.prod([gains(weight.response(grid)).max() for weight in goal.weights])
    size = curve.peak.value / emphasis
    cancels = gains(values).max() > CANCELLATION * size
    error = _difference(system, other, tolerance * size / 4, cancels)
    if goal.weights:
        left, right = goal.realisations(system.shape)
        error = left * error * right
    for _ in range(MAX_LEVELS):
        level = curve.peak.value * (1 + tolerance)
        crossings = within(_crossings(error, level), goal.band)
        probes = np.concatenate([crossings, *_between(crossings, 2)])
        curve = curve.merged(probes, gain(probes))
        if curve.peak.value <= level:
            break
        curve = curve.refined(gain)
    return curve


def _between(grid: Array, parts: int) -> list[Array]:
    """Points that divide each interval of a grid, in both a linear and a logarithmic way."""
    low, high = grid[:-1], np.where(np.isfinite(grid[1:]), grid[1:], 100 * grid[:-1])
    shares = np.arange(1, parts) / parts
    wide = (high > 4 * low) & (low > 0)
    return [low + share * (high - low) for share in shares] + [np.sqrt(low * high)[wide]]


def _difference(
    system: StateSpace, model: StateSpace, allowance: float, cancels: bool
) -> StateSpace:
    """A small, well-scaled realisation of `system - model`, to within `allowance`."""
    if np.all(system.poles.real < 0):
        system = direct_balance(system).realisation(allowance)
    if not cancels:
        return system - model
    parts = decompose(system - model)
    rest = parts.unstable
    if rest.states and np.all(rest.poles.real > 0):
        mirror = _rebalanced(rest.replace(A=-rest.A), allowance)
        rest = mirror.replace(A=-mirror.A)
    return _rebalanced(parts.stable, allowance) + rest


def _rebalanced(system: StateSpace, allowance: float) -> StateSpace:
    balancing = direct_balance(schur_form(system))
    return balancing.truncate(balancing.order_for(allowance))


def _crossings(system: StateSpace, level: float) -> Array:
    A, B, C, (D, *_) = system.replace(C=system.C / level, D=system.D / level).deflated()
    found = _unit_crossings(A, B, C, D)
    sizes = np.abs(np.linalg.eigvals(A))
    if len(sizes) and 0 < WIDE * sizes.min() < sizes.max():
        # The eigenvalues are accurate beside the largest, so the slow end is taken from G(1 / s).
        inverse = np.linalg.inv(A)
        slow = _unit_crossings(inverse, inverse @ B, -C @ inverse, D - C @ inverse @ B)
        found = np.r_[found, 1 / slow[slow > 0]]
    return found


def _unit_crossings(A: Array, B: Array, C: Array, D: Array) -> Array:
    return crossing_frequencies(A, B, -C.T @ C, -C.T @ D, np.eye(B.shape[1]) - D.T @ D)
