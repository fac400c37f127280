"""Gramian factors, Hankel singular values, and the one projection that all balancing shares."""

import numpy as np
import scipy.linalg

from mor_core.analysis.decomposition import decompose, schur_form
from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.linalg import hammarling, reverse
from mor_core.linalg.equations import Lyapunov, lyapunov_solver, solve_lyapunov
from mor_core.runtime.context import current, report_progress
from mor_core.systems import StateSpace, System

NOISE = 2e-14
"""Singular values below this share of the terms summed to give them are rounding."""


class Balancing:
    """The square-root method for Gramians P = Lp Lp' and Q = Lq Lq' of a system.

    `values` are the roots of the eigenvalues of P E'QE. The first `rank` of them stand above the
    rounding level `floor`.
    """

    def __init__(self, system: StateSpace, Lp: Array, Lq: Array) -> None:
        self.system, self._Lp, self._Lq = system, Lp, Lq
        ELp = system.pencil.mass(Lp)
        product = Lq.T @ ELp
        try:
            self._U, values, self._Vt = scipy.linalg.svd(product, full_matrices=False)
        except np.linalg.LinAlgError:
            self._U, values, self._Vt = scipy.linalg.svd(product, False, lapack_driver="gesvd")
        self.values: Array = values[: system.states]
        squares = (np.einsum("ij,ij->i", L, L) for L in (Lq, ELp))
        self.floor = NOISE * float(np.dot(*map(np.sqrt, squares)))
        self.rank = int(np.count_nonzero(self.values > self.floor))
        self._models: dict[int, StateSpace] = {}

    def value(self, order: int) -> float:
        """The first singular value that a model of this order leaves out."""
        return float(self.values[order]) if order < len(self.values) else 0.0

    def tail(self, order: int) -> float:
        """The sum of the values past `order`, with an allowance for their rounding."""
        return float(self.values[order:].sum()) + 10 * self.floor

    def order_for(self, error: float) -> int:
        """The smallest order whose truncation bound, twice the tail, is below `error`."""
        tails = 2 * np.cumsum(self.values[: self.rank][::-1])
        return int(np.count_nonzero(tails > error))

    def bases(self, order: int) -> tuple[Array, Array]:
        """V and W, with W'EV = I, of the projection that `truncate` makes."""
        k = min(order, self.rank)
        scale = self.values[:k] ** -0.5
        return self._Lp @ (self._Vt[:k].T * scale), self._Lq @ (self._U[:, :k] * scale)

    def truncate(self, order: int) -> StateSpace:
        """The leading states of the balanced realisation, at most `rank` of them."""
        k = min(order, self.rank)
        if k not in self._models:
            system, (V, W) = self.system, self.bases(k)
            A = W.T @ system.pencil.apply(V)
            self._models[k] = StateSpace(A, W.T @ system.B, system.C @ V, system.D, dt=system.dt)
        return self._models[k]

    def realisation(self, error: float = 0.0) -> StateSpace:
        """A stable balanced model within `error` of the system, or as near as rounding allows."""
        order = self.order_for(error)
        while order < self.rank and self.value(order) > 0.999 * self.value(order - 1):
            order += 1
        return self.stable_truncation(order)

    def stable_truncation(self, order: int) -> StateSpace:
        """`truncate`, less any trailing states that rounding has made unstable."""
        order = min(order, self.rank)
        while order and not _strictly_stable(self.truncate(order)):
            order -= 1
        return self.truncate(order)


def gramian_factors(system: System) -> tuple[Array, Array]:
    """Factors of the controllability Gramian P and the observability Gramian Q.

        A P E' + E P A' + B B' = 0,  A' Q E + E' Q A + C' C = 0

    In discrete time the equations are A P A' - E P E' + B B' = 0 and its dual. By default the
    factors of a dense model are exact up to rounding (Hammarling, 1982), and those of a large
    sparse one are low-rank approximations by ADI. The `lyapunov` setting names another solver.

    Args:
        system: a stable model with matrices.

    Returns:
        Lp and Lq, each with a row for every state, where P = Lp Lp' and Q = Lq Lq'.
    """
    Lp, Lq = _gramian_factors(system.state_space())
    return Lp.copy(), Lq.copy()


def _gramian_factors(model: StateSpace) -> tuple[Array, Array]:
    def solve() -> tuple[Array, Array]:
        report_progress("Gramians")
        if model.dt and (model.E is not None or model.large):
            # The pencil (A - E, A + E) has the same Gramians, with B and C scaled by root 2.
            E = model.pencil.at(np.inf)
            twin = StateSpace(model.A - E, 2**0.5 * model.B, 2**0.5 * model.C, E=model.A + E)
        else:
            twin = Frame(model.dt).forward(model)
        equations = Lyapunov(twin.pencil, twin.B), Lyapunov(twin.pencil, twin.C.T, transposed=True)
        Lp, Lq = solve_lyapunov(equations)
        return Lp, Lq

    return model.cached(("gramians", lyapunov_solver(model.pencil)), solve)


def balance(system: StateSpace) -> Balancing:
    """The balancing of a stable system by its own Gramians."""
    key = "balancing", lyapunov_solver(system.pencil)
    return system.cached(key, lambda: Balancing(system, *_gramian_factors(system)))


def direct_balance(system: StateSpace) -> Balancing:
    """The balancing of a dense, stable, continuous system, whatever solver the settings name.

    Hammarling's method leaves only rounding in the residuals, so proofs can rest on it.
    """

    def build() -> Balancing:
        form = schur_form(system)
        Lp = hammarling(form.A, form.B)[0]
        return Balancing(form, Lp, hammarling(reverse(form.A), form.C.T[::-1])[0][::-1])

    return system.cached("direct", build) if current().setting("lyapunov") else balance(system)


def hankel_singular_values(system: System) -> Array:
    """The Hankel singular values of the stable part, largest first.

        sigma_k = the root of the k-th eigenvalue of P E'QE

    P and Q are the Gramians. No stable model of order r is nearer to the stable part than
    sigma_(r+1) in the H-infinity norm (Glover, 1984). A dense model has one value for each stable
    state, exact up to rounding relative to the largest. For a large sparse one they are estimates
    from low-rank factors, and only the leading ones are given.

    Args:
        system: a model with matrices, stable or not.
    """
    stable = working_form(system)
    values = balance(stable).values
    return values.copy() if stable.large else np.pad(values, (0, stable.states - len(values)))


def working_form(system: System) -> StateSpace:
    """The stable part in its natural frame, where the pipeline keeps the Gramians."""
    stable = decompose(system).stable
    return natural_frame(stable).forward(stable)


def balanced_realisation(system: System) -> StateSpace:
    """The minimal realisation of a stable system whose two Gramians are equal and diagonal.

        P = Q = diag(Hankel singular values)

    Moore (1981), by the square-root method. States whose values are at the rounding level are
    dropped. For a large sparse model it is an approximation from low-rank factors.

    Args:
        system: a stable, proper model with matrices.
    """
    parts = decompose(system)
    if parts.kept.states:
        raise NotApplicableError(
            "Only a stable, proper system has a balanced realisation. "
            "Pass decompose(system).stable, or use minimal_realisation()."
        )
    return balance(parts.stable).realisation().replace(ports=system.ports)


def minimal_realisation(system: System) -> StateSpace:
    """The same transfer function without the states that do not show in it, up to rounding.

    The stable part is its `balanced_realisation`, so for a large sparse model it is an
    approximation. The unstable and polynomial parts are added as `decompose` gives them.

    Args:
        system: a model with matrices, which may be unstable or improper.
    """
    parts = decompose(system)
    return (balance(parts.stable).realisation() + parts.kept).replace(ports=system.ports)


def _strictly_stable(model: StateSpace) -> bool:
    return bool(np.all(np.abs(model.poles) < 1 if model.dt else model.poles.real < 0))
