"""Weights of the same magnitude with their poles and zeros where a method needs them."""

import numpy as np

import mor_core as mor
from mor_core.kit import collect_notices


def rational_weights(task: mor.Task, method: str) -> tuple[mor.StateSpace, mor.StateSpace]:
    """Wo and Wi as stable models of full size."""
    if not task.objective.rational:
        raise mor.NotApplicableError(
            f"{method} needs weights that are proper state-space models in the system's time base. "
            "hinf takes samples and functions as well."
        )
    out, into = task.objective.realisations(task.system.shape)
    return stable_equivalent(out.T).T, stable_equivalent(into)


def stable_equivalent(weight: mor.StateSpace) -> mor.StateSpace:
    """A stable W with the same W W~: the weight times an all-pass that mirrors unstable poles."""
    with collect_notices():
        parts = mor.decompose(weight)
    if not parts.unstable.states:
        return parts.stable
    if len(parts.axis_frequencies):
        raise mor.NotApplicableError(
            "A weight has a pole or a zero on the axis, which this method cannot take. Move it a "
            "little off the axis, or use hinf."
        )
    weight, unstable = parts.stable + parts.unstable, parts.unstable
    Z = mor.Riccati(mor.Pencil(unstable.A), 0 * unstable.B, unstable.B.T, transposed=True).solve()
    F = np.hstack([0 * parts.stable.B.T, -unstable.B.T @ Z @ Z.T])
    return weight.replace(A=weight.A + weight.B @ F, C=weight.C + weight.D @ F)


def inverse(weight: mor.StateSpace) -> mor.StateSpace:
    if weight.inputs != weight.outputs or np.linalg.cond(weight.D) > 1e12:
        raise mor.NotApplicableError(
            "weighted-hankel needs square weights with an invertible D. Use weighted-bt or hinf."
        )
    K = np.linalg.inv(weight.D)
    return mor.StateSpace(weight.A - weight.B @ K @ weight.C, weight.B @ K, -K @ weight.C, K)


def antistable_outer(weight: mor.StateSpace) -> mor.StateSpace:
    """A W with the same W W~ and all its poles and zeros in the right half plane."""
    outer = inverse(stable_equivalent(inverse(stable_equivalent(_mirror(weight))).T).T)
    return _mirror(outer)


def _mirror(weight: mor.StateSpace) -> mor.StateSpace:
    return weight.replace(A=-weight.A, B=-weight.B)
