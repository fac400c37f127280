"""Balancing by the controllability and observability Gramians."""

import mor_core as mor
from mor_core.kit import balance, norm
from mor_plugins.balancing.projection import bound, residualised, truncation, with_bases

_STEPS = mor.Step.STANDARD | mor.Step.STABLE


class BalancedTruncation(mor.Reducer):
    """Square-root balanced truncation.

        A P + P A' + B B' = 0,    A' Q + Q A + C' C = 0,    ||G - Gr|| <= 2 sum of the dropped sigma

    Moore (1981); the bound is by Enns and by Glover (1984).
    """

    name = "bt"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE, _STEPS, promises=mor.Feature.STABLE
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        balancing = balance(task.model)
        model = truncation(balancing, task.order)
        return with_bases(balancing, model, bound(task, 2 * balancing.tail(model.states)))


class SingularPerturbation(mor.Reducer):
    """Balanced singular perturbation: the bound of `bt`, and the exact DC gain.

        Ar = A11 - A12 A22^-1 A21,    Br = B1 - A12 A22^-1 B2
        Cr = C1 - C2 A22^-1 A21,      Dr = D - C2 A22^-1 B2

    The weak states of the balanced model are held at their steady state instead of being dropped.
    In discrete time A22 - I stands for A22. The model is stable, and ||G - Gr|| <= 2 sum of the
    dropped sigma. Liu and Anderson (1989).
    """

    name = "spa"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE, _STEPS, promises=mor.Feature.STABLE | mor.Feature.MATCH_DC
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system, balancing = task.model, balance(task.model)
        order = truncation(balancing, task.order).states
        model = residualised(balancing.realisation(), order)
        # The states lost to rounding, or to low-rank factors, have a steady state too.
        gap = (system.response([0.0]) - model.response([0.0]))[0].real
        value = 2 * balancing.tail(order) + norm(gap)
        return mor.Reduction(model.replace(D=model.D + gap), bound(task, value))
