"""Optimal Hankel-norm approximation."""

from mor_core import Reducer, hookimpl
from mor_plugins.hankel.glover import Hankel
from mor_plugins.hankel.weighted import WeightedHankel


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [Hankel, WeightedHankel]
