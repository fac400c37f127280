"""Low-rank ADI for Lyapunov equations, in real arithmetic."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

import mor_core as mor
from mor_core.kit import EPS, Array, compress, in_threads, norm, require_memory
from mor_solvers.equations.failure import not_converged
from mor_solvers.equations.shifts import plan, real_cycle

DIVERGED = 1e12
HISTORY = 24
"""Columns of the factor, most recent first, on which shifts are planned."""
_REMEDY = (
    "The model may be unstable, or have too many lightly damped modes for a low-rank Gramian. "
    "Give a band, or raise lyapunov.max_iterations."
)


class Iteration:
    """The factor Z so far and the W with A Z Z'E' + E Z Z'A' + B B' = W W'."""

    def __init__(self, equation: mor.Lyapunov) -> None:
        self.equation, self.W = equation, equation.B
        self.blocks: list[Array] = []
        self.steps, self.residual = 0, 1.0
        self._size = norm(equation.B.T @ equation.B)

    def step(self, shift: complex) -> None:
        """One step, or two at once for a conjugate pair (Benner, Kuerschner and Saak, 2013)."""
        pencil, transposed = self.equation.pencil, self.equation.transposed
        V = pencil.factor(shift).solve(self.W, transposed and not pencil.symmetric)
        if shift.imag:
            ratio = shift.real / shift.imag
            U, scale = V.real + ratio * V.imag, 4 * shift.real
            self.blocks += [np.sqrt(scale) * U, np.sqrt(scale * (ratio**2 + 1)) * V.imag]
        else:
            U, scale = V, 2 * shift.real
            self.blocks.append(np.sqrt(scale) * V)
        self.W = self.W - scale * pencil.mass(U, transposed)
        self.steps += 2 if shift.imag else 1
        self.residual = norm(self.W.T @ self.W) / self._size

    def next_shifts(self, known: Sequence[complex]) -> list[complex]:
        recent = self.blocks[-max(HISTORY // self.W.shape[1], 4) :]
        pencil, transposed = self.equation.pencil, self.equation.transposed
        space = np.hstack([*recent, self.W])
        if not recent:
            space = np.hstack([space, pencil.apply(space, transposed)])
        return plan(pencil, space, self.W, transposed, known)

    def factor(self) -> Array:
        Z = np.hstack(self.blocks)
        return compress(Z, EPS) if Z.shape[1] > len(Z) else Z


def shift_sequence(
    pencil: mor.Pencil, iterations: Sequence[Iteration], tolerance: float
) -> Iterator[complex]:
    """Optimal real shifts in turn for a symmetric definite pencil, and else adaptive ones."""
    if pencil.symmetric and pencil.dissipative:
        cycle = real_cycle(pencil, sum(it.W.shape[1] for it in iterations), tolerance)
        pencil.prefactor(cycle)
        yield from cycle * 12
    used: dict[complex, None] = {}
    while True:
        slowest = max(iterations, key=lambda it: it.residual)
        known = list(used)[-max(pencil.capacity // 2, 1) :] if pencil.large else []
        shifts = slowest.next_shifts(known)
        used |= dict.fromkeys(shifts)
        yield from shifts


class Adi(mor.EquationSolver):
    """Low-rank ADI with adaptive shifts. Equations on one pencil share every factorisation.

        V = (s E - A)^-1 W,    Z <- [Z, sqrt(2 s) V],    W <- W - 2 s E V,    from W = B

    That is the step for a real shift s, and W W' is the residual. Z Z' rises to the solution from
    below, so Hankel singular values from it are lower bounds. Penzl (2000); Li and White (2002).
    """

    name = "adi"
    solves = ("lyapunov",)
    low_rank = True
    tolerance: float = mor.option(1e-10, "The relative residual at which to stop.", above=0)
    max_iterations: int = mor.option(4000, "Most steps.", minimum=1)
    max_columns: int = mor.option(4000, "Most columns of a factor of a large model.", minimum=1)

    def lyapunov(self, equation: mor.Lyapunov) -> Array:
        return self.lyapunov_together([equation])[0]

    def lyapunov_together(self, equations: Sequence[mor.Lyapunov]) -> list[Array]:
        pencil, iterations = equations[0].pencil, [Iteration(equation) for equation in equations]
        width = sum(equation.B.shape[1] for equation in equations)
        for shift in shift_sequence(pencil, iterations, self.tolerance):
            running = [it for it in iterations if not it.residual <= self.tolerance]
            worst, steps = max(it.residual for it in running), max(it.steps for it in running)
            wide = pencil.large and steps * max(it.W.shape[1] for it in running) > self.max_columns
            if steps >= self.max_iterations or wide or not worst < DIVERGED:
                raise not_converged(self.name, worst, self.tolerance, _REMEDY)
            if pencil.large and steps % 20 == 0:
                size = 16.0 * pencil.size * width * (steps + 20)
                require_memory(size, "The Gramian factors", "Select fewer channels")
            done = np.log(worst) / np.log(self.tolerance)
            mor.report_progress("Gramians", float(np.clip(done, 0, 1)))
            pencil.factor(shift)
            step = functools.partial(Iteration.step, shift=shift)
            list(in_threads(step, running, None if pencil.large else 1))
            if all(it.residual <= self.tolerance for it in iterations):
                break
        return [it.factor() for it in iterations]
