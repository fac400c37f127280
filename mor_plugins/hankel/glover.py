"""Glover's all-pass dilation (1984), and the method built on it."""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Balancing, balance, schur_eigenvalues, schur_form, separate
from mor_plugins.balancing.gain import amplified, gain_unit
from mor_plugins.balancing.projection import EQUAL, bound, truncation

NEGLIGIBLE = 1e-9
"""States that together matter less than this share of the first dropped value are left out."""
NO_DIRECTION = 1e-13
"""A singular value below this share of the largest is rounding, and so are its vectors."""


class Hankel(mor.Reducer):
    """The optimal Hankel-norm approximation, with Glover's constant term.

        G - Gr - F = sigma(r+1) times an all-pass (or a block of one), with F antistable

    The model is stable. The Hankel norm of the error is sigma(r+1), and ||G - Gr|| <= the sum of
    the dropped sigma: half the bound of balanced truncation. Glover (1984).
    """

    name = "hankel"
    capabilities = mor.Capabilities(mor.Kind.DENSE | mor.Kind.SPARSE, promises=mor.Feature.STABLE)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        balancing = balance(task.model)
        order = truncation(balancing, task.order).states
        allowance = NEGLIGIBLE * balancing.value(order)
        model = hankel_approximation(balancing, order, allowance)
        return mor.Reduction(model, bound(task, balancing.tail(order) + allowance))


def hankel_approximation(
    balancing: Balancing,
    order: int,
    allowance: float,
    *,
    constant: bool = True,
    proved: bool = True,
) -> mor.StateSpace:
    """The approximation of a balanced realisation that is within `allowance` of the system.

    Unless `proved`, the constant is not held to Glover's bound, which saves two norms.
    """
    system = balancing.realisation(allowance)
    if system.states <= order:
        return system
    unit = gain_unit(balancing.value(0))  # The dilation multiplies up to three gains.
    values = balancing.values[: system.states] / unit
    dropped = _repeats(values, order, balancing.floor / unit)
    form = schur_form(_dilation(amplified(system, 1 / unit), values, dropped), for_ranks=False)
    poles = schur_eigenvalues(form.A)
    stable, antistable, _ = separate(form, poles.real < 0)
    if stable.states > order:  # Rounding has pushed a negligible pole across the axis.
        stable = balance(stable).stable_truncation(order)
    if constant and antistable.states:
        mirrored = antistable.replace(A=-antistable.A, C=-antistable.C)
        stable = stable.replace(D=stable.D + _constant(mirrored, proved))
    return amplified(stable, unit)


def _repeats(values: Array, index: int, floor: float) -> Array:
    return np.asarray(np.abs(values - values[index]) <= EQUAL * values[index] + floor / 100)


def _constant(F: mor.StateSpace, proved: bool) -> Array:
    """The central constant is far better as a rule, but only the other one has a bound."""
    central = _reduced_to_constant(balance(F), central=True)
    if not proved or F.shape == (1, 1):
        return central
    bounded = _reduced_to_constant(balance(F), central=False)
    return min(bounded, central, key=lambda D: mor.hinf_norm(F.replace(D=-D)))


def _dilated_ports(
    B: Array, C: Array, values: Array, dropped: Array, central: bool
) -> tuple[Array, Array, Array]:
    """B and C of the dilation, balanced again, and the U with B2 = -C2' U."""
    size = max(B.shape[1], C.shape[0])
    product = np.zeros((size, size))
    product[: C.shape[0], : B.shape[1]] = -C[:, dropped] @ B[dropped]
    U = _polar_factor(product, central)[: C.shape[0], : B.shape[1]]
    sigma, kept = values[dropped].mean(), values[~dropped]
    gaps = (kept - sigma) * (kept + sigma)
    B1, C1, root = B[~dropped], C[:, ~dropped], np.sqrt(np.abs(gaps))
    new_B = (kept[:, None] * B1 + sigma * C1.T @ U) * (np.sign(gaps) / root)[:, None]
    return new_B, (C1 * kept + sigma * U @ B1.T) / root, U


def _polar_factor(M: Array, central: bool) -> Array:
    """Where M leaves it free it is 0 if `central`, else nearest to -I. Rounding does not choose."""
    left, values, right = np.linalg.svd(M)
    free = values <= NO_DIRECTION * values[0]
    if central:
        left[:, free] = 0
    elif free.any():
        U, _, Vt = np.linalg.svd(-left[:, free].T @ right[free].T)
        left[:, free] = left[:, free] @ U @ Vt
    return np.asarray(left @ right)


def _dilation(system: mor.StateSpace, values: Array, dropped: Array) -> mor.StateSpace:
    """The model whose difference from the system is sigma times an all-pass (or a part of one)."""
    B, C, U = _dilated_ports(system.B, system.C, values, dropped, central=True)
    sigma, kept, A = values[dropped].mean(), values[~dropped], system.A[np.ix_(~dropped, ~dropped)]
    gaps = (kept - sigma) * (kept + sigma)
    root = np.sqrt(np.abs(gaps))
    coupling = system.C[:, ~dropped].T @ U @ system.B[~dropped].T
    A = sigma**2 * A.T + kept[:, None] * A * kept - sigma * coupling
    return mor.StateSpace(A * (np.sign(gaps) / root)[:, None] / root, B, C, system.D - sigma * U)


def _reduced_to_constant(balancing: Balancing, central: bool) -> Array:
    """Unless `central`, a D0 with ||F - D0|| at most the sum of the singular values of a stable F.

    Dropping the smallest value leaves a balanced model, at a cost of that value. Repeating this
    down to no states needs only B and C, padded to a square so that U is orthogonal.
    """
    model = balancing.truncate(balancing.rank)
    (p, m), values = model.shape, balancing.values[: balancing.rank]
    size = max(p, m)
    B, C = np.pad(model.B, ((0, 0), (0, size - m))), np.pad(model.C, ((0, size - p), (0, 0)))
    D = np.zeros((size, size))
    while len(values):
        dropped = _repeats(values, -1, balancing.floor)
        B, C, U = _dilated_ports(B, C, values, dropped, central)
        D, values = D - values[dropped].mean() * U, values[~dropped]
    return D[:p, :m]
