"""The functions to be kept positive, and the interface of the constraints that do it."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.options import Plugin
from mor_core.conic import Affine, Program
from mor_core.linalg import adjoint
from mor_core.rational.basis import RationalBasis


@dataclasses.dataclass(frozen=True, eq=False)
class PositiveFunction:
    """The Hermitian part of V(jw)* form V(jw), where V is the basis and `form` is real.

    With parameters, `form` has one member for each product of Chebyshev polynomials up to
    `degrees` (the last varying fastest), and the function is their sum over the box [-1, 1]^n.

    A constraint that works with cuts asks for `margin` at those, so that finitely many suffice,
    and begins with the frequencies in `hints`. The margin fades as 1 / w^2 if `fading`.
    If `covered`, other cones already keep the function positive on a fine grid.
    """

    basis: RationalBasis
    form: Affine
    degrees: tuple[int, ...] = ()
    margin: float = 0.0
    fading: bool = False
    covered: bool = False
    hints: Array = dataclasses.field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def real_part(basis: RationalBasis, coefficients: Affine, **details: Any) -> PositiveFunction:
        """The Hermitian part of the square function `coefficients` V."""
        return PositiveFunction(basis, basis.identity.T @ coefficients, **details)

    def at(self, frequencies: Array) -> Affine:
        """The matrices whose Hermitian parts are the values. Not for parametric functions."""
        V = self.basis(frequencies)
        values: Affine = adjoint(V) @ self.form @ V
        return values


class Cuts(Protocol):
    """A constraint that holds at some frequencies so far."""

    frequencies: Array
    """Those that were added by `tighten`."""

    def tighten(self, x: Array) -> bool:
        """Cut off x if the function is not positive there, and say whether it was cut off."""


class PositivityConstraint(Plugin, ABC):
    """Adds cones to a program that make a function positive semidefinite at all frequencies."""

    plugin_hook: ClassVar[str] = "mor_positivity"
    parametric: ClassVar[bool] = False
    """Whether it can prove positivity over a box of parameters too."""
    complex_values: ClassVar[bool] = True
    """Whether it is exact for matrices whose values are not real."""

    @abstractmethod
    def impose(self, program: Program, function: PositiveFunction) -> Cuts | None:
        """Return None if the cones settle it, or else the cuts to tighten after each solve."""

    def check(self, function: PositiveFunction) -> None:
        """Refuse a function for which this constraint would not be exact."""
        if function.degrees and not self.parametric:
            raise NotApplicableError(
                f"{self.name} positivity cannot prove stability between parameter values. "
                "Use gram or gram-pair."
            )
        if not self.complex_values and _has_complex_values(function):
            raise NotApplicableError(
                f"{self.name} positivity is exact only for scalars and for symmetric coefficients, "
                f"and this program has a general {function.basis.inputs}x{function.basis.inputs} "
                "function. Use kyp or gram."
            )


def _has_complex_values(function: PositiveFunction) -> bool:
    unknowns = max((int(term.index.max()) for term in function.form.terms), default=-1) + 1
    form = function.form.value(np.random.default_rng(0).standard_normal(unknowns))
    V = function.basis(function.basis.nodes(function.basis.states + 3))[:, None]
    values = adjoint(V) @ form @ V
    return bool(np.abs((values + adjoint(values)).imag).max() > 1e-9 * np.abs(values).max())
