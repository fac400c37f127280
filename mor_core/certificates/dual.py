"""Dual certificates: proofs that no model of an order has a small error.

Write a one-input model of order r as n / d, with n and d in the span of any rational basis of that
order. If its weighted error is at most gamma, then for any multipliers mu >= 0

    sum mu |W (G d - n)|^2  <=  gamma^2 sum mu |d|^2.

So gamma is at least the smallest singular value of that least-squares problem, with n eliminated.
Checking this takes two QR factorisations and no solver. It is never weaker than the dual of the
symmetric relaxation: that one's multipliers y give mu = |y|, by the Cauchy-Schwarz inequality.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import EPS, Array
from mor_core.linalg import norm
from mor_core.rational.basis import RationalBasis

SAMPLE_ROUNDING = 1e-13
"""The relative error allowed for in each value of the response."""


class Spectrum(NamedTuple):
    """The singular values, ascending, with d and W (G d - n) at the frequencies for each."""

    values: Array
    denominators: Array
    residuals: Array
    rounding: float


@dataclasses.dataclass(frozen=True, eq=False)
class Certificate:
    """The poles of a basis, and one multiplier for each frequency, all in the working frame."""

    poles: Array
    frequencies: Array
    multipliers: Array

    def level(self, values: Array, weights: Array) -> float:
        """The error that this proves unreachable; 0 if it proves nothing.

        `values` is the response of a system with one input or one output, and `weights` the size
        of a scalar weight, both at the certificate's frequencies.
        """
        mu, poles = self.multipliers, self.poles
        paired = np.array_equal(np.sort_complex(poles), np.sort_complex(poles.conj()))
        valid = paired and np.all(poles.real < 0) and np.all((mu >= 0) & np.isfinite(mu))
        if not valid or min(values.shape[1:]) > 1 or 2 * len(mu) <= len(poles) + 1:
            return 0.0
        V = RationalBasis.from_poles(poles)(self.frequencies)[:, :, 0]
        try:
            found = spectrum(V, values.reshape(len(V), -1), weights, mu, count=1)
        except np.linalg.LinAlgError:
            return 0.0
        return max(float(found.values[0]) - found.rounding, 0.0)


def spectrum(V: Array, G: Array, weights: Array, multipliers: Array, count: int) -> Spectrum:
    """The `count` smallest singular values for basis values V and responses G."""
    root = np.sqrt(multipliers)[:, None]
    D, condition = _orthonormalised(V, root)
    N, other = (
        (D, condition) if np.all(weights == 1) else _orthonormalised(weights[:, None] * V, root)
    )
    products = (weights[:, None] * G).T[:, :, None] * D
    M, span = _real(root * products), _real(root * N)
    size = norm(M)
    numerators = span.T @ M
    R = np.linalg.qr((M - span @ numerators).reshape(-1, V.shape[1]), mode="r")
    _, values, Vt = np.linalg.svd(R)
    lowest = Vt[::-1][:count].T
    residuals = products @ lowest - N @ (numerators @ lowest)
    rounding = (SAMPLE_ROUNDING + 4 * EPS * (condition + other)) * size
    return Spectrum(values[::-1][:count], D @ lowest, residuals, rounding)


def _orthonormalised(V: Array, root: Array) -> tuple[Array, float]:
    """The same span, orthonormal under the multipliers, and the condition of that change."""
    rows = _real(root * V)
    lengths = np.linalg.norm(rows, axis=0)
    if not lengths.all():
        raise np.linalg.LinAlgError
    inverse, singular = scipy.linalg.lapack.dtrtri(np.linalg.qr(rows / lengths, mode="r"))
    if singular or not norm(inverse) < 1e-3 / EPS:
        raise np.linalg.LinAlgError
    return V @ (inverse / lengths[:, None]), norm(inverse)


def _real(M: Array) -> Array:
    return np.concatenate([M.real, M.imag], axis=-2)
