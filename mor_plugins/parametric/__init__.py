"""Methods for systems with parameters."""

from mor_core import Reducer, hookimpl
from mor_plugins.parametric.krylov import ParametricKrylov
from mor_plugins.parametric.methods import ParametricNumerator, ParametricPrd, ParametricQco


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [ParametricPrd, ParametricQco, ParametricNumerator, ParametricKrylov]
