"""Methods for systems with parameters."""

import mor_core as mor
from mor_plugins.parametric.krylov import ParametricKrylov
from mor_plugins.parametric.methods import ParametricNumerator, ParametricPrd, ParametricQco


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [ParametricPrd, ParametricQco, ParametricNumerator, ParametricKrylov]
