"""The steps that put a positive-real result into port-Hamiltonian form."""

from dataclasses import replace

import numpy as np

from mor_core.analysis.port_hamiltonian import lossless_form, port_hamiltonian
from mor_core.base.errors import NotApplicableError
from mor_core.methods.reducer import Reduction
from mor_core.methods.task import Task
from mor_core.pipeline.transforms import Plan, Undo, without_bases
from mor_core.systems import PortHamiltonian


def energy_form(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For what the method returns."""
    parts = plan.gauge.parts
    if parts and len(parts.polynomial):
        raise NotApplicableError(
            "The response grows with frequency, and a port-Hamiltonian model without E cannot. "
            "Swap inputs and outputs, as from Z to Y, or ask only for passive."
        )

    def undo(found: Reduction) -> Reduction:
        model = found.model.state_space()
        form, T = port_hamiltonian(model.standard())
        if found.V is None or found.W is None or model.E is not None:
            return without_bases(replace(found, model=form))
        return replace(found, model=form, V=found.V @ T, W=np.linalg.solve(T, found.W.T).T)

    return task, undo


def lossless_part(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For the sum of that and the poles on the axis, which were kept and come last."""

    def undo(found: Reduction) -> Reduction:
        model, parts = found.model, plan.gauge.parts
        if isinstance(model, PortHamiltonian) or parts is None:
            return found
        r = model.states - parts.unstable.states
        first = PortHamiltonian.nearest(model.A[:r, :r], model.B[:r], model.C[:, :r], model.D)
        return without_bases(replace(found, model=first.beside(lossless_form(parts.unstable))))

    return task, undo
