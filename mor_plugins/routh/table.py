"""The Routh table of a polynomial in descending powers, in exact rational arithmetic."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mor_core as mor
from mor_core.kit import Array, finite_array

_ZERO = Fraction(0)


def routh_table(polynomial: ArrayLike) -> list[Array]:
    """The rows of degree n, n - 1, ..., 0. Each holds every second coefficient, highest first."""
    return [_floats(row) for row in _rows(_exact(polynomial))]


def step_down(polynomial: ArrayLike) -> tuple[Array, float]:
    """P(i-1) = P(i) - q s Q(i-1) and the quotient q, where Q(i-1) is the row of degree i - 1.

    The result is not scaled: only so does 1 / P(i-1) keep the first i - 1 energies of 1 / P(i).
    """
    P = _exact(polynomial)
    if len(P) < 2:
        raise mor.InputError(
            "A constant cannot be stepped down. Give a polynomial of degree 1 or more."
        )
    q = _quotient(P[0], P[1])
    return _floats(_plus_row(P, -q)[1:]), float(q)


def step_up(polynomial: ArrayLike, quotient: float) -> Array:
    """The inverse of `step_down`: P(i) = P(i-1) + q s Q(i-1)."""
    P, q = _exact(polynomial), Fraction(finite_array("The quotient", quotient).item())
    return _floats(_plus_row([_ZERO, *P], q))


def kernel_energies(denominator: ArrayLike) -> Array:
    """J_0 to J_(n-1): the energies of the impulse response of 1 / P and of its derivatives."""
    return _floats(_kernel(_exact(denominator)))


def impulse_energies(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """I_0 to I_(n-m-1): the same for N / P, where N has degree m."""
    b, J = _exact(numerator)[::-1], _kernel(_exact(denominator))
    m = len(b) - 1
    if m >= len(J):
        raise mor.InputError(
            f"The numerator has degree {m} and the denominator {len(J)}, so the energy is "
            "infinite. Give a strictly proper function."
        )
    even = [
        b[k] ** 2 + 2 * sum((-1) ** j * b[k - j] * b[k + j] for j in range(1, min(k, m - k) + 1))
        for k in range(m + 1)
    ]
    return _floats([sum(c * J[k + h] for k, c in enumerate(even)) for h in range(len(J) - m)])


def _plus_row(P: list[Fraction], q: Fraction) -> list[Fraction]:
    """P + q s Q, where Q holds the second, fourth, ... coefficients of P."""
    following = [*P[1:], _ZERO]
    return [c + q * following[k] if k % 2 == 0 else c for k, c in enumerate(P)]


def _kernel(P: list[Fraction]) -> list[Fraction]:
    rows = _rows(P)[::-1]
    if len(rows) < 2 or any(row[0] * rows[0][0] <= 0 for row in rows):
        raise mor.InputError(
            "The denominator is not stable, so the energies are infinite. Check its signs."
        )
    J = [1 / (2 * rows[1][0] * rows[0][0])]
    for i, row in enumerate(rows[2:], 2):
        J.append(sum((-1) ** (k + 1) * row[k] * J[i - k - 1] for k in range(1, len(row))) / row[0])
    return J


def _rows(P: list[Fraction]) -> list[list[Fraction]]:
    rows = [P[0::2], P[1::2]]
    while len(rows) < len(P):
        upper, lower = rows[-2:]
        q = _quotient(upper[0], lower[0])
        rows.append([a - q * b for a, b in zip(upper[1:], [*lower[1:], _ZERO])])
    return rows[: len(P)]


def _quotient(upper: Fraction, lower: Fraction) -> Fraction:
    if lower == 0:
        raise mor.InputError(
            "The Routh table has a zero in its first column, so the polynomial is not stable. "
            "Split off the roots that are not in the left half plane."
        )
    return upper / lower


def _exact(polynomial: ArrayLike) -> list[Fraction]:
    coefficients = np.trim_zeros(finite_array("The polynomial", polynomial).ravel(), "f")
    if not len(coefficients):
        raise mor.InputError("The polynomial is zero. Give at least one nonzero coefficient.")
    return [Fraction(c) for c in coefficients.tolist()]


def _floats(values: Iterable[Any]) -> Array:
    return np.array([float(value) for value in values])
