"""Optimal Hankel-norm approximation."""

from mor_core import Reducer, hookimpl
from mor_plugins.hankel.glover import Hankel


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [Hankel]
