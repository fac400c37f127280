"""Rational fits of samples by least squares and interpolation. They need no conic solver."""

from mor_core import Reducer, hookimpl
from mor_plugins.rational.aaa import Aaa
from mor_plugins.rational.methods import LoewnerMethod, VectorFit


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [VectorFit, LoewnerMethod, Aaa]
