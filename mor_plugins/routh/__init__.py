"""Routh approximation, and the Routh table with the energies that it gives."""

import mor_core as mor
from mor_plugins.routh.methods import Routh, RouthL2, RouthL2Step
from mor_plugins.routh.table import (
    impulse_energies,
    kernel_energies,
    routh_table,
    step_down,
    step_up,
)

__all__ = ["impulse_energies", "kernel_energies", "routh_table", "step_down", "step_up"]


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [Routh, RouthL2, RouthL2Step]
