"""Balancing for a small relative error."""

import numpy as np

import mor_core as mor
from mor_core.kit import Balancing, balance, crossing_frequencies, norm, pole_aware
from mor_plugins.balancing.gain import amplified, gain_unit
from mor_plugins.balancing.projection import bound, inverse_root, minimal_form, truncation


class StochasticBalancing(mor.Reducer):
    """Balanced stochastic truncation: a small relative error, and minimum phase kept.

        A P + P A' + B B' = 0,    W = P C' + B D',    R = D D',    F = A - W R^-1 C
        F'Q + Q F + Q W R^-1 W'Q + C'R^-1 C = 0

    The model is stable, and ||G^-1 (G - Gr)|| <= prod (1 + s) / (1 - s) - 1 over the dropped s.
    Desai and Pal (1984); the bound is Green's (1988). G must have full row rank on the whole axis.
    If it has not, as when D = 0, [G, eps I] is reduced in its place.
    """

    name = "stochastic-bt"
    capabilities = mor.Capabilities(mor.Kind.DENSE | mor.Kind.SPARSE, promises=mor.Feature.STABLE)
    regularisation: float = mor.option(1e-3, "eps, relative to ||G||, where it is needed.", above=0)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = minimal_form(task.model)
        unit = gain_unit(max(norm(system.D), balance(task.model).value(0)))
        system = amplified(system, 1 / unit)
        tall = system.outputs > system.inputs
        system = system.T if tall else system
        A, B, C, D, size = system.A, system.B, system.C, system.D, mor.hinf_norm(system)
        R = D @ D.T
        of = "||G^-1 (G - Gr)||" if system.inputs == system.outputs else "||G - Gr|| / ||G||"
        if _loses_rank(system, 1e-6 * size):
            eps = self.regularisation * size
            R, of = R + eps**2 * np.eye(len(R)), "||G - Gr|| / ||[G, eps I]||"
            mor.notify(
                "G loses rank on the axis or at infinity, so [G, eps I] was used, "
                f"eps = {eps * unit:.3g}."
            )
        Lp, root = mor.gramian_factors(system)[0], inverse_root(R)
        W = (Lp @ (C @ Lp).T + B @ D.T) @ root
        Lq = mor.Riccati(mor.Pencil(A - W @ root @ C), C.T @ root, W.T, -1, transposed=True).solve()
        balancing = Balancing(system, Lp, Lq)
        model = truncation(balancing, task.order)
        dropped = balancing.values[model.states :] + balancing.floor
        model = amplified(model.T if tall else model, unit)
        if dropped.max(initial=0) >= 1 - 1e-8:
            mor.notify(
                "The order is below the number of unstable zeros, so there is no bound.",
                mor.Code.NOT_AVAILABLE,
            )
            return mor.Reduction(model)
        growth = min(2 * np.arctanh(dropped).sum(), 700.0)
        return mor.Reduction(model, bound(task, float(np.expm1(growth)), of))


def _loses_rank(system: mor.StateSpace, level: float) -> bool:
    A, B, C, D = system.A.T, system.C.T, system.B.T / level, system.D.T / level
    w = crossing_frequencies(A, B, C.T @ C, C.T @ D, D.T @ D - np.eye(D.shape[1]))
    w = np.concatenate([pole_aware(system.poles), w, (w[1:] + w[:-1]) / 2])
    return bool(np.linalg.svd(system.response(w), compute_uv=False).min() <= level)
