"""Modes, with static shapes for what they leave out."""

import numpy as np
import scipy.linalg
import scipy.sparse

import mor_core as mor
from mor_core.kit import Array, dense, dof_row
from mor_plugins.structures.method import StructuredMethod, galerkin, independent, structure_of


class StaticModes(StructuredMethod):
    """The lowest undamped modes, and a static correction for each input. It keeps M, D and K.

        V = [modes, K^-1 B],    (Mr, Dr, Kr) = V' (M, D, K) V

    The kept natural frequencies and the static response are exact, with inertia relief if the
    structure is free. Rigid modes are always kept. Symmetry, stability and passivity carry over,
    and there is no error bound. Dickens, Nakagawa and Wittbrodt (1997).
    """

    name = "so-modal"
    correction: bool = mor.option(True, "Spend one degree of freedom on each input's static shape.")

    def reduce(self, task: mor.Task) -> mor.Reduction:
        self.require_symmetry(task)
        structure = structure_of(task)
        rigid = structure.modes(0).shapes
        static = independent(structure.elasticity.static(structure.B * self.correction))
        least = rigid.shape[1] + static.shape[1]
        self.require_dofs(task, max(least, 1), "the rigid modes and the static shapes")
        modes = structure.modes(task.order // 2 - least)
        return galerkin(structure, rigid, np.hstack([modes.shapes[:, modes.rigid :], static]))


class CraigBampton(StructuredMethod):
    """Craig and Bampton's superelement: the interface as it is, and modes with it held fixed.

        V = [[I, 0], [-Kii^-1 Kib, modes of (Kii, Mii)]],    (Mr, Dr, Kr) = V' (M, D, K) V

    The first coordinates of the model are the interface's own, under their names, so it can be
    joined to other parts there. The static response to forces on the interface is exact. Symmetry,
    stability and passivity carry over, and there is no error bound. Craig and Bampton (1968).
    """

    name = "craig-bampton"
    interface: tuple[str, ...] = mor.option(
        (), "Its degrees of freedom, as NODE.DOF or rows from 1. By default, those of the inputs."
    )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        self.require_symmetry(task)
        structure = structure_of(task)
        size, boundary = structure.states // 2, self._boundary(structure)
        self.require_dofs(task, len(boundary), "the interface")
        inner = np.setdiff1d(np.arange(size), boundary)
        V = np.zeros((size, len(boundary)))
        V[boundary] = np.eye(len(boundary))
        if len(inner):
            held = _held(structure, inner)
            count = task.order // 2 - len(boundary)
            modes = held.modes(count)
            if modes.rigid:
                raise mor.NotApplicableError(
                    f"With the interface held, {modes.rigid} rigid-body mode(s) are left. Name "
                    "more degrees of freedom in the option interface, or use so-modal."
                )
            V = np.pad(V, ((0, 0), (0, len(modes.squares))))
            coupling = dense(structure.K[:, boundary])[inner]
            V[inner] = np.hstack([-held.elasticity.static(coupling), modes.shapes])
        model = _settled(structure.project(V), structure, boundary)
        labels = [
            structure.dof_names[k] if structure.dof_names else f"row {k + 1}" for k in boundary
        ]
        labels += [f"mode {k + 1}" for k in range(V.shape[1] - len(boundary))]
        return mor.Reduction(model.replace(dof_names=labels), V=V)

    def _boundary(self, structure: mor.SecondOrder) -> list[int]:
        if self.interface:
            return list(dict.fromkeys(dof_row(structure, name.strip()) for name in self.interface))
        return list(dict.fromkeys(np.nonzero(structure.B.T)[1].tolist()))


def _held(structure: mor.SecondOrder, inner: Array) -> mor.SecondOrder:
    M, K = (X[:, inner][inner] for X in (structure.M, structure.K))
    none = scipy.sparse.csc_array(M.shape)
    return mor.SecondOrder(M, none, K, None, None, precision=structure.precision)


def _settled(
    model: mor.SecondOrder, structure: mor.SecondOrder, boundary: list[int]
) -> mor.SecondOrder:
    """Without the coupling, and the stiffness of rigid motions, that only rounding gives K."""
    K, count, law = dense(model.K), len(boundary), structure.law
    motions, interface = structure.modes(0).shapes[boundary], K[:count, :count]
    if motions.size:
        strains = np.linalg.svd(motions)[0][:, motions.shape[1] :]
        interface = strains @ (strains.T @ interface @ strains) @ strains.T
    K = scipy.linalg.block_diag((interface + interface.T) / 2, np.diag(K.diagonal()[count:]))
    return model.replace(K=K).with_damping(law) if law else model.replace(K=K)
