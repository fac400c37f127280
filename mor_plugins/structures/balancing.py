"""Balanced truncation that keeps M, D and K."""

from typing import Literal

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import EPS, Array, dense
from mor_plugins.structures.method import StructuredMethod, independent, structure_of

Pairing = Literal["position-velocity", "position", "velocity", "free-velocity"]


class SecondOrderBalancing(StructuredMethod):
    """Second-order balanced truncation, by the position and velocity blocks of the Gramians.

        P = [[Pp, *], [*, Pv]],    Q = [[Qp, *], [*, Qv]],    (Mr, Dr, Kr) = W' (M, D, K) V

    position-velocity balances Pp with Qv. If the structure is symmetric, with sensors of position
    at its forces, so is the model, and it is stable. free-velocity balances Pp with Qp and takes
    W = V, which keeps symmetry and stability for any sensors. Rigid modes are kept as they are.
    There is no error bound. Meyer and Srinivasan (1996); Reis and Stykel (2008).
    """

    name = "so-bt"
    capabilities = mor.Capabilities(mor.Kind.SECOND_ORDER, mor.Step.MODAL)
    gramians: Pairing | None = mor.option(
        None, "The blocks that are balanced. By default, a pair that keeps symmetry."
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        structure = structure_of(task)
        D, unit = dense(structure.D), np.eye(len(structure.B))
        rigid = int(np.count_nonzero(structure.K.diagonal() == 0))
        self.require_dofs(task, rigid + 1, "the rigid modes and one more")
        if D[:rigid, rigid:].any():
            raise mor.NotApplicableError(
                "The damping couples the rigid modes to the others, so there are no Gramians. "
                "Use so-hinf."
            )
        flexible = structure.project(unit[:, rigid:])
        usual: Pairing = "position-velocity" if _is_collocated(flexible) else "free-velocity"
        V, W = balanced_bases(flexible, task.order // 2 - rigid, self.gramians or usual)
        V, W = (scipy.linalg.block_diag(np.eye(rigid), X) for X in (V, W))
        return mor.Reduction(structure.project(V, None if np.array_equal(V, W) else W), V=V, W=W)


def balanced_bases(structure: mor.SecondOrder, count: int, pairing: Pairing) -> tuple[Array, Array]:
    """For M = I."""
    size = len(structure.B)
    speeds = np.sqrt(np.abs(structure.K.diagonal()))
    model, scale = structure.first_order(), np.r_[speeds, np.ones(size)]
    model = model.replace(A=scale[:, None] * model.A / scale, B=model.B, C=model.C / scale)
    if not mor.is_stable(model):
        raise mor.NotApplicableError(
            "Some modes have no damping, so there are no Gramians. Add some, or use so-modal."
        )
    right, left = (
        mor.Lyapunov(model.pencil, X, transposed).solve()
        for X, transposed in ((model.B, False), (model.C.T, True))
    )
    (Rp, Rv), (Lp, Lv) = np.split(right / scale[:, None], 2), np.split(left * scale[:, None], 2)

    def leading(L: Array, R: Array) -> tuple[Array, Array]:
        U, values, Vt = np.linalg.svd(L.T @ R, full_matrices=False)
        kept = min(count, int(np.count_nonzero(values > size * EPS * values[0])))
        return independent(R @ Vt[:kept].T), independent(L @ U[:, :kept])

    if pairing == "position-velocity":
        V, W = leading(Lv, Rp)
        return (V, V) if _is_collocated(structure) else (V, W)
    if pairing == "velocity":
        return leading(Lv, Rv)
    V = leading(Lp, Rp)[0]
    W = V if pairing == "free-velocity" else leading(Lv, Rv)[1]
    kept = min(V.shape[1], W.shape[1])
    return V[:, :kept], W[:, :kept]


def _is_collocated(structure: mor.SecondOrder) -> bool:
    D = dense(structure.D)
    symmetric = structure.symmetric and np.allclose(D, D.T, rtol=0, atol=16 * EPS * np.abs(D).max())
    positions = not (structure.Cv.any() or structure.Ca.any())
    return symmetric and positions and np.array_equal(structure.B.T, structure.C)
