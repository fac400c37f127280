"""Frequency-weighted Hankel-norm approximation."""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, balance
from mor_plugins.balancing.projection import bound, minimal_form, truncation
from mor_plugins.balancing.weights import antistable_outer, inverse, rational_weights
from mor_plugins.hankel.glover import NEGLIGIBLE, hankel_approximation


class WeightedHankel(mor.Reducer):
    """The frequency-weighted Hankel-norm approximation of Latham and Anderson (1985).

        K = [Wo G Wi]+,    Kr = the Hankel-norm approximation of K,    Gr = [Wo^-1 Kr Wi^-1]+

    [.]+ is the stable part. The weights and their inverses are antistable; others are replaced by
    such ones of the same magnitude. The model is stable, and with those antistable weights the
    Hankel norm of Wo (G - Gr) Wi is sigma(r+1) of K, the least possible. With stable weights it can
    be larger, and there is no bound on the peak error.
    """

    name = "weighted-hankel"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE, accepts=mor.Feature.WEIGHTS, promises=mor.Feature.STABLE
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system, (out, into) = minimal_form(task.model), rational_weights(task, self.name)
        out, into = antistable_outer(out.T).T, antistable_outer(into)
        balancing = balance(_stable_part(out, system.replace(D=None), into))
        order = truncation(balancing, task.order).states
        reduced = hankel_approximation(balancing, order, NEGLIGIBLE * balancing.value(order))
        model = _stable_part(inverse(out), reduced, inverse(into))
        value = balancing.value(order) * (1 + 1e-6) + 10 * balancing.floor
        of = "the Hankel norm of Wo (G - Gr) Wi"
        if out.states or into.states:
            of += ", with antistable weights of the same magnitude"
        return mor.Reduction(model.replace(D=model.D + system.D), bound(task, value, of))


def _stable_part(
    out: mor.StateSpace, system: mor.StateSpace, into: mor.StateSpace
) -> mor.StateSpace:
    """The part of Wo G Wi with the poles of G, and its constant, for antistable weights."""

    def through(A: Array, B: Array, weight: mor.StateSpace) -> Array:
        return np.asarray(
            B @ weight.D - mor.Sylvester(A, -weight.A, B @ weight.C).solve() @ weight.B
        )

    B, C = through(system.A, system.B, into), through(system.A.T, system.C.T, out.T).T
    return mor.StateSpace(system.A, B, C, out.D @ system.D @ into.D)
