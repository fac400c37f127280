"""Methods that keep the mass, damping and stiffness matrices of a structure."""

import mor_core as mor
from mor_plugins.structures.balancing import SecondOrderBalancing
from mor_plugins.structures.fit import SecondOrderFit
from mor_plugins.structures.krylov import SecondOrderKrylov
from mor_plugins.structures.modes import CraigBampton, StaticModes


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [SecondOrderFit, StaticModes, CraigBampton, SecondOrderKrylov, SecondOrderBalancing]
