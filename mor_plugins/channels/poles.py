"""Common poles for all entries, by relaxed vector fitting that grows to the tolerance.

It works in the orthonormal basis of the current poles, where normal equations are safe. A penalty
on the coefficients, whose norm is the H2 norm, keeps the gain down away from the data.
Gustavsen (2006); Deschrijver, Haegeman and Dhaene (2007).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import (
    Array,
    RationalBasis,
    basis_values,
    gains,
    looks_like_noise,
    triangular_sylvester,
)
from mor_plugins.channels.goal import Goal, real_rows

RIDGE, LEAST_RIDGE = 0.05, 1e-7
"""The penalty, relative to the tolerance, and its least size relative to the data."""
ROUNDING = 1e-14
"""The share of its diagonal that keeps a Gram matrix definite."""
NARROWEST = 0.3
"""A pole's damping is at least this share of the distance between the samples."""
COMBINATIONS, NEGLIGIBLE = (4, 8), 0.3
"""The poles are fitted to the leading real combinations of the entries: one for each port, within
the range, but for those below this share of the tolerance."""
RELOCATIONS = 2
ENOUGH = 0.5
"""Growth ends once the errors are below this share of the tolerance."""
OUTLIERS = 0.01
"""This share of the errors may stay above."""
NEEDY = 0.35
"""New poles go where the error is above this share of the tolerance."""
STALLED = 0.85
"""More poles that leave this share of the mean error have met the noise."""
FEW_POLES = 15
"""Past so many, two such rounds end the growth too, if what is left is not causal."""
POLES_PER_SAMPLE, MOST_POLES = 0.95, 2400


class CommonPoles(NamedTuple):
    poles: Array
    errors: Array
    """Those of the least-squares fit, at each sample."""
    at_noise: bool
    """Whether growth ended because more poles only fitted noise."""

    @property
    def mean(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


def common_poles(goal: Goal, tolerance: float, most: int = MOST_POLES) -> CommonPoles:
    """Half as many again each round, placed where the error is."""
    fitter = _LeastSquares(goal, tolerance)
    most = min(most, int(POLES_PER_SAMPLE * len(np.unique(goal.w))))
    poles, need, rounds = np.array([-1.0 + 0j]), np.ones(len(goal.w)), list[CommonPoles]()
    idle = 0
    while True:
        mor.report_progress(f"Placing {len(poles)} poles")
        found, misfit = fitter.fit(np.r_[poles, _new_poles(goal, need, len(poles), most)])
        full = len(found.poles) + 2 > most
        stalled = bool(rounds) and found.mean > STALLED * rounds[-1].mean
        poles, errors = found.poles, found.errors
        if stalled and (found.mean < tolerance or looks_like_noise(misfit)):
            return rounds[-1]._replace(at_noise=True)
        not_causal = stalled and len(poles) > FEW_POLES and _turns(misfit) < len(poles) / 2
        if (idle := idle + 1 if not_causal else 0) == 2:
            return rounds[-2]._replace(at_noise=True)
        if np.quantile(errors, 1 - OUTLIERS) < ENOUGH * tolerance or full:
            return found
        rounds.append(found)
        need = np.sqrt(errors) * (errors > NEEDY * tolerance)


class _LeastSquares:
    def __init__(self, goal: Goal, tolerance: float) -> None:
        self._goal = goal
        self._flat = goal.emphasis[:, None] * goal.values.reshape(len(goal.w), -1)
        self._ridge = max(RIDGE * tolerance, LEAST_RIDGE) ** 2 * len(goal.w)
        self._H = _combinations(self._flat, tolerance)

    def fit(self, poles: Array) -> tuple[CommonPoles, Array]:
        """The relocated poles, and what is left of the data."""
        goal, flat = self._goal, self._flat
        for _ in range(RELOCATIONS):
            poles = _relocated(poles, goal, self._H, self._ridge)
        rows = real_rows(goal.emphasis[:, None] * basis_values(poles, goal.w))
        X = scipy.linalg.cho_solve(_factor(rows, self._ridge), rows.T @ real_rows(flat))
        real, imaginary = np.split(rows @ X, 2)
        misfit = (flat - real - 1j * imaginary).reshape(goal.G.shape)
        return CommonPoles(poles, gains(misfit), False), misfit


def _turns(misfit: Array) -> float:
    """How often it turns as a delay does. An echo that needs more poles turns more than these."""
    return float(np.angle(np.vdot(misfit[1:], misfit[:-1])) * len(misfit) / (2 * np.pi))


def _combinations(flat: Array, tolerance: float) -> Array:
    rows = real_rows(flat)
    if len(rows) < rows.shape[1]:
        squares, U = np.linalg.eigh(rows @ rows.T)
        leading = U * np.sqrt(squares.clip(min=0))
    else:
        squares, V = np.linalg.eigh(rows.T @ rows)
        leading = rows @ V
    count = np.count_nonzero(squares > (NEGLIGIBLE * tolerance) ** 2 * len(flat))
    most = np.clip(flat.shape[1] ** 0.5, *COMBINATIONS)
    leading = leading[:, -int(np.clip(count, 1, most)) :]
    return np.asarray(leading[: len(flat)] + 1j * leading[len(flat) :])


def _new_poles(goal: Goal, need: Array, count: int, most: float) -> Array:
    pairs = max(min(count // 4, int(np.count_nonzero(need)) // 4), 2)
    pairs = max(min(pairs, int(most - count) // 2), 1)
    places = np.searchsorted(
        np.cumsum(need) / (need.sum() or 1.0), (np.arange(pairs) + 0.5) / pairs
    )
    w = np.unique(np.maximum(goal.w[places.clip(max=len(need) - 1)], goal.spacing(np.zeros(1))))
    upper = -np.maximum(2 * goal.spacing(w), w / (2 * count + 4)) + 1j * w
    return np.concatenate([upper, upper.conj()])


def _factor(rows: Array, ridge: float) -> tuple[Array, bool]:
    gram = rows.T @ rows
    gram[np.diag_indices(len(gram))] += ridge + ROUNDING * gram.diagonal()
    return scipy.linalg.cholesky(gram, lower=True, check_finite=False), True


def _relocated(poles: Array, goal: Goal, H: Array, ridge: float) -> Array:
    """The zeros of the d that minimises the sum of |H d - n|^2, with mean Re d = 1."""
    V, (A, b) = basis_values(poles, goal.w), cascade(poles)
    L = _factor(real_rows(goal.emphasis[:, None] * V), ridge)[0]
    M = _products(A, b, V, np.sum(np.abs(H) ** 2, axis=1))
    for h in H.T:
        N = _products(A, b, V, goal.emphasis * h)
        N = scipy.linalg.solve_triangular(L, N, lower=True, check_finite=False)
        M -= N.T @ N
    M[np.diag_indices(len(M))] += ridge * (np.arange(len(M)) > 0) + ROUNDING * len(V)
    d = np.linalg.solve(M, V.real.mean(axis=0))
    zeros = np.linalg.eigvals(A - np.outer(b, d[1:] / (d[0] or 1.0))).astype(complex)
    floor = NARROWEST * goal.spacing(np.abs(zeros.imag))
    return np.asarray(-np.maximum(np.abs(zeros.real), floor) + 1j * zeros.imag)


def _products(A: Array, b: Array, V: Array, h: Array) -> Array:
    """Re V* diag(h) V, at a cost that hardly grows with the number of samples.

    The functions x = (sI - A)^-1 b obey A x = s x - b. So their block N of the product solves
    A N + N A' = -(b u' + v b'), with u and v the first row and column.
    """
    u, v = (np.array([h, h.conj()]) @ V).real
    upper, right = A[::-1, ::-1], np.outer(b, u[1:]) + np.outer(v[1:], b)
    N = triangular_sylvester(upper, upper, -right[::-1, ::-1])[::-1, ::-1]
    return np.block([[u], [v[1:, None], N]])


def cascade(poles: Array) -> tuple[Array, Array]:
    """The input-normal pair whose states are the functions of `basis_values` but the first."""
    basis = RationalBasis.from_poles(poles)
    return basis.A.T, basis.B[:, 0]
