"""Lyapunov equations projected on a growing subspace."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Array, extend_basis, psd_factor, real_columns
from mor_solvers.equations.adi import DIVERGED, Iteration, shift_sequence
from mor_solvers.equations.dense import full_solution
from mor_solvers.equations.failure import not_converged

CHECK_GROWTH = 1.15
"""The projected equation is solved each time the basis has grown by this factor."""


class Subspace:
    """An orthonormal V, with V' E^-1 A V kept up to date."""

    def __init__(self, equation: mor.Lyapunov) -> None:
        self.pencil, self.transposed = equation.pencil, equation.transposed
        self.B = self.pencil.solve_mass(equation.B, self.transposed)
        self.V = self._AV = self.B[:, :0]
        self.H = np.zeros((0, 0))

    def apply(self, X: Array) -> Array:
        return self.pencil.solve_mass(self.pencil.apply(X, self.transposed), self.transposed)

    def resolve(self, shift: complex, X: Array) -> Array:
        factors = self.pencil.factor(shift, keep=shift == 0)
        return factors.solve(self.pencil.mass(X, self.transposed), self.transposed)

    def add(self, block: Array) -> Array:
        """Extend the basis, and return the new columns."""
        new = extend_basis(self.V, block, 1e-13)
        if new.size:
            image = self.apply(new)
            self.H = np.block([[self.H, self.V.T @ image], [new.T @ self._AV, new.T @ image]])
            self.V, self._AV = np.hstack([self.V, new]), np.hstack([self._AV, image])
        return new


class _Galerkin(mor.EquationSolver, ABC):
    solves = ("lyapunov",)
    low_rank = True
    tolerance: float = mor.option(1e-10, "The relative residual at which to stop.", above=0)
    max_columns: int = mor.option(1200, "The largest subspace.", minimum=1)

    @abstractmethod
    def grow(self, space: Subspace, equation: mor.Lyapunov) -> Iterator[None]:
        """Add to the space, yielding after each block, until it is exhausted."""

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        space, checked, residual = Subspace(equation), 0, 1.0
        growth = self.grow(space, equation)
        while True:
            last = next(growth, True) or space.V.shape[1] >= min(self.max_columns, len(space.V))
            if last or space.V.shape[1] >= CHECK_GROWTH * checked:
                checked, F = space.V.shape[1], space.V.T @ space.B
                try:
                    Z = space.V @ psd_factor(full_solution(space.H, F @ F.T))
                    residual = equation.residual(Z)
                except mor.ConvergenceError:  # A projection of a stable matrix need not be stable.
                    pass
                mor.report_progress(f"Lyapunov residual {residual:.2g}")
                if residual <= self.tolerance:
                    return Z
            if last:
                remedy = "Raise lyapunov.max_columns, or use adi."
                raise not_converged(self.name, residual, self.tolerance, remedy)


class Krylov(_Galerkin):
    """Galerkin projection on the Krylov space of A and B (Saad, 1990). Cheap steps, but many.

        H Y + Y H' + V'b b'V = 0,    H = V'M V,    X = V Y V',    M = E^-1 A,    b = E^-1 B
        V spans b, M b, M^2 b, ...

    The result is checked by its residual.
    """

    name = "krylov"

    def grow(self, space: Subspace, equation: mor.Lyapunov) -> Iterator[None]:
        new = space.add(space.B)
        while new.size:
            yield
            new = space.add(space.apply(new))


class ExtendedKrylov(_Galerkin):
    """K-PIK: powers of both A and its inverse, for one factorisation (Simoncini, 2007).

        H Y + Y H' + V'b b'V = 0,    H = V'M V,    X = V Y V',    M = E^-1 A,    b = E^-1 B
        V spans b, M^-1 b, M b, M^-2 b, ...

    The result is checked by its residual.
    """

    name = "extended-krylov"

    def grow(self, space: Subspace, equation: mor.Lyapunov) -> Iterator[None]:
        up, down = space.add(space.B), space.add(space.resolve(0.0, space.B))
        while up.size or down.size:
            yield
            up = space.add(space.apply(up)) if up.size else up
            down = space.add(space.resolve(0.0, down)) if down.size else down


class RationalKrylov(_Galerkin):
    """A rational Krylov space with adaptively chosen poles (Druskin and Simoncini, 2011).

        H Y + Y H' + V'b b'V = 0,    H = V'M V,    X = V Y V',    M = E^-1 A,    b = E^-1 B
        V spans b, (s1 I - M)^-1 b, (s2 I - M)^-1 (s1 I - M)^-1 b, ...

    The result is checked by its residual.
    """

    name = "rational-galerkin"

    def grow(self, space: Subspace, equation: mor.Lyapunov) -> Iterator[None]:
        new, shifts = space.add(space.B), list[complex]()
        width, ends = new.shape[1], np.array(space.pencil.spectral_range(), complex)
        while new.size:
            yield
            ritz = np.linalg.eigvals(space.H).astype(complex)
            mirror = np.abs(ritz.real) + 1j * np.abs(ritz.imag)
            corners = np.concatenate([ends, mirror])
            corners = corners[np.argsort(np.abs(corners))]
            candidates = np.concatenate([corners, np.sqrt(corners[1:] * corners[:-1])])
            gaps = np.abs(candidates[:, None] - np.array([*shifts, *np.conj(shifts)]))
            poles = np.abs(candidates[:, None] + np.abs(ritz.real) - 1j * ritz.imag)
            counts = np.tile([1 if shift.imag else 0.5 for shift in shifts], 2)
            weakness = width * np.log(gaps + 1e-300) @ counts - np.log(poles + 1e-300).sum(axis=1)
            shift = complex(candidates[np.argmax(weakness)])
            shifts.append(shift if shift.imag > 1e-3 * abs(shift) else complex(abs(shift)))
            new = space.add(real_columns(space.resolve(shifts[-1], new[:, -width:])))


class AdiGalerkin(_Galerkin):
    """Galerkin projection on the span of the ADI factor, which makes up for poor shifts.

        H Y + Y H' + V'b b'V = 0,    H = V'M V,    X = V Y V',    M = E^-1 A,    b = E^-1 B
        V spans b and the columns of the factor of `adi`

    The result is checked by its residual.
    """

    name = "adi-galerkin"

    def grow(self, space: Subspace, equation: mor.Lyapunov) -> Iterator[None]:
        iteration = Iteration(equation)
        space.add(space.B)
        for shift in shift_sequence(equation.pencil, [iteration], self.tolerance):
            done = len(iteration.blocks)
            iteration.step(shift)
            space.add(np.hstack(iteration.blocks[done:]))
            if iteration.steps > self.max_columns or not 1e-30 < iteration.residual < DIVERGED:
                return
            yield
