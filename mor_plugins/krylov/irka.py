"""The iterative rational Krylov algorithm."""

import dataclasses
from typing import Literal

import numpy as np

import mor_core as mor
from mor_core.kit import TINY, Array, balance, in_threads, norm, real_columns, stability_margins
from mor_plugins.krylov.moments import spread_points


class Irka(mor.Reducer):
    """IRKA: a model that meets the first-order conditions for the least H2 error.

        Gr = D + sum c b / (s - p),    and at each s = -p (z = 1 / p in discrete time):
        G b' = Gr b',    c' G = c' Gr,    c' (dG/ds) b' = c' (dGr/ds) b'

    A fixed-point iteration finds it (Gugercin, Antoulas and Beattie, 2008). There is no bound, and
    no promise of stability or of the global optimum. If the iteration does not settle, the stable
    iterate of least H2 error is returned, with a notice.
    """

    name = "irka"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE, mor.Step.STANDARD | mor.Step.STABLE
    )
    start: Literal["bt", "spread"] | None = mor.option(
        None, "The first poles. By default bt for dense models, and spread for large ones."
    )
    tolerance: float = mor.option(1e-6, "The relative move of the poles at which to stop.", above=0)
    max_iterations: int = mor.option(100, "Most iterations.", minimum=1)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = task.model
        if task.order == 0:
            return mor.Reduction(mor.StateSpace.gain(system.D, system.dt))
        current, move = mor.Reduction(self._first_model(task)), np.inf
        best, least = None, np.inf
        for iteration in range(self.max_iterations):
            mor.report_progress(f"IRKA: poles moved by {move:.2g}", iteration / self.max_iterations)
            try:
                poles, cost, following = _step(system, current.model)
                new = np.linalg.eigvals(following.model.A)
            except np.linalg.LinAlgError:
                break
            if iteration and cost < least:
                best, least = current, cost
            distances = np.abs(new[:, None] - poles).min(axis=1)
            scale = np.maximum(np.abs(stability_margins(new, system.dt)), TINY**0.5)
            current, move = following, float(np.max(distances / np.maximum(scale, np.abs(new))))
            if move < self.tolerance:
                return dataclasses.replace(current, details={"iterations": iteration + 1})
        mor.notify(
            f"IRKA did not settle (its poles still moved by {move:.2g}), so the optimality "
            "conditions do not hold. Raise max_iterations, or try another order or start.",
            mor.Code.NOT_CONVERGED,
        )
        return dataclasses.replace(best or current, details={"iterations": iteration + 1})

    def _first_model(self, task: mor.Task) -> mor.StateSpace:
        system, order = task.model, task.order
        if (self.start or ("spread" if system.large else "bt")) == "bt":
            return balance(system).truncate(order)
        points = np.real(spread_points(task, order))
        B = np.random.default_rng(0).standard_normal((order, system.inputs))
        C = np.random.default_rng(0).standard_normal((order, system.outputs))
        B, C = norm(system.B) * B, norm(system.C) * C
        return mor.StateSpace(np.diag(1 / points if system.dt else -points), B, C.T, dt=system.dt)


def _step(system: mor.StateSpace, model: mor.StateSpace) -> tuple[Array, float, mor.Reduction]:
    """The model's poles, its squared H2 error less that of G, and the interpolant at its mirror.

    That error is in units of ||B|| ||C||, as its square could otherwise leave the range of doubles.
    """
    poles, X = np.linalg.eig(model.A)
    into, out = norm(system.B) or 1.0, norm(system.C) or 1.0
    unit_B, unit_C = system.B / into, system.C / out
    b, c = np.linalg.solve(X, model.B), model.C @ X
    lengths = np.abs(b).max(axis=1).clip(min=TINY)
    b, c = b / lengths[:, None], c * lengths / into / out
    if system.dt:
        safe = np.where(np.abs(poles) > 1e-10, poles, 1e-10)
        shifts = np.where(np.abs(safe) < 1, 1 / safe, safe.conj() * (1 + 1e-8))
    else:
        shifts = np.abs(poles.real) - 1j * poles.imag

    def solve(k: int) -> tuple[Array, Array, float]:
        factors = system.pencil.factor(shifts[k], keep=False)
        right, left = (M if poles[k].imag else M.real for M in (b[[k]].T, c[:, [k]]))
        v, w = factors.solve(unit_B @ right), factors.solve(unit_C.T @ left, transposed=True)
        inner = (left.T @ unit_C @ v).item() * (shifts[k] if system.dt else 1)
        return real_columns(v), real_columns(w), (2 if poles[k].imag else 1) * inner.real

    threads = system.pencil.concurrency if system.large else 1
    upper = np.flatnonzero(poles.imag >= 0).tolist()
    rights, lefts, inner = zip(*in_threads(solve, upper, threads))
    V, W = (np.linalg.qr(np.hstack(columns))[0] for columns in (rights, lefts))
    E = W.T @ system.pencil.mass(V)
    A, B = np.linalg.solve(E, W.T @ system.pencil.apply(V)), np.linalg.solve(E, W.T @ system.B)
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError
    cost = np.inf
    if np.all(stability_margins(poles, system.dt) > 0):
        kernel = 1 - np.outer(poles, poles) if system.dt else -np.add.outer(poles, poles)
        cost = float(np.sum((c.T @ c) * (b @ b.T) / kernel).real - 2 * sum(inner))
    interpolant = mor.StateSpace(A, B, system.C @ V, system.D, dt=system.dt)
    return poles, cost, mor.Reduction(interpolant, V=V, W=np.linalg.solve(E, W.T).T)
