"""Rational fits of samples by least squares and interpolation. They need no conic solver."""

import mor_core as mor
from mor_plugins.rational.aaa import Aaa
from mor_plugins.rational.methods import LoewnerMethod, VectorFit


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [VectorFit, LoewnerMethod, Aaa]
