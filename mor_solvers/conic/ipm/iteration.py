"""Mehrotra's predictor-corrector method on the homogeneous self-dual embedding.

    s = F x + h tau,      F' z = c tau,      kappa + c'x + h'z = 0

A limit with tau > 0 gives an optimum, and one with kappa > 0 a proof that there is none.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from mor_core.conic import ConicSolution, Status
from mor_core.kit import EPS, Array, norm
from mor_solvers.conic.ipm.scalings import Scaling

STEP_SHARE = 0.98
REFINE_BELOW = 1e-5
"""From this error on, the normal equations are ill conditioned enough to need refinement."""
NEARLY = 1e3
"""A stall within this multiple of the tolerance is inaccurate rather than failed."""
CERTIFICATE = 1e-8
PATIENCE = 8


class System(ABC):
    """The data F, h, c of a program without equalities, and its normal equations."""

    cost: Array
    offset: Array
    scalings: Sequence[Scaling]

    @abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, z: Array) -> Array: ...

    @abstractmethod
    def normal_matrix(self) -> Array:
        """F~' F~, where ~ marks the present scaling."""

    @abstractmethod
    def dual_norm(self, residual: Array) -> float:
        """The length that `residual` would have if F were orthonormal."""

    @abstractmethod
    def solution(self, x: Array, z: Array) -> tuple[Array, Sequence[Array]]:
        """x and the duals in the caller's terms."""

    def scaled_apply(self, x: Array) -> Array:
        return self.scale(self.apply(x))

    def scaled_adjoint(self, z: Array) -> Array:
        return self.adjoint(_join([c.unscale(part) for c, part in self.parts(z)]))

    def scale(self, u: Array) -> Array:
        return _join([c.scale(part[:, :, None]) for c, part in self.parts(u)])

    def parts(self, stacked: Array) -> list[tuple[Scaling, Array]]:
        start, parts = 0, []
        for cone in self.scalings:
            part = stacked[start : start + cone.s.size]
            parts.append((cone, part.reshape(cone.s.shape + stacked.shape[1:])))
            start += cone.s.size
        return parts


def cholesky(M: Array) -> Array:
    """The Cholesky factor, with the diagonal raised as little as rounding demands."""
    factor, failed = lapack.dpotrf(M, clean=0)
    shift = len(M) * EPS
    while failed and shift < 1e-4:
        raised = M + np.diag(shift * M.diagonal() + EPS**2 * M.diagonal().max())
        (factor, failed), shift = lapack.dpotrf(raised, clean=0), 100 * shift
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(factor)


def iterate(system: System, tolerance: float, max_iterations: int) -> ConicSolution:
    state = _State(system)
    best, best_error, best_iteration = state.point(), np.inf, 0
    status, iteration = Status.LIMIT, 0
    for iteration in range(max_iterations + 1):
        error = state.measure()
        if error < best_error:
            best, best_error, best_iteration = state.point(), error, iteration
        if error <= tolerance:
            status = Status.OPTIMAL
            break
        if verdict := state.certificate():
            return ConicSolution(verdict, iterations=iteration)
        if iteration == max_iterations:
            break
        # Far from the end, the error may rise for a long while as tau finds its scale.
        stalled = iteration > best_iteration + PATIENCE and best_error < REFINE_BELOW
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                state.step(refine=error < REFINE_BELOW)
        except (np.linalg.LinAlgError, FloatingPointError):
            stalled = True
        if stalled:
            near = best_error < NEARLY * min(tolerance, REFINE_BELOW)
            status = Status.INACCURATE if near else Status.FAILED
            break
    return ConicSolution(status, *system.solution(*best), iteration)


class _State:
    def __init__(self, system: System) -> None:
        self.system = system
        self.degree = sum(cone.degree for cone in system.scalings)
        # The start s = z = e is central. Scaling h and c gives the solution about that size too.
        self.h_unit = norm(system.offset) / self.degree**0.5 or 1.0
        self.c_unit = system.dual_norm(system.cost) / self.degree**0.5 or 1.0
        self.h, self.c = system.offset / self.h_unit, system.cost / self.c_unit
        self.x, self.tau, self.kappa = np.zeros(len(self.c)), 1.0, 1.0
        self.z = _join([cone.z for cone in system.scalings])

    def point(self) -> tuple[Array, Array]:
        return self.x * (self.h_unit / self.tau), self.z * (self.c_unit / self.tau)

    def measure(self) -> float:
        """Update the residuals, and return the largest of them and the gap, all relative."""
        system, tau = self.system, self.tau
        s, self.z = _join([c.s for c in system.scalings]), _join([c.z for c in system.scalings])
        self.primal = system.apply(self.x) + tau * self.h - s
        self.dual = system.adjoint(self.z) - tau * self.c
        self.cx, self.hz = float(self.c @ self.x), float(self.h @ self.z)
        self.gap = float(s @ self.z)
        unit = self.h_unit * self.c_unit
        residual = max(norm(self.primal), system.dual_norm(self.dual)) / self.degree**0.5
        gap = max(self.gap / tau, abs(self.cx + self.hz))
        return max(residual / tau, gap / max(tau * min(1 / unit, self.degree), abs(self.cx)))

    def certificate(self) -> Status | None:
        if self.tau > self.kappa:
            return None
        limit = CERTIFICATE / self.degree**0.5
        if self.system.dual_norm(self.dual + self.tau * self.c) < -limit * self.hz:
            return Status.INFEASIBLE
        if norm(self.primal - self.tau * self.h) < -limit * self.cx:
            return Status.UNBOUNDED
        return None

    def step(self, refine: bool) -> None:
        system, tau, kappa = self.system, self.tau, self.kappa
        for cone in system.scalings:
            cone.update()
        factor = cholesky(system.normal_matrix())

        def solve(u: Array, g: Array) -> tuple[Array, Array]:
            """dx and dz~ with F~ dx + dz~ = u and F~' dz~ = -g."""
            dx = lapack.dpotrs(factor, system.scaled_adjoint(u) + g)[0]
            dz = u - system.scaled_apply(dx)
            if refine:
                more = lapack.dpotrs(factor, system.scaled_adjoint(dz) + g)[0]
                dx, dz = dx + more, dz - system.scaled_apply(more)
            return dx, dz

        h, primal = system.scale(self.h), system.scale(self.primal)
        x_per_tau, z_per_tau = solve(-h, -self.c)
        pivot = kappa / tau + z_per_tau @ z_per_tau
        mu = (self.gap + tau * kappa) / (self.degree + 1)
        goal, share, q_tau = None, 1.0, -tau * kappa
        for corrector in (False, True):
            q = _join([cone.target(goal) for cone in system.scalings])
            dx, dz = solve(q - share * primal, share * self.dual)
            right = share * (kappa + self.cx + self.hz) + q_tau / tau + self.c @ dx + h @ dz
            dtau = right / pivot
            dx, dz = dx + dtau * x_per_tau, dz + dtau * z_per_tau
            dkappa = (q_tau - kappa * dtau) / tau
            overshoots = [cone.overshoot(part) for cone, part in system.parts(dz)]
            overshoot = max(-dtau / tau, -dkappa / kappa, *overshoots)
            if not corrector:
                centring = (1 - 1 / max(overshoot, 1)) ** 3
                goal, share = centring * mu, 1 - centring
                q_tau += goal - dtau * dkappa
        length = STEP_SHARE / max(overshoot, STEP_SHARE)
        ds = system.apply(dx) + dtau * self.h + share * self.primal
        for (cone, ds_part), (_, dz_part) in zip(system.parts(ds), system.parts(dz)):
            cone.advance(length, ds_part, dz_part)
        self.x = self.x + length * dx
        self.tau, self.kappa = float(tau + length * dtau), float(kappa + length * dkappa)


def _join(parts: Sequence[Array]) -> Array:
    return parts[0].ravel() if len(parts) == 1 else np.concatenate([p.ravel() for p in parts])
