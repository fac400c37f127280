"""Dual certificates: proofs that no model of an order has a small error.

A certificate is a set of poles, and a multiplier at each of some frequencies. Any such choice gives
true bounds, by the theorem in `spectrum`, so checking one takes no solver and no trust.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mor_core.base.arrays import TINY, Array, entry_or_zero
from mor_core.certificates.spectrum import Spectrum, spectrum
from mor_core.linalg import adjoint
from mor_core.runtime.resources import blas_threads_for, require_memory

INVERTIBLE = 1e-6
"""An input weight counts at a frequency if its singular values span no more than this."""
BYTES_PER_ENTRY = 64
"""For each entry of the operator: its complex and real forms, with their copies."""


@dataclasses.dataclass(frozen=True, eq=False)
class Certificate:
    """The poles of a basis, and one multiplier for each frequency.

    A method gives them in its working frame. In a `Result` the frequencies are in rad/s, and the
    poles are values of s, or in discrete time of (z - 1) / (z + 1).
    """

    poles: Array
    frequencies: Array
    multipliers: Array
    transposed: bool = False
    """Whether it is applied to the transpose of the response, with the weights swapped."""

    @property
    def basis(self) -> Array:
        """The functions that span S, as (frequencies, functions)."""
        return basis_values(self.poles, self.frequencies)

    def level(self, values: Array, weights: Array, order: int | None = None) -> float:
        """The error that this proves out of reach at an order, by default its number of poles.

        `values` and `weights` are as for `levels`. It is 0 if nothing is proved.
        """
        order = len(self.poles) if order is None else order
        return entry_or_zero(self.levels(values, weights), order)

    def levels(self, values: Array, weights: Array, right: Array | None = None) -> Array:
        """The errors that are out of reach at the orders 0, 1, ..., less all rounding.

        Args:
            values: the response at the certificate's frequencies.
            weights: the output weight there, as numbers or as matrices.
            right: the input weight there, as matrices.
        """
        mu, poles = self.multipliers, self.poles
        paired = np.array_equal(np.sort_complex(poles), np.sort_complex(poles.conj()))
        numbers = np.r_[poles, mu, values.ravel(), weights.ravel()]
        if not (paired and np.isfinite(numbers).all() and np.all(poles.real < 0)):
            return np.zeros(0)
        if not len(mu) or np.any(mu < 0):
            return np.zeros(0)
        size = (len(values) + values.shape[2] ** 2 * len(poles)) * (len(poles) + 1)
        require_memory(BYTES_PER_ENTRY * size, "The certificate", "Use one with fewer frequencies")
        try:
            with blas_threads_for(values.shape[2] * len(poles)):
                found = Operator(self, values, weights, right).spectrum(mu, 0)
        except np.linalg.LinAlgError:
            return np.zeros(0)
        return np.asarray((found.every - found.rounding).clip(min=0))

    def replace(self, **changes: object) -> Certificate:
        """A copy with other values for some fields."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


class Operator:
    """A certificate's operator T for one response, as a function of the multipliers.

    The arguments are those of `Certificate.levels`.
    """

    def __init__(
        self, certificate: Certificate, values: Array, weights: Array, right: Array | None = None
    ) -> None:
        self._basis = certificate.basis
        # A model times a real constant is a model of that order, even if the constant is singular.
        if weights.ndim > 1 and _is_real_constant(weights):
            values, weights = weights @ values, np.ones(len(values))
        if right is not None and _is_real_constant(right):
            values, right = values @ right, None
        left: Array | None = weights
        if certificate.transposed:
            values, flipped = values.mT, None if right is None else right.mT
            left, right = (
                (left, None)
                if right is None and _is_scalar(weights)
                else (flipped, _matrices(weights, values.shape[2]).mT)
            )
        left = np.ones(len(values)) if left is None else left
        left = (
            np.hypot.reduce(np.abs(left[:, :, 0]), axis=1)
            if left.ndim > 1 and _is_scalar(left)
            else left
        )
        self._inverse, self._usable, right_unit = None, np.ones(len(values), bool), 1.0
        if right is not None:
            right_unit = _unit(right)
            self._inverse, self._usable = _inverse(right / right_unit)
        self._values, self._left = values / _unit(values), left / _unit(left)
        self._unit = _unit(values) * _unit(left) * right_unit

    def spectrum(
        self, multipliers: Array, count: int, order: int = 0, *, rough: bool = False
    ) -> Spectrum:
        """As the function of that name gives it. The residuals are over their singular values."""
        mu = multipliers * self._usable / _unit(multipliers)
        found = spectrum(
            self._basis,
            self._values,
            self._left,
            mu,
            count,
            order=order,
            inverse=self._inverse,
            rough=rough,
        )
        return found._replace(
            values=self._unit * found.values,
            residuals=found.residuals / np.maximum(found.values, TINY**0.25),
            rounding=self._unit * found.rounding,
            every=self._unit * found.every,
        )


def basis_values(poles: Array, frequencies: Array) -> Array:
    """1 and the real Takenaka-Malmquist functions of stable poles, as (frequencies, functions).

    Each is a product of simple factors, and so accurate entry by entry.
    """
    finite = np.isfinite(frequencies)
    s = 1j * np.where(finite, frequencies, 0.0)
    columns, allpass = [np.ones(len(s), complex)], finite.astype(complex)
    for pole in poles[poles.imag >= 0]:
        decay = -pole.real
        if pole.imag:
            one, other = 1 / (s - pole), 1 / (s - pole.conjugate())
            columns += [
                allpass * 2 * math.sqrt(decay) * one * (top * other) for top in (s, abs(pole))
            ]
            allpass = allpass * ((s + pole.conjugate()) * one) * ((s + pole) * other)
        else:
            columns.append(allpass * math.sqrt(2 * decay) / (s + decay))
            allpass = allpass * (s - decay) / (s + decay)
    return np.array(columns).T


def _is_scalar(weights: Array) -> bool:
    """Whether each is a number, or a number times the identity."""
    if weights.ndim == 1 or weights.shape[2] == 1:
        return True
    size = weights.shape[2]
    return weights.shape[1] == size and np.array_equal(weights, weights[:, :1, :1] * np.eye(size))


def _matrices(weights: Array, size: int) -> Array:
    return weights[:, None, None] * np.eye(size) if weights.ndim == 1 else weights


def _is_real_constant(weights: Array) -> bool:
    return bool(np.all(weights == weights[0].real))


def _inverse(weights: Array) -> tuple[Array, Array]:
    """Square W with ||W d|| the least ||e|| for which weight e = d; and where that exists."""
    size = weights.shape[1]
    U, values, _ = np.linalg.svd(
        np.pad(weights, ((0, 0), (0, 0), (0, max(size - weights.shape[2], 0))))
    )
    usable = values[:, -1] > np.maximum(INVERTIBLE * values[:, 0], TINY**0.25)
    return adjoint(U) / np.where(usable[:, None], values, 1.0)[:, :, None], usable


def _unit(values: Array) -> float:
    """A power of two near the largest size, so that squares neither overflow nor vanish."""
    largest = float(np.abs(values).max(initial=0))
    return 2.0 ** math.floor(math.log2(largest)) if TINY < largest < math.inf else 1.0
