"""Positivity by the Kalman-Yakubovich-Popov lemma."""

from typing import ClassVar

import numpy as np

from mor_core.conic import Cone, Program
from mor_core.positivity.base import PositiveFunction, PositivityConstraint


class Kyp(PositivityConstraint):
    """One linear matrix inequality, with a free symmetric matrix P of the function's order.

        form + [A'P + PA, PB; B'P, 0] >= 0

    The added term vanishes between V* and V on the axis.
    """

    name: ClassVar[str] = "kyp"

    def impose(self, program: Program, function: PositiveFunction) -> None:
        self.check(function)
        basis, form = function.basis, function.form
        if basis.states:
            P = program.symmetric(basis.states)
            form = form + np.eye(basis.size, basis.states) @ P @ np.hstack([basis.A, basis.B])
        # Poles of very different sizes grade the rows; this congruence evens them out.
        speeds = np.r_[np.linalg.norm(basis.A, axis=1), np.ones(basis.inputs)]
        scale = np.diag(speeds**-0.5)
        program.add(Cone.positive(scale @ form @ scale))
