"""The steps for mechanical structures: to their modes before a method, and back afterwards."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_core.analysis.structures import modal_form, projection_of, structure_of, undamped_error
from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.methods.capabilities import Step
from mor_core.methods.reducer import Reduction
from mor_core.methods.task import Task
from mor_core.pipeline.transforms import Plan, Undo
from mor_core.systems import SecondOrder
from mor_core.systems.damping import Damping
from mor_core.verification.structure import ModalGauge


def slow_end(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """The first-order form of the Ritz modes. Bases refer to the positions and velocities."""
    gauge, structure = plan.gauge, task.system
    assert isinstance(gauge, ModalGauge)
    assert isinstance(structure, SecondOrder)
    if structure.large and structure.law == Damping() and Step.STABLE in plan.capabilities.steps:
        raise undamped_error(gauge.modal.K.diagonal())
    if plan.capabilities.steps & (Step.STABLE | Step.STANDARD) == Step.NONE:
        notify(
            f"The method works on {len(gauge.modal.B)} modes of the structure, not its matrices.",
            Code.INPUT_INTERPRETED,
        )
    basis = gauge.basis

    def undo(found: Reduction) -> Reduction:
        if found.V is None or found.W is None:
            return found
        (x, v), (left, right) = (map(basis, np.split(X, 2)) for X in (found.V, found.W))
        return replace(found, V=np.vstack([x, v]), W=np.vstack([structure.M @ left, right]))

    return task.replace(system=gauge.modal.first_order()), undo


def natural_coordinates(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For `Step.MODAL`."""
    structure = task.system
    assert isinstance(structure, SecondOrder)
    if isinstance(gauge := plan.gauge, ModalGauge):
        modal, basis = gauge.modal, gauge.basis
    else:
        modal, basis = structure.cached("modal form", lambda: _modal_form(structure))

    def undo(found: Reduction) -> Reduction:
        if found.V is None or found.W is None:
            return found
        return replace(found, V=basis(found.V), W=basis(found.W))

    return task.replace(system=modal), undo


def _modal_form(structure: SecondOrder) -> tuple[SecondOrder, Callable[[Array], Array]]:
    if structure.large:
        if (passive := structure_of(structure.first_order())) is None:
            raise NotApplicableError(
                "This method needs the modes of a large structure, and so M, D and K that are "
                "symmetric and semidefinite, with mass where the ports are. Use so-krylov."
            )
        projection = projection_of(passive)
        V, rigid = projection.modal.V, projection.rigid
    else:
        modes = structure.modes()
        V, rigid = modes.shapes, modes.rigid
    return modal_form(structure, V, rigid), V.__matmul__
