"""The search for the poles of a large pencil that may be unstable."""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, TINY, Array
from mor_core.base.errors import NotApplicableError
from mor_core.linalg import adjoint, extend_basis, norm, real_columns
from mor_core.linalg.boundary import stability_margins
from mor_core.linalg.pencil import Pencil, SingularShiftError, row_rates
from mor_core.runtime.context import report_progress
from mor_core.systems import StateSpace

SEARCH_COLUMNS = 90
SUSPECTS = 8
"""Ritz values that are followed up in each round."""
BLOCK = 16
SWEEPS = 25
MOST_UNSTABLE = 60
CONVERGED = 1e-11
INDEPENDENT = 1e-6
"""A vector adds to a basis if this share of it lies outside."""
CANDIDATE = 1e3 * EPS
"""A pole is judged closely if this share of its own terms could take it across the axis."""
SLOWEST_SHIFT = 1e-12
"""No shift is below this share of the slowest row's rate, in whose digits it would be lost."""


def doubtful_subspaces(model: StateSpace) -> tuple[Array, Array]:
    """Right and left bases for the poles that the inputs excite, and that may be unstable."""
    pencil, dt = model.pencil, model.dt
    V = W = np.zeros((model.states, 0))
    low, high = (1e-3, 1.0) if dt else pencil.spectral_range()
    low = max(low, SLOWEST_SHIFT * row_rates(pencil).min(initial=high))
    sizes = np.geomspace(low, high, int(np.clip(np.log10(high / low) + 2, 2, pencil.capacity + 1)))
    shifts = np.r_[1 + sizes, -1.1] if dt else sizes * 1.0371
    start = model.B @ np.random.default_rng(0).standard_normal((model.inputs, 1))
    # A pole at DC counts even if the inputs miss it, since no solve could be made there.
    known = [complex(bool(dt))] if pencil.is_singular_at(float(bool(dt))) else []
    while True:
        before, rest = V.shape[1], start
        if before:
            rest = start - pencil.mass(V) @ np.linalg.solve(W.T @ pencil.mass(V), W.T @ start)
        for pole in known + _suspects(pencil, rest, shifts, dt)[:SUSPECTS]:
            report_progress("Searching for unstable poles")
            offset = 1e-2 * max(
                abs(float(stability_margins(np.array(pole), dt))),
                1e-3 * abs(pole),
                10 * low * (abs(pole) < low),
            )
            right, left = (_cluster(pencil, pole + offset, dt, side) for side in (False, True))
            right, left = extend_basis(V, right, INDEPENDENT), extend_basis(W, left, INDEPENDENT)
            if right.shape == left.shape:
                V, W = np.hstack([V, right]), np.hstack([W, left])
        known = []
        if V.shape[1] > MOST_UNSTABLE:
            raise NotApplicableError(
                f"The model has more than {MOST_UNSTABLE} unstable or undamped poles, and all "
                "would have to be kept. Check the sign of A and the sample time, add damping, or "
                "use prima."
            )
        if V.shape[1] == before:
            pencil.release()
            return V, W


def _suspects(pencil: Pencil, start: Array, shifts: Array, dt: float | None) -> list[complex]:
    """Ritz values of a rational Krylov space that may be unstable, the surest first."""
    Q, per_shift = start[:, :0], max(SEARCH_COLUMNS // len(shifts), 2)
    for shift in shifts:
        vector = pencil.mass(Q[:, -1:]) if Q.size else start
        for _ in range(per_shift):
            new = extend_basis(Q, pencil.factor(shift).solve(vector))
            if not new.size:
                break
            Q, vector = np.hstack([Q, new]), pencil.mass(new)
    if not Q.size:
        return []
    found = []
    for shift in shifts[
        [0, len(shifts) // 2, -1]
    ]:  # Each sees the poles of about its own size best.
        image = pencil.factor(shift).solve(pencil.mass(Q))
        values, X = np.linalg.eig(Q.T @ image)
        usable = (np.abs(values) > 1e-8 * np.abs(values).max()) & (values.imag >= 0)
        values, X = values[usable], X[:, usable]
        doubt = np.linalg.norm(image @ X - Q @ X * values, axis=0) / np.abs(values) ** 2
        poles = shift - 1 / values
        reach = np.minimum(doubt, 1e-2 * np.abs(poles)) + _levels(pencil, Q @ X, 0)
        near = stability_margins(poles, dt) < reach + 1e-6 * abs(shifts[0])
        trust = doubt / (np.abs(poles) + abs(shifts[0]))
        found += [(t, p) for t, p in zip(trust[near], poles[near]) if t < 0.1]
    suspects: list[complex] = []
    for _, pole in sorted(found, key=lambda pair: (stability_margins(pair[1], dt) > 0, pair[0])):
        if not np.isclose(pole, suspects, 1e-2, 1e-3 * abs(shifts[0])).any():
            suspects.append(complex(pole))
    return suspects


def _cluster(pencil: Pencil, shift: complex, dt: float | None, transposed: bool) -> Array:
    """A real basis for the unstable poles next to the shift, by block inverse iteration."""
    Q: Array = np.random.default_rng(1).standard_normal((pencil.size, BLOCK))
    try:
        factors = pencil.factor(shift)
    except SingularShiftError:
        return Q[:, :0]
    image = factors.solve(pencil.mass(Q, transposed), transposed)
    for sweep in range(SWEEPS):
        Q = np.linalg.qr(image)[0]
        image = factors.solve(pencil.mass(Q, transposed), transposed)
        T, U = scipy.linalg.schur(adjoint(Q) @ image, "complex")
        chosen = _unstable_among(np.diag(T), shift, _levels(pencil, Q @ U, shift), dt)
        T, U, _, k, *_ = scipy.linalg.lapack.ztrsen(chosen.astype(np.int32), T, U, job="N")
        if sweep > 2 and norm(image @ U[:, :k] - Q @ U[:, :k] @ T[:k, :k]) <= CONVERGED * norm(
            T[:k, :k]
        ):
            # The imaginary part of a real pole's vector may be rounding, so it is not normalised.
            columns = real_columns(Q @ U[:, :k])
            return scipy.linalg.orth(columns, INDEPENDENT) if k else columns
    return np.zeros((pencil.size, 0))


def _levels(pencil: Pencil, vectors: Array, shift: complex) -> Array:
    """A generous rounding level for the pole of each vector."""
    X = np.abs(vectors)
    terms, masses = (np.sum(X * (abs(M) @ X), axis=0) for M in (pencil.A, pencil.at(np.inf)))
    return np.asarray(CANDIDATE * (terms / np.maximum(masses, TINY**0.5) + abs(shift)))


def _unstable_among(values: Array, shift: complex, levels: Array, dt: float | None) -> Array:
    """Marks the eigenvalues of (shift E - A)^-1 E that belong to doubtful poles near the shift."""
    near = np.abs(values) > np.abs(values).max() / 4
    margins = stability_margins(shift - 1 / np.where(near, values, 1), dt)
    # A double pole on the axis splits under rounding, and its stable half belongs with the other.
    scatter = -margins[near].min(initial=0)
    return np.asarray(near & (margins < np.maximum(1.2 * scatter, levels)))
