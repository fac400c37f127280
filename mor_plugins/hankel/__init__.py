"""Optimal Hankel-norm approximation."""

import mor_core as mor
from mor_plugins.hankel.glover import Hankel
from mor_plugins.hankel.weighted import WeightedHankel


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [Hankel, WeightedHankel]
