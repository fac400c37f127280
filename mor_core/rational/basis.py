"""Orthonormal rational functions, the coordinates in which fitting is well conditioned."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg

from mor_core.analysis import schur_form
from mor_core.base.arrays import Array
from mor_core.frequency.grids import pole_aware
from mor_core.linalg import Resolvent, hammarling, real_schur, reorder_schur, schur_eigenvalues
from mor_core.systems import StateSpace
from mor_core.systems.base import axis_points

_TAILS = np.array([-30.0, -8, -3, -1.3, -0.5, 0, 0.5, 1.3, 3, 8, 30])


class RationalBasis:
    """V(s) = [(sI - A)^-1 B; I] for an input-normal pair: A + A' + B B' = 0.

    With coefficients X = [C D], the function X V(s) is the model (A, B, C, D). Dividing
    polynomials by one with the poles of A gives such functions, and none is ever formed or rooted.
    """

    def __init__(self, A: Array, B: Array, poles: Array) -> None:
        self.A, self.B, self.poles = A, B, poles
        self.states, self.inputs = (int(size) for size in B.shape)
        self.size = self.states + self.inputs
        self.scalar_poles = poles
        """The zeros of a common denominator of all the functions."""

    @staticmethod
    def from_poles(poles: Array) -> RationalBasis:
        """The Takenaka-Malmquist basis: a cascade of lossless sections, for one input.

        `poles` is closed under conjugation and stable.
        """
        sections, inputs = [], []
        for pole in poles[poles.imag >= 0]:
            gain = np.sqrt(-(4 if pole.imag else 2) * pole.real)
            size = abs(pole)
            sections.append([[2 * pole.real, size], [-size, 0]] if pole.imag else [[pole.real]])
            inputs += [gain, 0.0] if pole.imag else [gain]
        B = np.reshape(inputs, (-1, 1))
        A = scipy.linalg.block_diag(*sections) - np.triu(B @ B.T, 1) if sections else B[:, :0]
        return RationalBasis(A, B, np.asarray(poles, dtype=complex))

    @staticmethod
    def from_model(model: StateSpace) -> tuple[RationalBasis, Array]:
        """The basis with a stable model's poles and input directions, and its coefficients."""
        form = schur_form(model)
        U, A, B = hammarling(form.A, form.B, complete=True)
        return RationalBasis(A, B, schur_eigenvalues(form.A)), np.hstack([form.C @ U, form.D])

    def repeated(self, inputs: int) -> RationalBasis:
        """The Kronecker product with an identity: matrix polynomials over a scalar one."""
        unit = np.eye(inputs)
        basis = RationalBasis(
            np.kron(self.A, unit), np.kron(self.B, unit), np.tile(self.poles, inputs)
        )
        basis.scalar_poles = self.scalar_poles
        return basis if inputs > 1 else self

    def padded(self, inputs: int) -> RationalBasis:
        """diag(V, I), with that many more inputs."""
        return RationalBasis(self.A, np.pad(self.B, ((0, 0), (0, inputs))), self.poles)

    def model(self, coefficients: Array) -> StateSpace:
        """The model (A, B, C, D) for the coefficients [C D]."""
        C, D = np.hsplit(coefficients, [self.states])
        return StateSpace(self.A, self.B, C, D)

    def fraction(self, numerator: Array, denominator: Array) -> StateSpace:
        """The model N D^-1, which has as many states as the basis."""
        (Cn, Dn), (Cd, Dd) = (np.hsplit(X, [self.states]) for X in (numerator, denominator))
        K = np.linalg.inv(Dd)
        return StateSpace(self.A - self.B @ K @ Cd, self.B @ K, Cn - Dn @ K @ Cd, Dn @ K)

    @property
    def identity(self) -> Array:
        """The coefficients of the constant I."""
        return np.eye(self.inputs, self.size, k=self.states)

    def __call__(self, frequencies: Array) -> Array:
        """V(jw), of shape (frequencies, size, inputs)."""
        return self.at(axis_points(frequencies))

    def at(self, points: Array) -> Array:
        """V(s) at complex points, of shape (points, size, inputs)."""
        return self._resolvent(points)

    def two_sided(self, points: Array) -> Array:
        """Phi, 1 and Phi~ of a scalar basis at points on the axis, as (points, functions)."""
        V = self.at(points)[:, :, 0]
        return np.hstack([V, V[:, :-1].conj()])

    def stable_zeros(self, coefficients: Array) -> RationalBasis:
        """The basis with the poles and input directions of the stable part of X^-1.

        X is a square function with `coefficients` (rows, functions, columns) over `two_sided`. For
        X = Q Q~ they are those of Q^-1, so this is the spectral factorisation. Raises LinAlgError
        unless half the zeros are stable.
        """
        m, k = len(coefficients), self.states
        wide = self.repeated(m)
        C = np.delete(coefficients, k, axis=1).reshape(m, -1)
        B = np.vstack([wide.B, -wide.B]) @ np.linalg.inv(coefficients[:, k])
        T, Z = real_schur(np.kron(np.diag([1.0, -1.0]), wide.A) - B @ C)
        zeros = schur_eigenvalues(T)
        if np.count_nonzero(zeros.real < 0) != k * m:
            raise np.linalg.LinAlgError("The denominator has zeros on the axis.")
        if m == 1 or k == 0:
            return RationalBasis.from_poles(zeros[zeros.real < 0]).repeated(m)
        T, U = reorder_schur(T, zeros.real >= 0)
        stable = StateSpace(T[k * m :, k * m :], ((Z @ U).T @ B)[k * m :], np.zeros((1, k * m)))
        return RationalBasis.from_model(stable)[0]

    def response(self, coefficients: Array, frequencies: Array) -> Array:
        """`coefficients` V(jw), without forming V."""
        return self._resolvent.observed(coefficients)(axis_points(frequencies))

    def phase(self, frequencies: Array) -> Array:
        """The phase of the denominator with these poles; it rises by pi / 2 for each."""
        angles = np.arctan2(frequencies[:, None] - self.poles.imag, -self.poles.real)
        return np.asarray(angles.sum(axis=1))

    def nodes(self, count: int) -> Array:
        """Frequencies from 0 to infinity, evenly spaced in phase.

        They resolve all the functions alike, as evenly spaced angles do for polynomials in z.
        """
        grid, phase = self._phase_table
        w = np.interp(np.linspace(0, self.states * np.pi / 2, max(count, 2))[:-1], phase, grid)
        return np.append(w, np.inf)

    @cached_property
    def _phase_table(self) -> tuple[Array, Array]:
        near = np.abs(self.poles.imag[:, None] + self.poles.real[:, None] * _TAILS)
        grid = np.unique(np.concatenate([pole_aware(self.poles)[:-1], near.ravel()]))
        return grid, self.phase(grid)

    @cached_property
    def _resolvent(self) -> Resolvent:
        return Resolvent(self.A, self.B, np.eye(self.size, self.states), self.identity.T)
