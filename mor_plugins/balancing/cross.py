"""Truncation by the cross Gramian."""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, norm, real_schur, reorder_schur, schur_eigenvalues
from mor_plugins.balancing.lyapunov import BalancedTruncation
from mor_plugins.balancing.projection import EQUAL, bound

WORST_EIGENVECTORS = 1e6
NOISE = 1e-13


class CrossGramian(mor.Reducer):
    """Projection on the dominant invariant subspaces of X, where A X + X A + B C = 0.

        A X + X A + B C = 0,    ||G - Gr|| <= 2 sum of the dropped |eigenvalues of X|

    For a symmetric system the eigenvalues of X are the Hankel singular values up to sign, and the
    model is stable. Any other is first embedded in a symmetric one of the same order, with inputs
    [J C', B] and outputs [C; B'J^-1], where A J = J A'. Fernando and Nicholson (1983); the
    embedding is by Sorensen and Antoulas (2002).
    """

    name = "cross-gramian"
    capabilities = mor.Capabilities(promises=mor.Feature.STABLE)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = task.model
        right = system.B @ system.C if _is_symmetric(system) else _symmetrised(system)
        if right is None:
            mor.notify(
                "A is nearly defective, so the system was symmetrised as [0 G; G' 0]. That one's "
                "cross Gramian is [0 P; Q 0], and the result is balanced truncation."
            )
            return BalancedTruncation().reduce(task)
        X = mor.Sylvester(system.A, system.A, right).solve()
        T, Z = real_schur(X)
        sizes = np.abs(schur_eigenvalues(T))
        ranked, k = np.r_[np.sort(sizes)[::-1], 0.0], min(task.order, len(X))
        floor = NOISE * norm(X)
        while k and ranked[k] >= (1 - EQUAL) * ranked[k - 1] - floor:
            k -= 1
        value = 2 * ranked[k:].sum() + 20 * floor
        if k == 0:
            return mor.Reduction(mor.StateSpace.gain(system.D), bound(task, value))
        V = Z @ reorder_schur(T, sizes >= ranked[k - 1])[1][:, :k]
        W = Z @ reorder_schur(T, sizes < ranked[k - 1])[1][:, -k:]
        return mor.Reduction(system.project(V, W).standard(), bound(task, value))


def _is_symmetric(system: mor.StateSpace) -> bool:
    if system.inputs != system.outputs:
        return False
    G = system.response(np.r_[0, np.abs(system.poles)]) - system.D
    return norm(G - G.swapaxes(1, 2)) <= 1e-12 * norm(G)


def _symmetrised(system: mor.StateSpace) -> Array | None:
    """B C of the embedding, with J = V V^T for eigenvectors V scaled to even out B and C."""
    V = scipy.linalg.eig(system.A)[1]
    if np.linalg.cond(V) > WORST_EIGENVECTORS:
        return None
    inverse = np.linalg.inv(V)
    b, c = np.linalg.norm(inverse @ system.B, axis=1), np.linalg.norm(system.C @ V, axis=0)
    scale = np.maximum(b, 1e-4 * b.max()) / np.maximum(c, 1e-4 * c.max())
    J, J_inverse = ((V * scale) @ V.T).real, ((inverse.T / scale) @ inverse).real
    return np.asarray(J @ system.C.T @ system.C + system.B @ system.B.T @ J_inverse)
