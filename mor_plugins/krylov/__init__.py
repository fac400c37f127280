"""Moment matching by projection on Krylov subspaces."""

from mor_core import Reducer, hookimpl
from mor_plugins.krylov.irka import Irka
from mor_plugins.krylov.moments import Pade, Prima, RationalKrylov


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [Pade, RationalKrylov, Prima, Irka]
