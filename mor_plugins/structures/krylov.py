"""Moment matching that keeps M, D and K."""

from collections.abc import Callable, Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Array, extend_basis
from mor_plugins.structures.method import StructuredMethod, galerkin, independent, structure_of

BELOW_THE_FIRST = 0.1
"""Where 0 is a pole, the expansion is at this share of the lowest flexible mode."""


class SecondOrderKrylov(StructuredMethod):
    """Projection on a second-order Krylov space. It keeps M, D and K, and matches moments.

        Z R0 = B,    Z Rk = -(2 s0 M + D) R(k-1) - M R(k-2),    Z = s0^2 M + s0 D + K

    Each block matches one moment at s0, and two if the structure is symmetric with sensors at the
    forces. With Rayleigh's damping the space is that of Z^-1 M; a damping ratio is taken as none
    there. Rigid modes are always kept. Symmetry, stability and passivity carry over, and there is
    no error bound. Bai and Su (2005).
    """

    name = "so-krylov"
    point: float = mor.option(0.0, "The real expansion point s0, in rad/s.", minimum=0)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        structure = structure_of(task)
        rigid = structure.modes(0).shapes if structure.symmetric else structure.B[:, :0]
        self.require_dofs(task, max(rigid.shape[1], 1), "the rigid modes")
        blocks = _uncoupled if structure.law and structure.symmetric else _coupled
        V, count = rigid[:, :0], task.order // 2 - rigid.shape[1]
        for block in blocks(structure, self.point) if count else ():
            V = np.hstack([V, extend_basis(V, block - rigid @ (rigid.T @ (structure.M @ block)))])
            if V.shape[1] >= count:
                break
        return galerkin(structure, rigid, V[:, :count])


def _uncoupled(structure: mor.SecondOrder, point: float) -> Iterator[Array]:
    law, M = structure.law, structure.M
    assert law is not None
    solve: Callable[[Array], Array] = structure.elasticity.static
    if point:
        solve = _solver(structure.with_damping(law._replace(ratio=0.0)), point)
    basis, loads = structure.B[:, :0], structure.B
    while (new := extend_basis(basis, solve(loads))).size:
        yield new
        basis, loads = np.hstack([basis, new]), M @ new


def _coupled(structure: mor.SecondOrder, point: float) -> Iterator[Array]:
    """Arnoldi's process on the pairs [Rk; R(k-1)], with the second half scaled to the first."""
    M, size = structure.M, len(structure.B)
    if not point and structure.symmetric and (modes := structure.modes(1)).rigid:
        point = BELOW_THE_FIRST * float(np.sqrt(modes.squares[-1])) or 1.0
    solve, slope = _solver(structure, point), 2 * point * M + structure.D
    first = independent(solve(structure.B))
    time = np.sqrt(np.linalg.norm(solve(M @ first))) or 1.0
    basis = new = np.vstack([first, 0 * first])
    while new.size:
        yield new[:size]
        step = -solve(slope @ new[:size] + M @ new[size:] / time)
        new = extend_basis(basis, np.vstack([step, time * new[:size]]))
        basis = np.hstack([basis, new])


def _solver(structure: mor.SecondOrder, point: float) -> Callable[[Array], Array]:
    if (factors := structure.factor(point)) is None:
        raise mor.NotApplicableError(f"s = {point:g} is a pole. Set the option point to another.")
    return factors.solve
