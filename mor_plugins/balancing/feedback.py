"""Closed-loop balancing, which takes unstable systems whole."""

import numpy as np

import mor_core as mor
from mor_core.kit import Balancing, norm
from mor_plugins.balancing.projection import bound, inverse_root, riccati_balancing, with_bases

_CAPABILITIES = mor.Capabilities(
    mor.Kind.DENSE | mor.Kind.SPARSE, mor.Step.STANDARD | mor.Step.CONTINUOUS
)
DOUBLINGS = 40
GAIN_DECADES = 100
"""Further from 1 than this, the squares in the Riccati equations leave the range of doubles."""


def _require_moderate_gain(task: mor.Task, method: str) -> None:
    sizes = norm(task.model.B), norm(task.model.C)
    if all(sizes) and abs(decades := float(np.log10(sizes).sum())) > GAIN_DECADES:
        raise mor.NotApplicableError(
            f"{method} depends on the gain, which it compares with 1, and this system's is about "
            f"1e{decades:.0f}. Scale the inputs and outputs to their working ranges, or use bt."
        )


def _coprime_balancing(task: mor.Task, square: float) -> Balancing:
    """The balancing of the normalised coprime factors of beta (G - D), with beta^2 = `square`."""
    system, beta = task.model, abs(square) ** 0.5
    # The strictly proper part of a discrete system has a feedthrough after the bilinear map.
    D = system.D - system.solve_at(task.frame.point(np.inf)).real
    R, S = np.eye(system.inputs) + square * D.T @ D, np.eye(system.outputs) + square * D @ D.T
    if np.linalg.eigvalsh(R)[0] <= 0:
        raise mor.ConvergenceError("The Riccati equations have no solution at this level.")
    B, C = system.B @ inverse_root(R), inverse_root(S) @ system.C
    shift = -square * np.linalg.solve(R, D.T)
    return riccati_balancing(system, shift, B, C, 1 if square >= 0 else -1, beta)


def _coprime_reduction(
    task: mor.Task, balancing: Balancing, beta: float, plant: str, level: float | None = None
) -> mor.Reduction:
    model = balancing.truncate(task.order)
    dropped = beta * balancing.values[model.states :]
    value = 2 * (np.sum(dropped / np.hypot(1, dropped)) + 10 * balancing.floor)
    of = f"||[N; M] - [Nr; Mr]||, the normalised coprime factors of {plant}"
    return with_bases(balancing, model, bound(task, value, of), level)


class LqgBalancing(mor.Reducer):
    """LQG balanced truncation, for plants that are to be controlled. Takes unstable systems whole.

        A P + P A' - P C'C P + B B' = 0,    A'Q + Q A - Q B B'Q + C'C = 0

    The bound, 2 sum s / sqrt(1 + s^2), is on the normalised coprime factors of G - D = N M^-1,
    and not on G - Gr. Jonckheere and Silverman (1983).
    """

    name = "lqg-bt"
    capabilities = _CAPABILITIES

    def check(self, task: mor.Task) -> None:
        _require_moderate_gain(task, self.name)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        return _coprime_reduction(task, _coprime_balancing(task, 1.0), 1.0, "G - D")


class HInfinityBalancing(mor.Reducer):
    """H-infinity balanced truncation (Mustafa and Glover, 1991). Takes unstable systems whole.

        A P + P A' - beta^2 P C'C P + B B' = 0,    A'Q + Q A - beta^2 Q B B'Q + C'C = 0

    Here beta^2 = 1 - gamma^-2, and the level gamma must exceed the largest characteristic value s.
    For gamma > 1 the bound, 2 sum beta s / sqrt(1 + beta^2 s^2) over the dropped s, is on the
    normalised coprime factors of beta (G - D), and not on G - Gr. Otherwise there is none.
    """

    name = "hinf-bt"
    capabilities = _CAPABILITIES
    gamma: float | None = mor.option(
        None,
        "The closed-loop level. By default the first of 2, 4, 8, ... that is feasible.",
        above=0,
    )

    def check(self, task: mor.Task) -> None:
        _require_moderate_gain(task, self.name)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        gamma, largest = self.gamma or 2.0, np.inf
        for _ in range(1 if self.gamma else DOUBLINGS):
            try:
                balancing = _coprime_balancing(task, 1 - gamma**-2)
                largest = balancing.value(0)
            except mor.ConvergenceError:
                if gamma > 1:
                    raise
            if largest < gamma:
                break
            gamma *= 2 ** max(np.ceil(np.log2(min(largest, 1e300) / gamma / 1.2)), 1)
        else:
            raise mor.NotApplicableError(
                f"No controller reaches the level gamma = {self.gamma}: the largest characteristic "
                f"value is {largest:.4g}. Give a larger gamma, or leave it out."
            )
        if gamma <= 1:
            return with_bases(balancing, balancing.truncate(task.order), None, gamma)
        beta = (1 - gamma**-2) ** 0.5
        return _coprime_reduction(task, balancing, beta, "beta (G - D)", float(gamma))
