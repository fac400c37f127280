"""Moment matching by projection on Krylov subspaces."""

import mor_core as mor
from mor_plugins.krylov.irka import Irka
from mor_plugins.krylov.moments import Pade, Prima, RationalKrylov


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [Pade, RationalKrylov, Prima, Irka]
