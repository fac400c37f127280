"""Transfer functions given by their zeros and poles."""

import functools
import operator
from typing import Any

import numpy as np

from mor_core.base.arrays import EPS, Array, finite_array, read_only
from mor_core.base.errors import InputError
from mor_core.linalg.extended import Extended
from mor_core.linalg.refinement import Refined, axis_point
from mor_core.systems.base import System
from mor_core.systems.signals import Ports
from mor_core.systems.state_space import StateSpace
from mor_core.systems.transfer_function import TransferFunction

CONJUGATE = 1e-12
"""Roots are each other's conjugates, or real, if they are so to this share of their size."""


class ZerosPolesGain(TransferFunction):
    """gain prod(s - zeros) / prod(s - poles), as a cascade of sections of order one or two.

    `factors` holds the zeros, poles and gain as given, and errors are measured against their
    product. `num` and `den` are the expanded polynomials, which nothing is computed from.
    """

    def __init__(
        self,
        zeros: Any,
        poles: Any,
        gain: float,
        dt: float | None = None,
        *,
        ports: Ports | None = None,
    ) -> None:
        z, p = (
            finite_array(name, value, real=False).ravel()
            for name, value in (("zeros", zeros), ("poles", poles))
        )
        k = float(finite_array("gain", gain).item())
        self.factors: tuple[Array, Array, float] | None = z, p, k
        model = _cascade(_groups("zeros", z), _groups("poles", p), k)
        with np.errstate(all="ignore"):
            self.num, self.den = (
                [[k * np.atleast_1d(np.poly(z)).real]],
                [[np.atleast_1d(np.poly(p)).real]],
            )
        read_only((self.num, self.den))
        StateSpace.__init__(self, model.A, model.B, model.C, model.D, model.E, dt, ports=ports)

    def _refined_at(self, frequency: float) -> Refined:
        if self.factors is None or np.isinf(frequency):
            return super()._refined_at(frequency)
        (zeros, poles, gain), point = self.factors, axis_point(frequency, self.dt)
        above, below = ((point - roots).high for roots in (zeros, poles))
        with np.errstate(all="ignore"):  # Mantissas and exponents apart, so that nothing overflows.
            factors = np.r_[gain, above, 1 / below]
            exponents = np.frexp(np.abs(factors))[1]
            value = np.prod(factors * np.ldexp(1.0, -exponents)) * np.ldexp(1.0, exponents.sum())
        error = 2 * EPS * len(factors) * abs(value) if np.isfinite(value) else np.inf
        return Refined(Extended(np.nan_to_num([[value]])), np.array([[error]]))

    def _redefined(self, name: str, value: Any) -> System:
        changed = super()._redefined(name, value)
        vars(changed)["factors"] = None
        return changed


def _groups(name: str, roots: Array) -> list[Array]:
    """The conjugate pairs, then the real roots in twos, and perhaps one alone."""
    real = np.abs(roots.imag) <= CONJUGATE * np.abs(roots)
    upper, lower = roots[~real & (roots.imag > 0)], roots[~real & (roots.imag < 0)].conj()
    distances = np.abs(upper[:, None] - lower).min(axis=1, initial=np.inf)
    if len(upper) != len(lower) or np.any(distances > CONJUGATE * np.abs(upper)):
        raise InputError(
            f"The {name} do not come in conjugate pairs, and only real models are supported. "
            "Give each complex one with its conjugate."
        )
    reals = roots[real].real[np.argsort(np.abs(roots[real]))] + 0j
    return [np.array([root, root.conjugate()]) for root in upper] + [
        reals[k : k + 2] for k in range(0, len(reals), 2)
    ]


def _cascade(zeros: list[Array], poles: list[Array], gain: float) -> StateSpace:
    """Each group of zeros joins the nearest poles, which keeps the gain of a section moderate."""
    partners: dict[int, Array] = {}
    sections, log_gain = [], 0
    for group in sorted(zeros, key=len, reverse=True):
        free = [k for k, own in enumerate(poles) if k not in partners and len(own) >= len(group)]
        if free:
            partners[min(free, key=lambda k: np.abs(poles[k][:, None] - group).min())] = group
        else:
            sections.append(TransferFunction(np.poly(group).real, [1.0]).state_space())
    for k in sorted(range(len(poles)), key=lambda k: -np.abs(poles[k]).max()):
        own = partners.get(k, np.zeros(0, complex))
        exponent = int(np.frexp(np.abs(poles[k]).max())[1]) * (len(poles[k]) - len(own))
        sections.append(_section(own, poles[k]) * float(np.ldexp(1.0, exponent)))
        log_gain += exponent
    scaled = StateSpace.gain(np.ldexp(gain, -log_gain))
    return functools.reduce(operator.mul, sections, scaled)


def _section(zeros: Array, poles: Array) -> StateSpace:
    """In real Schur form, with the poles as its entries and C from differences of the roots."""
    first, D = poles[0], float(len(zeros) == len(poles))
    value = np.prod(first - zeros)
    if len(poles) == 1:
        return StateSpace([[first.real]], [1.0], [value.real], D)
    if first.imag:
        A = [[first.real, first.imag], [-first.imag, first.real]]
        return StateSpace(A, [0.0, 1.0], np.array([value.real, value.imag]) / first.imag, D)
    # The second entry of C is the numerator's divided difference at the two poles.
    slope = np.sum(poles - zeros).real if D else float(len(zeros))
    return StateSpace([[first.real, 1.0], [0.0, poles[1].real]], [0.0, 1.0], [value.real, slope], D)
