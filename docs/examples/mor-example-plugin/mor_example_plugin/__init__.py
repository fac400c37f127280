import mor_core as mor
from mor_example_plugin.clarabel_solver import Clarabel
from mor_example_plugin.era import Era


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [Era]


@mor.hookimpl
def mor_conic_solvers() -> list[type[mor.ConicSolver]]:
    return [Clarabel]
