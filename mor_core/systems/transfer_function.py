"""Transfer functions given by their coefficients."""

import functools
import numbers
import operator
from fractions import Fraction
from typing import Any

import numpy as np

from mor_core.base.arrays import EPS, Array, finite_array
from mor_core.base.errors import InputError
from mor_core.linalg.boundary import locate
from mor_core.linalg.extended import Extended
from mor_core.linalg.graded import HARMLESS
from mor_core.linalg.pencil import DENSE_LIMIT
from mor_core.linalg.refinement import Refined, axis_point
from mor_core.linalg.working_copy import working_copy
from mor_core.runtime.resources import require_memory
from mor_core.systems.base import System, axis_points
from mor_core.systems.signals import Ports, sample_time
from mor_core.systems.state_space import StateSpace, polynomial_system

_to_fraction: Any = np.frompyfunc(Fraction, 1, 1)


class TransferFunction(StateSpace):
    """num / den, in descending powers, held in companion form where that can be accurate.

    For several channels, `num[i][j]` is the numerator from input j to output i, and `den` is
    either nested in the same way or one common polynomial. No coefficient is dropped for being
    small, and errors are measured against the coefficients as given. If rounding the companion
    form would change the response, the matrices are in real Schur form instead.

    Once a matrix is assigned to, the coefficients no longer describe it, and become None.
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
                parts.append(
                    _column(numerators, self.den[rows[0]][j], (p, m), j, bool(sample_time(dt)))
                )
        model = functools.reduce(operator.add, parts)
        super().__init__(model.A, model.B, model.C, model.D, model.E, dt, ports=ports)

    def _refined_at(self, frequency: float) -> Refined:
        if self.num is None or np.isinf(frequency):
            return super()._refined_at(frequency)
        point = axis_point(frequency, self.dt)
        values, errors = np.zeros(self.shape, complex), np.full(self.shape, np.inf)
        for i, j in np.ndindex(self.shape):
            pair = self.num[i][j], self.den[i][j]
            length = max(map(len, pair))
            (num, a), (den, b) = (_horner(np.pad(c, (length - len(c), 0)), point) for c in pair)
            if abs(den.high) > 2 * b:
                values[i, j] = num.high / den.high
                errors[i, j] = (a + b * abs(values[i, j])) / abs(den.high) + EPS * abs(values[i, j])
        if not np.isfinite(errors).all():  # The matrices are rid of a common factor s.
            return super()._refined_at(frequency)
        return Refined(Extended(values), errors)

    def _redefined(self, name: str, value: Any) -> System:
        if name in StateSpace._defining:
            changed = super()._redefined(name, value)
            vars(changed).update(num=None, den=None)
            return changed
        given = {"num": self.num, "den": self.den, name: value}
        return TransferFunction(given["num"], given["den"], self.dt, ports=self.ports)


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


def _column(
    numerators: dict[int, Array], den: Array, shape: tuple[int, int], j: int, discrete: bool
) -> StateSpace:
    den = np.trim_zeros(den, "f")
    if not len(den):
        raise InputError("A denominator is zero. Give it at least one nonzero coefficient.")
    length = max(len(den), *map(len, numerators.values()))
    if length > DENSE_LIMIT:
        purpose = f"A transfer function of degree {length - 1}"
        require_memory(160.0 * length**2, purpose, "Give it as a sparse StateSpace")
    num = np.zeros((shape[0], length))
    for i, coefficients in numerators.items():
        num[i, length - len(coefficients) :] = coefficients
    while den[-1] == 0 and not num[:, -1].any():  # A common factor s cancels exactly.
        num, den = num[:, :-1], den[:-1]
    # The long division is exact, and what its results lose as doubles is known.
    num, den = (_to_fraction(M) / Fraction(den[0]) for M in (num, den))
    n = len(den) - 1
    quotient = np.zeros((num.shape[1] - n, *shape))
    for k in range(len(quotient)):
        quotient[-1 - k, :, j] = num[:, k]
        num[:, k : k + n + 1] -= np.outer(num[:, k], den)
    A, B = Extended(np.eye(n, k=-1)), np.zeros((n, shape[1]))
    A[:1], B[:1, j] = _nearest(-den[1:]), 1
    matrices = _realisation(A, B, _nearest(num[:, len(quotient) :]), discrete)
    degree = max(np.flatnonzero(quotient.any(axis=(1, 2))), default=0)
    return StateSpace(*matrices, quotient[0]) + polynomial_system(quotient[1 : degree + 1])


def _nearest(exact: Array) -> Extended:
    try:
        high = exact.astype(float)
    except OverflowError:
        raise InputError(
            "The coefficients overflow when divided by the leading one. Change the time unit."
        ) from None
    return Extended(high, (exact - _to_fraction(high)).astype(float))


def _realisation(A: Extended, B: Array, C: Extended, discrete: bool) -> tuple[Array, Array, Array]:
    """The companion form, unless rounding its entries would show in the response."""
    if (A.low.any() or C.low.any()) and _rounding_shows(A, C, discrete):
        copy = working_copy(A, None, B, C, discrete, refine=True)
        return locate(copy, A.high, None, discrete).copy.form[:3]
    return A.high, B, C.high


def _rounding_shows(A: Extended, C: Extended, discrete: bool) -> bool:
    poles = np.linalg.eigvals(A.high)
    points = axis_points(np.abs(np.angle(poles) if discrete else poles), float(discrete))
    with np.errstate(all="ignore"):
        den = np.prod(points[:, None] - poles, axis=1)
        gains, lost = (np.array([np.polyval(c, points) for c in M]) / den for M in (C.high, C.low))
        change = np.abs(lost) + np.abs(gains * np.polyval(A.low[0], points) / den)
        return not change.max() <= HARMLESS * np.abs(gains).max()


def _horner(coefficients: Array, point: Extended) -> tuple[Extended, float]:
    """The polynomial's value over max(1, |point|) to its degree, and the error of that."""
    scale = np.ldexp(1.0, -max(int(np.frexp(abs(point.high))[1]) - 1, 0))
    point, total, size = point.scaled(scale), Extended(0j), 0.0
    for k, coefficient in enumerate(coefficients):
        total = total * point + coefficient * scale**k
        size = size * abs(point.high) + abs(coefficient) * scale**k
    return total, float(len(coefficients) * EPS**2 * size)
