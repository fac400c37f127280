"""What all balancing methods share beyond the core's square-root projection."""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Balancing, balance

EQUAL = 1e-8
"""Singular values this close, relatively, count as one repeated value."""


def clean_cut(balancing: Balancing, order: int) -> int:
    """The largest order up to `order` that does not cut through a repeated singular value.

    Stability and the bounds need a gap. Cutting 1, 1, 1 after the first can leave a pole on the
    axis.
    """
    values, cut = balancing.values, min(order, balancing.rank)
    while 0 < cut < balancing.rank and values[cut] >= (1 - EQUAL) * values[cut - 1]:
        cut -= 1
    return cut


def truncation(balancing: Balancing, order: int) -> mor.StateSpace:
    """The leading states, for a method that promises a stable model: no repeated value is cut."""
    model = balancing.stable_truncation(clean_cut(balancing, order))
    if model.states < min(order, balancing.rank):
        mor.notify(
            f"Singular values {model.states + 1} and {order + 1} are equal to rounding and cannot "
            f"be parted safely, so {order - model.states} fewer state(s) than asked are returned.",
            mor.Code.FEWER_STATES,
        )
    return model


def with_bases(
    balancing: Balancing,
    model: mor.StateSpace,
    limit: mor.ErrorBound | None,
    level: float | None = None,
) -> mor.Reduction:
    """The result for a truncation of a balancing of the task's own model, not of another form."""
    V, W = balancing.bases(model.states)
    return mor.Reduction(model, limit, level, V=V, W=W)


def residualised(model: mor.StateSpace, order: int) -> mor.StateSpace:
    """The model with its trailing states held at their steady state."""
    A, B, C, k = model.A, model.B, model.C, order
    rest = (np.eye(model.states - k) if model.dt else 0) - A[k:, k:]
    X = np.linalg.solve(rest, np.hstack([A[k:, :k], B[k:]]))
    M = np.block([[A[:k, :k], B[:k]], [C[:, :k], model.D]]) + np.vstack([A[:k, k:], C[:, k:]]) @ X
    return mor.StateSpace(M[:k, :k], M[:k, k:], M[k:, :k], M[k:, k:], dt=model.dt)


def bound(task: mor.Task, value: float, of: str = mor.ErrorBound.ERROR) -> mor.ErrorBound:
    """Low-rank factors miss the smallest singular values, so then a bound is only an estimate."""
    return mor.ErrorBound(value, of, "estimated" if task.model.large else "proved")


def inverse_root(M: Array) -> Array:
    """M^(-1/2) for a symmetric positive definite M."""
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors / np.sqrt(values) @ vectors.T)


def riccati_balancing(
    system: mor.StateSpace, shift: Array, B: Array, C: Array, sign: int, weight: float = 1.0
) -> Balancing:
    """Balance the stabilising solutions of a dual pair of Riccati equations.

    F P + P F' - sign w^2 P C'C P + B B' = 0 and its transpose,
    where F = A + system.B shift system.C.
    """
    pencil = system.pencil
    if shift.any():
        pencil.require_dense("This method, for a model with a feedthrough D,")
        pencil = mor.Pencil(system.A + system.B @ shift @ system.C, system.E)
    Lp = mor.Riccati(pencil, B, weight * C, sign).solve()
    Lq = mor.Riccati(pencil, C.T, weight * B.T, sign, transposed=True).solve()
    return Balancing(system, Lp, Lq)


def minimal_form(system: mor.StateSpace) -> mor.StateSpace:
    """The balanced minimal realisation, in which Riccati equations are small and well scaled."""
    return balance(system).realisation()
