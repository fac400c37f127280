"""Splitting a system into its stable, unstable and polynomial parts."""

import numpy as np
import scipy.linalg

from mor_core.analysis.large import decompose_large
from mor_core.analysis.parts import Bases, Parts, stability_margins
from mor_core.analysis.staircase import minimal_matrices
from mor_core.base.arrays import EPS, TINY, Array
from mor_core.base.notices import Code, notify
from mor_core.linalg import (
    norm,
    real_schur,
    reorder_schur,
    reverse,
    schur_eigenvalues,
    triangular_sylvester,
)
from mor_core.linalg.schur import complex_schur
from mor_core.systems import SecondOrder, StateSpace, System

ROUNDING = 50 * EPS
"""The relative uncertainty of a matrix entry, when asking if a pole could lie on the axis."""
SUSPECT = 1e-7
"""If every pole is this far inside, relative to the norm of A, none needs a closer look."""


def decompose(system: System) -> Parts:
    """Split a model into its stable, unstable and polynomial parts.

    Args:
        system: a model with matrices.

    Returns:
        The parts, whose sum is the model. A dense stable part is in real Schur form.
    """
    model: StateSpace = system.state_space()
    if model.large:
        return model.cached("parts", lambda: decompose_large(model.on_sparse_path()))
    return model.cached("parts", lambda: _decompose(model))


def is_stable(system: System) -> bool:
    """Whether every pole of the transfer function is strictly inside the stable region.

    Args:
        system: a model with matrices. For a large one, a notice says if the verdict is not proved.
    """
    if isinstance(system, SecondOrder) and system.large and system.definite:
        return True
    return decompose(system).unstable.states == 0


def schur_form(system: StateSpace) -> StateSpace:
    """A dense model without E, in coordinates where A is in real Schur form."""
    return schur_coordinates(system)[0]


def schur_coordinates(system: StateSpace) -> tuple[StateSpace, Bases | None]:
    """`schur_form`, and the bases that lead there if E is regular."""
    form, Z = _schur(system)
    return form, _scaled(system, Bases(Z, Z))


def separate(system: StateSpace, first: Array) -> tuple[StateSpace, StateSpace, float]:
    """Split a model in Schur form into the poles marked `first`, with D, and the others.

    The third value is the factor by which the split can magnify rounding errors.
    """
    leading, rest, X, _ = _separate(system, first)
    return leading, rest, 1 + norm(X)


def _schur(system: StateSpace) -> tuple[StateSpace, Array]:
    A, B, C, polynomial = system.deflated()
    T, Z = real_schur(A)
    return StateSpace(T, Z.T @ B, C @ Z, polynomial[0], dt=system.dt), Z


def _scaled(system: StateSpace, bases: Bases) -> Bases | None:
    d = system.deflation_scaling
    return None if d is None else Bases(d[:, None] * bases.V, bases.W / d[:, None])


def _separate(system: StateSpace, first: Array) -> tuple[StateSpace, StateSpace, Array, Array]:
    """The two models, with X and Z of the change of coordinates Z [I X; 0 I]."""
    k = int(np.count_nonzero(first))
    T, Z = (system.A, np.eye(len(first))) if first[:k].all() else reorder_schur(system.A, first)
    B, C = Z.T @ system.B, system.C @ Z
    X = triangular_sylvester(T[:k, :k], -reverse(T[k:, k:]), -T[:k, k:][:, ::-1])[:, ::-1]
    leading = StateSpace(T[:k, :k], B[:k] - X @ B[k:], C[:, :k], system.D, dt=system.dt)
    return leading, StateSpace(T[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], dt=system.dt), X, Z


def _decompose(system: StateSpace) -> Parts:
    A, B, C, polynomial = system.deflated()
    degree = max(np.flatnonzero(polynomial.any(axis=(1, 2))), default=0)
    growth, (whole, Z) = polynomial[1 : degree + 1], _schur(system)
    inside = _clearly_stable(A, whole.A, Z, system.dt)
    if inside.all():
        none = StateSpace.gain(0 * whole.D, system.dt)
        return Parts(whole, none, growth, bases=_scaled(system, Bases(Z, Z)))
    stable, rest, X, reordering = _separate(whole, inside)
    noise = ROUNDING * len(A) * (1 + norm(X))
    levels = noise * np.array([norm(whole.A), norm(B), norm(C)])
    Au, Bu, Cu, U = minimal_matrices(rest.A, rest.B, rest.C, levels)
    unstable = StateSpace(Au, Bu, Cu, dt=system.dt)
    if hidden := rest.states - unstable.states:
        notify(
            f"{hidden} unstable or marginal state(s) do not show in the transfer function, "
            "and were left out.",
            Code.HIDDEN_STATES,
        )
    Z1, Z2 = np.hsplit(Z @ reordering, [stable.states])
    bases = Bases(np.hstack([Z1, (Z1 @ X + Z2) @ U]), np.hstack([Z1 - Z2 @ X.T, Z2 @ U]))
    return Parts(stable, unstable, growth, hidden, levels[0], bases=_scaled(system, bases))


def _clearly_stable(A: Array, T: Array, Z: Array, dt: float | None) -> Array:
    """Marks the poles that rounding cannot have moved in from the boundary.

    A repeated pole on the axis scatters by a root of the rounding unit, and a slow pole of a stiff
    model can be nearer than that, so no single threshold separates them. Each pole is judged by
    its own first-order error bound instead. That bound is useless for a defective pole, so the
    verdict stands only if the pseudospectrum really reaches the boundary.
    """
    poles = schur_eigenvalues(T)
    margins, size = stability_margins(poles, dt), float(np.abs(T).max(initial=0))
    inside: Array = margins > 4 * EPS * size
    if np.all(margins > SUSPECT * size) or not inside.any():
        return inside
    values, Y, X = scipy.linalg.eig(T, left=True)
    Y, X = Z @ Y, Z @ X
    noise = ROUNDING * np.sum(np.abs(Y) * (np.abs(A) @ np.abs(X)), axis=0)
    noise += 4 * np.abs(np.sum(Y.conj() * (A @ X - X * values), axis=0))
    overlap = np.maximum(np.abs(np.sum(Y.conj() * X, axis=0)), TINY)
    U = complex_schur(T, T[:, :0], T[:0])[0]
    for k in np.flatnonzero(inside & (poles.imag >= 0)):
        j = np.argmin(np.abs(values - poles[k]))
        if margins[k] * overlap[j] > noise[j]:
            continue
        edge = np.exp(1j * np.angle(poles[k])) if dt else 1j * poles[k].imag
        path = poles[k] + (edge - poles[k]) * np.array([1.0, 0.6, 0.3])
        if all(_smallest_singular_value(U, z) <= noise[j] for z in path):
            inside[k : k + (2 if poles[k].imag else 1)] = False
    return inside


def _smallest_singular_value(U: Array, shift: complex) -> float:
    M = U - shift * np.eye(len(U))
    return float(scipy.linalg.lapack.ztrcon(M)[0] * np.linalg.norm(M, 1))
