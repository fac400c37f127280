"""The subspace-accelerated dominant pole algorithm."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import (
    TINY,
    Array,
    SingularShiftError,
    adjoint,
    extend_basis,
    norm,
    real_columns,
    stability_margins,
)
from mor_plugins.modal.clusters import whole_modes

SEEDS = 8
REFINE_FROM = 1e-3
"""From this relative residual on, Rayleigh quotient iteration finishes a pole."""
REFINEMENTS = 4
MAX_BASIS, RESTART_POLES = 80, 20
WORST_CONDITION = 1e8


class Triple(NamedTuple):
    pole: complex
    right: Array
    left: Array
    dominance: float = 0.0

    @property
    def states(self) -> int:
        """A complex pole stands for its conjugate too."""
        return 2 if self.pole.imag else 1


class DominantPoles(mor.Reducer):
    """The dominant poles of a sparse model, found without a full eigenvalue decomposition.

        Gr = D + sum (C x) (y'B) / (s - p),    A x = p E x,    y'A = p y'E,    y'E x = 1

    Newton's method on the inverse of the largest singular value of G, accelerated by keeping all
    its directions, with found poles deflated from B and C (Rommes and Martins, 2006). The model is
    stable. The search is a heuristic: a pole it misses is not known, so there is no bound.
    """

    name = "dominant-poles"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE,
        mor.Step.STANDARD | mor.Step.STABLE,
        promises=mor.Feature.STABLE,
    )
    tolerance: float = mor.option(
        1e-10, "The relative residual at which a pole counts as found.", above=0
    )
    surplus: float = mor.option(1.5, "How many times the order to find before choosing.", minimum=1)
    max_iterations: int | None = mor.option(
        None, "Most shifts. By default 20 for each state.", minimum=1
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system, order = task.model, task.order
        search = _Search(system, self.tolerance)
        wanted = min(self.surplus * order + 2, system.states) if order else 0
        for _ in range(self.max_iterations or 20 * (order + 2)):
            mor.report_progress("Searching for poles", min(search.states / max(wanted, 1), 1))
            if search.states >= wanted or not search.advance():
                break
        found = sorted(search.found, key=lambda triple: -triple.dominance)
        count = whole_modes([triple.states for triple in found], order)
        if search.states < order:
            mor.notify(
                f"The search found only {search.states} poles; defective ones need modal.",
                mor.Code.FEWER_STATES,
            )
        terms = (_term(system, triple) for triple in found[:count])
        return mor.Reduction(sum(terms, mor.StateSpace.gain(system.D, system.dt)))


class _Search:
    def __init__(self, system: mor.StateSpace, tolerance: float) -> None:
        self.system, self.pencil, self.tolerance = system, system.pencil, tolerance
        self.B, self.C = system.B, system.C
        self.found: list[Triple] = []
        self._given_up: list[complex] = []
        self.X = self.Y = np.zeros((system.states, 0))
        self._size = float(abs(system.A).max()), float(abs(self.pencil.at(np.inf)).max())
        if system.dt:
            self._seeds = np.exp(1j * np.pi * np.geomspace(0.01, 0.95, SEEDS))
        else:
            self._seeds = 1j * np.geomspace(*self.pencil.spectral_range(), SEEDS)
        self._seeded = 0

    @property
    def states(self) -> int:
        return sum(triple.states for triple in self.found)

    def advance(self) -> bool:
        """Take the most dominant Ritz value as a pole or the next shift; False if none is left."""
        triples = self._ritz()
        if not triples:
            if self._seeded > len(self.found):
                return False
            self._seeded = len(self.found) + 1
            for seed in self._seeds:
                self._expand(seed)
            return True
        best = triples[0]
        if self._residual(best) < REFINE_FROM or not self._expand(best.pole):
            if not self._deflate(self._refined(best)):
                if not self._expand(best.pole):
                    self._given_up.append(best.pole)
                return True
            self._restart(triples[1:])
        elif self.X.shape[1] > MAX_BASIS:
            self._restart(self._ritz())
        return True

    def _expand(self, shift: complex) -> bool:
        """Add Newton's directions at the shift, and say whether they were new."""
        try:
            factors = self.pencil.factor(shift, keep=False)
        except SingularShiftError:
            return False
        states = factors.solve(self.B)
        if not np.isfinite(states).all():
            return False
        U, _, Vh = np.linalg.svd(self.C @ states)
        x, y = states @ adjoint(Vh[:1]), factors.solve(self.C.T @ U[:, :1].conj(), transposed=True)
        return self._append(real_columns(x), real_columns(y))

    def _append(self, right: Array, left: Array) -> bool:
        for triple in self.found:
            right, left = self._without(triple, right, left)
        x, y = extend_basis(self.X, right), extend_basis(self.Y, left)
        count = min(x.shape[1], y.shape[1])
        self.X, self.Y = np.hstack([self.X, x[:, :count]]), np.hstack([self.Y, y[:, :count]])
        return bool(count > 0)

    def _without(self, triple: Triple, right: Array, left: Array) -> tuple[Array, Array]:
        x, y, copies = triple.right, triple.left, triple.states
        right = right - copies * (x @ (y.T @ self.pencil.mass(right))).real
        return right, left - copies * (y @ (x.T @ self.pencil.mass(left, transposed=True))).real

    def _restart(self, triples: list[Triple]) -> None:
        self.X = self.Y = np.zeros((self.system.states, 0))
        if kept := triples[:RESTART_POLES]:
            self._append(*(real_columns(np.hstack([t[k] for t in kept])) for k in (1, 2)))

    def _ritz(self) -> list[Triple]:
        """The Ritz triples in the upper half plane, most dominant first."""
        X, Y = self.X, self.Y
        if not X.size:
            return []
        A, E = Y.T @ self.pencil.apply(X), Y.T @ self.pencil.mass(X)
        (alpha, beta), left, right = scipy.linalg.eig(A, E, left=True, homogeneous_eigvals=True)
        finite = np.abs(beta) * 1e13 * self._size[0] > np.abs(alpha) * self._size[1]
        usable = finite & (alpha.imag >= 0)
        poles, left, right = alpha[usable] / beta[usable], left[:, usable].conj(), right[:, usable]
        overlap = np.maximum(np.abs(np.sum(left * (E @ right), axis=0)), TINY**0.25)
        seen = np.linalg.norm(self.C @ X @ right, axis=0)
        reached = np.linalg.norm(left.T @ (Y.T @ self.B), axis=1)
        margins = np.maximum(np.abs(stability_margins(poles, self.system.dt)), TINY**0.25)
        ranked = np.argsort(-(seen * reached / overlap / margins))
        fresh = [k for k in ranked if not np.isclose(poles[k], self._given_up, 1e-3, 0).any()]
        return [
            Triple(complex(poles[k]), X @ right[:, [k]], Y @ left[:, [k]])
            for k in fresh[: RESTART_POLES + 1]
        ]

    def _residual(self, triple: Triple, backward: bool = False) -> float:
        """Relative to the pole's distance from the axis, or else to the size of the matrices."""
        x = triple.right / norm(triple.right)
        Ex = self.pencil.mass(x)
        margin = abs(stability_margins(np.array(triple.pole), self.system.dt))
        scale = self._size[0] + abs(triple.pole) * self._size[1] if backward else margin * norm(Ex)
        return norm(self.pencil.apply(x) - triple.pole * Ex) / max(float(scale), TINY**0.5)

    def _refined(self, triple: Triple) -> Triple:
        pole, x, y, _ = triple
        for _ in range(REFINEMENTS):
            factors = self.pencil.factor(pole + 1e-12 * abs(pole) + TINY**0.25, keep=False)
            x = factors.solve(self.pencil.mass(x))
            y = factors.solve(self.pencil.mass(y, transposed=True), transposed=True)
            x, y = x / norm(x), y / norm(y)
            if (overlap := (y.T @ self.pencil.mass(x)).item()) == 0:
                break
            pole = complex((y.T @ self.pencil.apply(x)).item() / overlap)
            if self._residual(Triple(pole, x, y), backward=True) < self.tolerance / 1e3:
                break
        if pole.imag < 0:
            pole, x, y = pole.conjugate(), x.conj(), y.conj()
        if abs(pole.imag) <= 1e-10 * abs(pole):
            x, y = (np.real(v / v.flat[np.abs(v).argmax()]) for v in (x, y))
            pole = complex(pole.real)
        return Triple(pole, x, y)

    def _deflate(self, triple: Triple) -> bool:
        pole, x, y, _ = triple
        Ex = self.pencil.mass(x)
        overlap = (y.T @ Ex).item()
        margin = float(stability_margins(np.array(pole), self.system.dt))
        simple = abs(overlap) * WORST_CONDITION > norm(y) * norm(Ex)
        if not (simple and margin > 0 and self._residual(triple, backward=True) < self.tolerance):
            return False
        y, copies = y / overlap, triple.states
        known = (
            abs((t.left.T @ Ex) @ (y.T @ self.pencil.mass(t.right))).item() for t in self.found
        )
        if max(known, default=0) > 1e-6:
            return False
        c, b = self.C @ x, y.T @ self.B
        self.B = self.B - copies * (Ex @ b).real
        self.C = self.C - copies * (c @ self.pencil.mass(y, transposed=True).T).real
        self.found.append(Triple(pole, x, y, norm(c) * norm(b) / margin))
        return True


def _term(system: mor.StateSpace, triple: Triple) -> mor.StateSpace:
    pole, c, b = triple.pole, system.C @ triple.right, triple.left.T @ system.B
    even = np.sqrt((norm(b) or 1.0) / (norm(c) or 1.0))
    b, c = b / even, c * even
    if not pole.imag:
        return mor.StateSpace(pole.real, b.real, c.real, dt=system.dt)
    A = [[pole.real, -pole.imag], [pole.imag, pole.real]]
    B, C = np.vstack([b.real, b.imag]), 2 * np.hstack([c.real, -c.imag])
    return mor.StateSpace(A, B, C, dt=system.dt)
