"""The stable, unstable and polynomial parts of a large sparse model."""

import numpy as np
import scipy.linalg

from mor_core.analysis.at_infinity import split_polynomial
from mor_core.analysis.parts import Parts
from mor_core.analysis.staircase import minimal_matrices
from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.linalg import adjoint, extend_basis, norm, real_columns
from mor_core.linalg.boundary import stability_margins
from mor_core.linalg.pencil import Pencil, SingularShiftError
from mor_core.runtime.context import report_progress
from mor_core.runtime.resources import require_memory
from mor_core.systems import StateSpace

SEARCH_COLUMNS = 90
SUSPECTS = 8
"""Ritz values that are followed up in each round."""
BLOCK = 16
SWEEPS = 25
MOST_UNSTABLE = 60
CONVERGED = 1e-11


def decompose_large(model: StateSpace) -> Parts:
    """The stable part keeps the sparse pencil, with B and C projected off the other modes."""
    pencil = model.pencil
    # One complex factorisation with its workspace, one kept, and a few hundred vectors.
    size = 3 * pencil.factor_bytes + 8.0 * model.states * (100 + 40 * sum(model.shape))
    require_memory(
        size,
        f"A sparse model of {model.states} states",
        "Select fewer channels, or use a larger machine",
    )
    report_progress("Checking stability")
    proper, polynomial = split_polynomial(model)
    none = StateSpace.gain(0 * model.D, model.dt)
    E = pencil.at(np.inf)
    if (Pencil(pencil.A - E, pencil.A + E) if model.dt else pencil).dissipative:
        subject = "its bilinear image" if model.dt else "it"
        notify(
            f"The full model is stable: {subject} has E > 0 and A + A' < 0.", Code.SOURCE_STABILITY
        )
        return Parts(proper, none, polynomial)
    V, W = _unstable_subspaces(proper)
    notify(
        f"A search near the axis found {V.shape[1]} unstable or marginal pole(s) in the full "
        "model. The others are assumed stable; that is not proved.",
        Code.SOURCE_STABILITY,
    )
    if not V.size:
        return Parts(proper, none, polynomial, proved=False)
    W = np.linalg.solve(W.T @ pencil.mass(V), W.T).T
    A, B, C = W.T @ pencil.apply(V), W.T @ proper.B, proper.C @ V
    stable = proper.replace(
        B=proper.B - pencil.mass(V) @ B, C=proper.C - C @ pencil.mass(W, True).T
    )
    noise = 1e3 * EPS * norm(np.abs(W).T @ (abs(pencil.A) @ np.abs(V)))
    levels = np.array(
        [noise, CONVERGED * norm(np.abs(W).T @ np.abs(proper.B)), CONVERGED * norm(proper.C)]
    )
    A, B, C, _ = minimal_matrices(A, B, C, levels)
    # Scaling would blow up a rounding error in a Jordan block until the response cancels.
    negligible = norm(A) * (EPS + CONVERGED * np.eye(len(A)))
    unstable = StateSpace(np.where(np.abs(A) > negligible, A, 0), B, C, dt=model.dt)
    poles, origin = unstable.poles, float(bool(model.dt))
    scatter = max(noise, np.sqrt(noise * norm(A)))  # as for a double pole
    poles = poles[stability_margins(poles, model.dt) >= -scatter]
    marginal = np.where(np.abs(poles - origin) > scatter, poles, origin)
    hidden = V.shape[1] - unstable.states
    return Parts(stable, unstable, polynomial, hidden, noise, proved=False, marginal=marginal)


def _unstable_subspaces(model: StateSpace) -> tuple[Array, Array]:
    """Right and left bases for the unstable poles that the inputs excite."""
    pencil, dt = model.pencil, model.dt
    V = W = np.zeros((model.states, 0))
    low, high = (1e-3, 1.0) if dt else pencil.spectral_range()
    low = max(low, 1e-12 * high)
    sizes = np.geomspace(low, high, int(np.clip(np.log10(high / low) + 2, 2, pencil.capacity + 1)))
    shifts = np.r_[1 + sizes, -1.1] if dt else sizes * 1.0371
    start = model.B @ np.random.default_rng(0).standard_normal((model.inputs, 1))
    while True:
        before, rest = V.shape[1], start
        if before:
            rest = start - pencil.mass(V) @ np.linalg.solve(W.T @ pencil.mass(V), W.T @ start)
        for pole in _suspects(pencil, rest, shifts, dt)[:SUSPECTS]:
            report_progress("Searching for unstable poles")
            offset = 1e-2 * max(
                abs(float(stability_margins(np.array(pole), dt))),
                1e-3 * abs(pole),
                10 * low * (abs(pole) < low),
            )
            right, left = (
                _cluster(pencil, pole + offset, high, dt, side) for side in (False, True)
            )
            right, left = extend_basis(V, right, 1e-6), extend_basis(W, left, 1e-6)
            if right.shape == left.shape:
                V, W = np.hstack([V, right]), np.hstack([W, left])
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
        near = stability_margins(poles, dt) < np.minimum(doubt, 1e-2 * np.abs(poles)) + 1e-6 * abs(
            shifts[0]
        )
        trust = doubt / (np.abs(poles) + abs(shifts[0]))
        found += [(t, p) for t, p in zip(trust[near], poles[near]) if t < 0.1]
    suspects: list[complex] = []
    for _, pole in sorted(found, key=lambda pair: (stability_margins(pair[1], dt) > 0, pair[0])):
        if not np.isclose(pole, suspects, 1e-2, 1e-3 * abs(shifts[0])).any():
            suspects.append(complex(pole))
    return suspects


def _cluster(
    pencil: Pencil, shift: complex, high: float, dt: float | None, transposed: bool
) -> Array:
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
        chosen = _unstable_among(np.diag(T), shift, high, dt)
        T, U, _, k, *_ = scipy.linalg.lapack.ztrsen(chosen.astype(np.int32), T, U, job="N")
        if sweep > 2 and norm(image @ U[:, :k] - Q @ U[:, :k] @ T[:k, :k]) <= CONVERGED * norm(
            T[:k, :k]
        ):
            return extend_basis(np.zeros((pencil.size, 0)), real_columns(Q @ U[:, :k]), 1e-6)
    return np.zeros((pencil.size, 0))


def _unstable_among(values: Array, shift: complex, high: float, dt: float | None) -> Array:
    """Marks the eigenvalues of (shift E - A)^-1 E that belong to unstable poles near the shift."""
    near = np.abs(values) > np.abs(values).max() / 4
    margins = stability_margins(shift - 1 / np.where(near, values, 1), dt)
    # A double pole on the axis splits under rounding, and its stable half belongs with the other.
    scatter = np.abs(margins[near & (margins < 0) & (margins > -1e-7 * high)]).max(initial=0)
    return np.asarray(near & (margins < max(1.2 * scatter, 10 * EPS * high)))
