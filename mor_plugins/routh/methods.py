"""Methods with a Routh denominator."""

from abc import abstractmethod

import numpy as np

import mor_core as mor
from mor_core.kit import Array, MultiplesReducer, collect_notices, norm
from mor_plugins.routh.denominator import common_poles, nearest_in_l2, routh_basis

LEAST_MARGIN = 1e-14
"""Nearer to the axis than this share of the largest pole, a pole needs a closer look."""
SCAN_REACH, SCAN_STEP, SCAN_TOLERANCE = 7, 0.05, 1e-10
"""The search for the auxiliary pole, in log |q|: how far past the poles, how fine, how exact."""


class _RouthMethod(MultiplesReducer):
    """All channels share one denominator, so its degree costs that many states for each input."""

    why_multiples = "gives all channels one denominator"

    def reduce(self, task: mor.Task) -> mor.Reduction:
        wide = task.model.outputs < task.model.inputs
        system = task.model.T if wide else task.model
        poles = common_poles(system)
        model = self.approximate(task, system, poles, min(task.order // system.inputs, len(poles)))
        if model.states and (margin := _margin(model.poles)) < LEAST_MARGIN and _marginal(model):
            raise mor.NotApplicableError(
                f"The Routh denominator is stable by only {margin:.1g} of its largest pole, "
                "which is lost in rounding. This happens with lightly damped modes. Try another "
                "order, or use irka for a small L2 error."
            )
        return mor.Reduction(model.T if wide else model)

    @abstractmethod
    def approximate(
        self, task: mor.Task, system: mor.StateSpace, poles: Array, degree: int
    ) -> mor.StateSpace: ...


class Routh(_RouthMethod):
    """The plain Routh approximant: numerator and denominator cut at the same row of the table.

        P(i-1) = P(i) - q s Q(i-1),    Q(i-1) the row of degree i - 1,    q a Routh quotient

    The denominator P(r) is stable, and 1 / P(r) keeps the first r energies of 1 / P(n). The
    numerator is expanded in the rows of the table, and the rows of degree below r are kept, with
    the constant one set to keep the DC gain. So 1 / P(n) becomes 1 / P(r). There is no error bound.
    After Hutton and Friedland (1975), without their reciprocal transformation.
    """

    name = "routh"
    capabilities = mor.Capabilities(accepts=mor.Feature.MATCH_DC, promises=mor.Feature.STABLE)

    def approximate(
        self, task: mor.Task, system: mor.StateSpace, poles: Array, degree: int
    ) -> mor.StateSpace:
        if degree == 0:
            return mor.StateSpace.gain(system.solve_at(0.0).real)
        m, basis = system.inputs, routh_basis(poles, degree)
        # State j of the Schwarz form of degree i is (-1)^j times row i - 1 - j, over P(i).
        rows = nearest_in_l2(system, routh_basis(poles, len(poles)).repeated(m)).C
        C = (-1.0) ** (len(poles) - degree) * rows[:, -degree * m :]
        model = basis.repeated(m).model(np.hstack([C, system.D]))
        gap = (system.solve_at(0.0) - model.solve_at(0.0)).real
        C[:, -m:] -= gap / np.linalg.solve(basis.A, basis.B)[-1, 0]
        return model.replace(C=C)


class RouthL2(_RouthMethod):
    """The Routh denominator with the numerator of least L2 error (Algorithm A).

        minimise ||G - N / P(r)||_2 over N,    so Gr(-p) = G(-p) at the roots p of P(r)

    Repeated roots are matched to full multiplicity. The model is stable, and the best in L2 with
    these poles; there is no a-priori bound. Krajewski and Viaro (2018).
    """

    name = "routh-l2"
    capabilities = mor.Capabilities(promises=mor.Feature.STABLE)

    def approximate(
        self, task: mor.Task, system: mor.StateSpace, poles: Array, degree: int
    ) -> mor.StateSpace:
        return nearest_in_l2(system, routh_basis(poles, degree).repeated(system.inputs))


class RouthL2Step(_RouthMethod):
    """`routh-l2` on the transient of the step response, with the DC gain kept (Algorithm B).

        Gr = s T + K + x s / (s - q),    K = G(0),    T = routh-l2 of (G - K) / s, one degree lower

    x keeps the feedthrough and q < 0 is an auxiliary pole. The model is stable and has the exact DC
    gain; there is no error bound. Krajewski and Viaro (2018).
    """

    name = "routh-l2-step"
    capabilities = mor.Capabilities(accepts=mor.Feature.MATCH_DC, promises=mor.Feature.STABLE)
    pole: float | None = mor.option(
        None, "The auxiliary pole q. By default that of least L2 error."
    )

    def approximate(
        self, task: mor.Task, system: mor.StateSpace, poles: Array, degree: int
    ) -> mor.StateSpace:
        if degree == 0:
            return mor.StateSpace.gain(system.solve_at(0.0).real)
        transient = system.replace(B=np.linalg.solve(system.A, system.B), D=None)
        basis = routh_basis(poles, degree - 1).repeated(system.inputs)
        T = nearest_in_l2(transient, basis)
        x = system.C @ transient.B - T.C @ T.B
        part = mor.StateSpace(T.A, T.B, T.C @ T.A, system.D)
        q = _best_pole(system - part, x) if self.pole is None else task.frame.point(self.pole).real
        if not -np.inf < q < 0:
            raise mor.InputError(
                f"The auxiliary pole is {self.pole}, but must be stable. Leave it out."
            )
        unit = np.eye(system.inputs)
        return part + mor.StateSpace(q * unit, unit, q * x)


def _margin(poles: Array) -> float:
    return float(np.abs(poles.real).min() / np.abs(poles).max())


def _marginal(model: mor.StateSpace) -> bool:
    """Whether some pole is within its own rounding of the axis."""
    if np.any(model.poles.real >= -LEAST_MARGIN * np.abs(model.poles)):
        return True
    with collect_notices():
        return mor.decompose(model).stable.states < model.states


def _best_pole(rest: mor.StateSpace, x: Array) -> float:
    """The q < 0 that minimises ||rest - x q / (s - q)||_2."""
    from scipy.optimize import minimize_scalar

    length = norm(x) or 1.0

    def cost(log_size: Array) -> Array:
        size = np.exp(log_size)
        overlap = np.sum(x / length * (rest(size).real / length), axis=(-2, -1))
        return np.asarray(size * (2 * overlap + norm(x / length) ** 2 / 2))

    sizes = np.log(np.abs(rest.poles))
    grid = np.arange(sizes.min() - SCAN_REACH, sizes.max() + SCAN_REACH, SCAN_STEP)
    k = int(np.clip(np.argmin(cost(grid)), 1, len(grid) - 2))
    best = minimize_scalar(cost, bounds=grid[[k - 1, k + 1]], options={"xatol": SCAN_TOLERANCE})
    return -float(np.exp(best.x))
