"""What the methods for structures share."""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, dense, modal_form

INDEPENDENT = 1e-11
"""A shape that keeps less than this share of its length beside the others adds nothing."""
TRACE_OF_MASS = 1e-12
"""A shape without mass gets this share of the others', and so becomes a very fast mode."""


class StructuredMethod(mor.Reducer):
    capabilities = mor.Capabilities(mor.Kind.SECOND_ORDER, mor.Step.NONE)

    def order_step(self, system: mor.System) -> int:
        return 2

    def check(self, task: mor.Task) -> None:
        task.require_multiple(2, "Each degree of freedom has two states")

    def require_dofs(self, task: mor.Task, least: int, reason: str) -> None:
        if task.order < 2 * least:
            raise mor.NotApplicableError(
                f"The order is {task.order}, but {self.name} needs {least} degree(s) of freedom "
                f"for {reason}. Ask for at least {2 * least}."
            )

    def require_symmetry(self, task: mor.Task) -> None:
        if not structure_of(task).symmetric:
            raise mor.NotApplicableError(
                f"{self.name} needs real modes, and M or K is not symmetric. Use so-krylov."
            )


def structure_of(task: mor.Task) -> mor.SecondOrder:
    assert isinstance(task.system, mor.SecondOrder)
    return task.system


def independent(V: Array) -> Array:
    """Orthonormal columns for the span of these, whatever their sizes."""
    lengths = np.linalg.norm(V, axis=0)
    if not lengths.any():
        return V[:, :0]
    Q, R, _ = scipy.linalg.qr(
        V[:, lengths > 0] / lengths[lengths > 0], mode="economic", pivoting=True
    )
    return np.asarray(Q[:, : np.count_nonzero(np.abs(R.diagonal()) > INDEPENDENT)])


def galerkin(structure: mor.SecondOrder, rigid: Array, flexible: Array) -> mor.Reduction:
    """The projection on these shapes. A symmetric one comes in its own modes, with M = I."""
    if not structure.symmetric:
        V = independent(np.hstack([rigid, flexible]))
        return mor.Reduction(structure.project(V), V=V)
    V = independent(flexible - rigid @ (rigid.T @ (structure.M @ flexible)))
    if V.size:
        small = structure.project(V)
        M, K = dense(small.M), dense(small.K)
        M = M + TRACE_OF_MASS * np.max(M.diagonal() / K.diagonal()) * K
        V = V @ mor.SecondOrder(M, 0 * M, K, None, None).modes().shapes
    V = np.hstack([rigid, V])
    return mor.Reduction(modal_form(structure, V, rigid.shape[1]), V=V)
