"""Whether the constraints can be met, and a model in closed form that meets them if so.

Only a DC gain K together with a zero feedthrough takes any states: rank K of them, since
K = -C A^-1 B. With K = U M V' and M regular, these are stable, and passive if K is:

    K a / (s + a),    or, positive real,    U (s ||M||^-1 / a + M^-1)^-1 U'

In discrete time the feedthrough is the value at a point z > 0 of the working plane. The first
form then has the factor 1 - s / z, and a <= z. The only positive-real model with a zero there is 0.

If K is lossless but not zero in some directions, as a gyrator's is, the second form can have poles
on the axis. That case is left to the iteration.
"""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, gains, psd_factor, violations
from mor_plugins.fitting.constraints import PINNED
from mor_plugins.fitting.fit import Fit

ROUNDING = 4e-12
"""A pinned value that breaks passivity by less than this share of the peak counts as passive."""
CORNERS = 25
"""How many corner frequencies a are compared."""


def require_feasible(fit: Fit) -> None:
    """Refuse constraints that no model of this order meets, and say why."""
    (dc, zero), kind, task = _pinned(fit), fit.task.passivity, fit.task
    if dc is None:
        return
    if kind and (excess := float(violations(dc[None], kind)[0])) > ROUNDING * fit.target.peak:
        fault = (
            f"its norm exceeds 1 by {excess:.3g}"
            if kind == "bounded-real"
            else f"its symmetric part has the eigenvalue {-excess:.3g}"
        )
        raise mor.UnmetError(
            f"No {kind} model of any order has this DC gain: {fault}. Leave out match_dc or "
            "passive."
        )
    rank = 0 if zero is None else _range(fit, dc).shape[1]
    if rank and only_zero(fit):
        raise mor.UnmetError(
            "In discrete time the only model that is positive real and strictly proper is 0, which "
            "does not have this DC gain. Leave out strictly_proper."
        )
    if rank > task.order:
        raise mor.UnmetError(
            f"A strictly proper model needs as many stable states as the rank of its DC gain, "
            f"which is {rank}, and has {task.order}. Ask for order {rank + task.kept} or more, or "
            "leave out match_dc or strictly_proper."
        )


def only_zero(fit: Fit) -> bool:
    """Whether the model must be positive real and vanish inside the right half plane."""
    return fit.task.passivity == "positive-real" and _pinned(fit)[1] not in (None, np.inf)


def simplest(fit: Fit) -> mor.StateSpace:
    """A model with the fewest states that meets constraints which can be met."""
    dc, zero = _pinned(fit)
    if dc is not None and fit.task.passivity == "positive-real":
        factor = psd_factor(dc)  # Rounding may have left the symmetric part a little indefinite.
        dc = factor @ factor.T + (dc - dc.T) / 2
    if dc is not None and zero is None:
        return mor.StateSpace.gain(dc)
    if dc is None or zero is None or not (V := _range(fit, dc)).size:
        return mor.StateSpace.gain(np.zeros(fit.target.shape))
    corners = np.geomspace(*fit.target.dense.extent, CORNERS)
    models = (_lag(fit, dc, V, a, zero) for a in np.unique(np.minimum(corners, zero)))
    return min(models, key=lambda model: fit.target.errors(model).peak.value)


def _lag(fit: Fit, dc: Array, V: Array, corner: float, zero: float) -> mor.StateSpace:
    root = np.sqrt(corner)
    if fit.task.passivity == "positive-real":
        size = gains(dc[None])[0]
        A = -corner * np.linalg.inv(V.T @ (dc / size) @ V)
        return mor.StateSpace(A, root * V.T, root * size * V)
    share = corner / zero
    return mor.StateSpace(
        -corner * np.eye(V.shape[1]), root * V.T, root * (1 + share) * dc @ V, -share * dc @ V @ V.T
    )


def _pinned(fit: Fit) -> tuple[Array | None, float | None]:
    """The DC gain and the point where the model must vanish, each if it is asked for."""
    conditions = fit.task.interpolation
    dc = next((value for point, value in conditions if point == 0), None)
    return dc, next((point.real for point, _ in conditions if point != 0), None)


def _range(fit: Fit, dc: Array) -> Array:
    """An orthonormal basis of the inputs whose DC gain counts."""
    _, values, Vt = np.linalg.svd(dc, full_matrices=False)
    return np.asarray(Vt[values > PINNED / 2 * fit.target.peak].T)
