"""Balancing that favours some frequencies."""

import warnings
from typing import Literal

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, Balancing, norm, psd_factor
from mor_plugins.balancing.projection import bound, minimal_form, truncation
from mor_plugins.balancing.weights import rational_weights

_TAKES = mor.Kind.DENSE | mor.Kind.SPARSE
_VARIANT = "With stable, the Gramians are modified so that the result is always stable."


class WeightedBalancing(mor.Reducer):
    """Frequency-weighted balanced truncation: the Gramians of G Wi and of Wo G, on G's states.

        P = the block for G's states of the controllability Gramian of G Wi
        Q = the block for G's states of the observability Gramian of Wo G

    Enns (1984). There is no bound, and with weights on both sides his model can be unstable. The
    variant of Wang, Sreeram and Liu (1999) takes |A P + P A'| as a new B B', and likewise for C. It
    is always stable, and bounds ||Wo (G - Gr) Wi|| if the new B and C span the old.
    """

    name = "weighted-bt"
    capabilities = mor.Capabilities(_TAKES, accepts=mor.Feature.WEIGHTS)
    variant: Literal["enns", "stable"] = mor.option("enns", _VARIANT)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system, (out, into) = minimal_form(task.model), rational_weights(task, self.name)
        Lp = mor.gramian_factors(system * into)[0][: system.states]
        Lq = mor.gramian_factors(out * system)[1][out.states :]
        if self.variant == "enns":
            return mor.Reduction(Balancing(system, Lp, Lq).truncate(task.order))
        return _stabilised(task, system, Lp, Lq, out, into, "||Wo (G - Gr) Wi||")


class BandBalancing(mor.Reducer):
    """Frequency-limited balanced truncation: the Gramians' integrals over the band alone.

        P(band) = F P + P F',    F = Im(log(j high I - A) - log(j low I - A)) / pi

    Gawronski and Juang (1990). There is no bound, and the result can be unstable. That of the
    variant of Gugercin and Antoulas (2004) cannot, and has a bound on ||G - Gr|| if its modified B
    and C span the old.
    """

    name = "band-bt"
    capabilities = mor.Capabilities(_TAKES, accepts=mor.Feature.BAND)
    variant: Literal["plain", "stable"] = mor.option("plain", _VARIANT)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = minimal_form(task.model)
        low, high = task.objective.band
        F = _integral(system.A, high) - _integral(system.A, low)
        Lp, Lq = (
            psd_factor(2 * M @ L @ L.T) for M, L in zip((F, F.T), mor.gramian_factors(system))
        )
        if self.variant == "plain":
            return mor.Reduction(Balancing(system, Lp, Lq).truncate(task.order))
        out, into = (mor.StateSpace.gain(np.eye(size)) for size in system.shape)
        return _stabilised(task, system, Lp, Lq, out, into, "||G - Gr||")


def _integral(A: Array, frequency: float) -> Array:
    """The integral of (jwI - A)^-1 / (2 pi) from minus to plus `frequency`."""
    if frequency in (0, np.inf) or not len(A):
        return np.eye(len(A)) * (0.5 if frequency else 0.0)
    with warnings.catch_warnings():  # SciPy's own accuracy test is not scaled.
        warnings.simplefilter("ignore")
        return np.asarray(scipy.linalg.logm(1j * np.eye(len(A)) - A / frequency).imag / np.pi)


def _stabilised(
    task: mor.Task,
    system: mor.StateSpace,
    Lp: Array,
    Lq: Array,
    out: mor.StateSpace,
    into: mor.StateSpace,
    of: str,
) -> mor.Reduction:
    B, K = _positive_input(system.A, Lp, system.B)
    Ct, Lt = _positive_input(system.A.T, Lq, system.C.T)
    equations = mor.Lyapunov(system.pencil, B), mor.Lyapunov(system.pencil, Ct, transposed=True)
    balancing = Balancing(system, *(equation.solve() for equation in equations))
    model = truncation(balancing, task.order)
    if K is None or Lt is None:
        return mor.Reduction(model)
    factor = mor.hinf_norm(out * mor.StateSpace.gain(Lt.T)) * mor.hinf_norm(
        mor.StateSpace.gain(K) * into
    )
    return mor.Reduction(model, bound(task, 2 * factor * balancing.tail(model.states), of))


def _positive_input(A: Array, L: Array, B: Array) -> tuple[Array, Array | None]:
    """A factor of |A P + P A'|, and K with B = factor K if there is one."""
    X = A @ L @ L.T
    values, vectors = np.linalg.eigh(X + X.T)
    large = np.abs(values) > 1e-13 * np.abs(values).max(initial=0)
    root, U = np.sqrt(np.abs(values[large])), vectors[:, large]
    spanned = large.any() and norm(B - U @ (U.T @ B)) <= 1e-9 * norm(B)
    return U * root, U.T @ B / root[:, None] if spanned else None
