"""Transfer functions given by their coefficients."""

import functools
import numbers
import operator
from typing import Any

import numpy as np

from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError
from mor_core.systems.base import System
from mor_core.systems.signals import Ports
from mor_core.systems.state_space import StateSpace, polynomial_system


class TransferFunction(StateSpace):
    """num / den, in descending powers, held in companion form.

    For several channels, `num[i][j]` is the numerator from input j to output i, and `den` is
    either nested in the same way or one common polynomial. No coefficient is dropped for being
    small. Once a matrix is assigned to, the coefficients no longer describe it, and become None.
    """

    _defining = (*StateSpace._defining, "num", "den")

    def __init__(
        self, num: Any, den: Any, dt: float | None = None, *, ports: Ports | None = None
    ) -> None:
        self.num, self.den = _polynomials("num", num), _polynomials("den", den)
        p, m = len(self.num), len(self.num[0])
        if len(self.den) == 1 == len(self.den[0]):
            self.den = [[self.den[0][0]] * m] * p
        if (len(self.den), len(self.den[0])) != (p, m):
            raise InputError(
                f"num is {p}x{m} and den is {len(self.den)}x{len(self.den[0])}. "
                "Give one denominator for each numerator, or a single common one."
            )
        parts = []
        for j in range(m):  # Entries of a column that share a denominator share its states.
            groups: dict[bytes, list[int]] = {}
            for i in range(p):
                groups.setdefault(self.den[i][j].tobytes(), []).append(i)
            for rows in groups.values():
                numerators = {i: self.num[i][j] for i in rows}
                parts.append(_column(numerators, self.den[rows[0]][j], (p, m), j))
        model = functools.reduce(operator.add, parts)
        super().__init__(model.A, model.B, model.C, model.D, model.E, dt, ports=ports)

    def _redefined(self, name: str, value: Any) -> System:
        if name in StateSpace._defining:
            changed = super()._redefined(name, value)
            vars(changed).update(num=None, den=None)
            return changed
        return TransferFunction(
            **{"num": self.num, "den": self.den, name: value}, **vars(self._signals)
        )


def _polynomials(name: str, value: Any) -> list[list[Array]]:
    def flat(item: Any) -> bool:
        return isinstance(item, numbers.Number) or all(isinstance(x, numbers.Number) for x in item)

    try:
        rows = [[value]] if flat(value) else [[row] if flat(row) else list(row) for row in value]
    except TypeError:
        raise InputError(f"{name} is {value!r}. Give a list of coefficients.") from None
    table = [[finite_array(name, entry).ravel() for entry in row] for row in rows]
    if len({len(row) for row in table}) != 1 or not all(e.size for row in table for e in row):
        raise InputError(f"{name} has an empty or missing entry. Give every channel a polynomial.")
    return table


def _column(numerators: dict[int, Array], den: Array, shape: tuple[int, int], j: int) -> StateSpace:
    den = np.trim_zeros(den, "f")
    if not len(den):
        raise InputError("A denominator is zero. Give it at least one nonzero coefficient.")
    length = max(len(den), *map(len, numerators.values()))
    num = np.zeros((shape[0], length))
    for i, coefficients in numerators.items():
        num[i, length - len(coefficients) :] = coefficients / den[0]
    den = den / den[0]
    while den[-1] == 0 and not num[:, -1].any():  # A common factor s cancels exactly.
        num, den = num[:, :-1], den[:-1]
    n = len(den) - 1
    quotient = np.zeros((num.shape[1] - n, *shape))
    for k in range(len(quotient)):
        quotient[-1 - k, :, j] = num[:, k]
        num[:, k : k + n + 1] -= np.outer(num[:, k], den)
    A, B = np.eye(n, k=-1), np.zeros((n, shape[1]))
    A[:1], B[:1, j] = -den[1:], 1
    degree = max(np.flatnonzero(quotient.any(axis=(1, 2))), default=0)
    proper = StateSpace(A, B, num[:, len(quotient) :], quotient[0])
    return proper + polynomial_system(quotient[1 : degree + 1])
