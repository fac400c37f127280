"""Bases of block Krylov spaces, with deflation.

At a point s, with K = sE - A, the space is that of K^-1 E on K^-1 B. At infinity it is that of
E^-1 A on E^-1 B.
"""

from collections.abc import Callable, Sequence

import numpy as np

import mor_core as mor
from mor_core.kit import Array, SingularShiftError, norm, real_columns, require_memory

DEFLATION = 1e-11
"""A vector that loses all but this share of its length to the basis adds nothing."""
BREAKDOWN = 1e-10


def operator(
    pencil: mor.Pencil, point: complex, transposed: bool
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """The solve with K, and the product that goes before it in each step."""
    product = pencil.apply if np.isinf(point) else pencil.mass
    return lambda X: pencil.factor(point).solve(X, transposed), lambda X: product(X, transposed)


def orthogonalised(basis: Array, vector: Array, dual: Array | None = None) -> Array | None:
    """The unit vector that `vector` adds to a basis, or None if it deflates.

    The basis is orthonormal, or else biorthogonal to `dual`.
    """
    length, dual = norm(vector), basis if dual is None else dual
    for _ in range(2):
        vector = vector - basis @ (dual.conj().T @ vector)
    return vector / norm(vector) if norm(vector) > DEFLATION * length else None


def arnoldi(
    pencil: mor.Pencil, B: Array, schedule: Sequence[complex], order: int, transposed: bool = False
) -> Array:
    """A real orthonormal basis of at most `order` columns, one block for each entry of `schedule`.

    A complex point brings its conjugate. The basis is shorter if the space is exhausted.
    """
    if pencil.large:
        require_memory(32.0 * pencil.size * order, "The Krylov basis", "Lower the order")
    V, count = np.zeros((pencil.size, order), order="F"), 0
    chains: dict[complex, tuple[Array, Array]] = {}
    for point in schedule:
        if count == order:
            break
        mor.report_progress("Krylov basis", count / order)
        solve, product = operator(pencil, point, transposed)
        # Each point continues from its own Arnoldi vectors, so that its moments stay in sequence.
        chain, last = chains.get(point, (np.zeros((pencil.size, 0)), None))
        if last is not None and not last.size:
            continue
        start = chain.shape[1]
        for column in solve(B if last is None else product(last)).T:
            if (vector := orthogonalised(chain, column)) is None:
                continue
            chain = np.column_stack([chain, vector])
            for part in real_columns(vector[:, None]).T:
                if count < order and (new := orthogonalised(V[:, :count], part)) is not None:
                    V[:, count], count = new, count + 1
        chains[point] = chain, chain[:, start:]
    return V[:, :count]


def interpolate(
    system: mor.StateSpace, schedule: Sequence[complex], order: int, two_sided: bool
) -> mor.Reduction:
    """The projection that matches the moments of the schedule: twice as many if two-sided."""
    pencil = system.pencil
    pencil.prefactor(schedule)
    V = W = arnoldi(pencil, system.B, schedule, order)
    if two_sided:
        W = arnoldi(pencil, system.C.T, schedule, order, transposed=True)
        if V.shape[1] != W.shape[1]:  # The shorter one is complete, and enough on its own.
            V = W = min(V, W, key=lambda basis: basis.shape[1])
    if not V.size:
        return mor.Reduction(mor.StateSpace.gain(system.D, system.dt))
    model = system.project(V, W)
    for point in set(schedule):
        terms = [pencil.mass(V)] if np.isinf(point) else [point * pencil.mass(V), pencil.apply(V)]
        size = sum(np.abs(W).T @ np.abs(term) for term in terms)
        rows = np.maximum(np.max(size, axis=1, keepdims=True), 1e-300)
        if np.linalg.svd(model.pencil.at(point) / rows, compute_uv=False)[-1] < 1e-14:
            raise mor.NotApplicableError(
                f"No model with {order} state(s) has these moments: the projected pencil is "
                "singular at the expansion point. Choose another order or point."
            )
    return mor.Reduction(model, V=V, W=W)


def lanczos(system: mor.StateSpace, point: complex, order: int) -> mor.Reduction:
    """Band Lanczos on K^-1 E, from K^-1 B and C', fully rebiorthogonalised."""
    solve, product = operator(system.pencil, point, False)
    solve_left, product_left = operator(system.pencil, point, True)
    start = solve(system.B)
    rights, lefts = list(start.T), list(system.C)
    V = W = np.zeros((system.states, 0))
    solved: list[Array] = []  # K^-T W, which is the left basis of the pencil itself

    def take(queue: list[Array], own: Array, other: Array) -> Array | None:
        while queue:
            if (vector := orthogonalised(own, queue.pop(0), other)) is not None:
                return vector
        return None

    while V.shape[1] < order:
        v, w = take(rights, V, W), take(lefts, W, V)
        if v is None or w is None:
            break
        if abs(w @ v) < BREAKDOWN:
            raise mor.UnmetError(
                f"The Lanczos process broke down at step {V.shape[1] + 1}. Use process=arnoldi, "
                "or another expansion point."
            )
        V, W = np.column_stack([V, v]), np.column_stack([W, w / (w @ v)])
        rights.append(solve(product(v[:, None]))[:, 0])
        left = solve_left(w[:, None])
        lefts.append(product_left(left)[:, 0])
        solved.append(left / (w @ v))
    if not V.size:
        return mor.Reduction(mor.StateSpace.gain(system.D, system.dt))
    T, B, C = W.T @ solve(product(V)), W.T @ start, system.C @ V
    A, E = (T, None) if np.isinf(point) else (point.real * T - np.eye(len(T)), T)
    return mor.Reduction(mor.StateSpace(A, B, C, system.D, E, system.dt), V=V, W=np.hstack(solved))


def usable_point(pencil: mor.Pencil, point: complex, dt: float | None) -> complex:
    """`point`, or a point a little outside the stable region if it is a pole."""
    try:
        pencil.factor(point)
    except SingularShiftError:
        return complex(1.01 if dt else np.sqrt(np.prod(pencil.spectral_range())))
    return point
