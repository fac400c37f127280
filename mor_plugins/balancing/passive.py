"""Balancing that keeps passivity."""

import numpy as np

import mor_core as mor
from mor_core.kit import made_passive, violation_curve
from mor_plugins.balancing.projection import (
    bound,
    inverse_root,
    minimal_form,
    riccati_balancing,
    truncation,
)

_TAKES = mor.Kind.DENSE | mor.Kind.SPARSE


class PositiveRealBalancing(mor.Reducer):
    """Positive-real balanced truncation: a passive model of a passive system.

        F P + P F' + P C'R^-1 C P + B R^-1 B' = 0 and its dual,    R = D + D',  F = A - B R^-1 C

    The model is stable and passive, and ||(G + D')^-1 - (Gr + D')^-1|| <= 2 ||R^-1|| times the sum
    of the dropped values. The method is by Desai and Pal (1984).

    If the Hermitian part of G comes closer to singular than `regularisation` times ||G||, as when
    D = 0, that much is added to D first. Afterwards as much of it is taken back as passivity
    allows.
    """

    name = "positive-real-bt"
    capabilities = mor.Capabilities(_TAKES, promises=mor.Feature.STABLE | mor.Feature.POSITIVE_REAL)
    regularisation: float = mor.option(1e-5, "Least Hermitian part, relative to ||G||.", above=0)

    def check(self, task: mor.Task) -> None:
        if task.system.inputs != task.system.outputs:
            raise mor.NotApplicableError(
                "positive-real-bt needs as many inputs as outputs. Select a square part, or use bt."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = minimal_form(task.model)
        unit, least = np.eye(system.inputs), self.regularisation * mor.hinf_norm(system)
        violation = violation_curve(system, "positive-real")[0].peak.value
        if violation > least / 2:
            raise mor.NotApplicableError(
                f"The system is not positive real (its Hermitian part reaches {-violation:.3g}), "
                "and positive-real-bt needs that. hinf with passive finds a passive model of it."
            )
        shift = max(least + violation, 0.0)
        R = system.D + system.D.T + 2 * shift * unit
        root = inverse_root(R)
        balancing = riccati_balancing(system, -root @ root, system.B @ root, root @ system.C, -1)
        model = truncation(balancing, task.order)
        value = 2 * balancing.tail(model.states) / np.linalg.eigvalsh(R)[0]
        of = "||(G + D')^-1 - (Gr + D')^-1||"
        if task.frame.dt:
            of += ", where D is the value at z = -1"
        if shift:
            model = made_passive(model, "positive-real")
            left = model.D[0, 0] - system.D[0, 0]
            mor.notify(
                f"D was raised by {shift:.3g} for the Riccati equations; {left:.3g} of that stays."
            )
            of += f", with the D of both set to that of G plus {shift:.9g} I"
        return mor.Reduction(model, bound(task, value, of))


class BoundedRealBalancing(mor.Reducer):
    """Bounded-real balanced truncation: keeps the gain below 1, or below `gain`.

        F'Q + Q F + Q B R^-1 B'Q + C'(I - D D')^-1 C = 0 and its dual,
        R = I - D'D,  F = A + B R^-1 D'C,  all for G / gain

    The model is stable and keeps that limit, and ||G - Gr|| <= 2 gain times the sum of the dropped
    values. Opdenacker and Jonckheere (1988).
    """

    name = "bounded-real-bt"
    capabilities = mor.Capabilities(
        _TAKES, accepts=mor.Feature.BOUNDED_REAL, promises=mor.Feature.STABLE
    )
    gain: float = mor.option(1.0, "The level that the gain stays below.", above=0)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = minimal_form(task.model) * (1 / self.gain)
        if (peak := mor.hinf_norm(system)) >= 1 - 1e-9:
            raise mor.NotApplicableError(
                f"The system's gain reaches {peak * self.gain:.6g}, and bounded-real-bt needs it "
                f"below {self.gain:g}. Raise the option gain, or use hinf with "
                "passivity=bounded-real."
            )
        D = system.D
        right, left = (inverse_root(np.eye(len(M)) - M) for M in (D.T @ D, D @ D.T))
        shift = right @ right @ D.T
        balancing = riccati_balancing(system, shift, system.B @ right, left @ system.C, -1)
        model = truncation(balancing, task.order)
        value = 2 * self.gain * balancing.tail(model.states)
        return mor.Reduction(model * self.gain, bound(task, value))
