"""Fitting in the H-infinity norm by cone programs: one engine, and the methods built on it."""

from mor_core import Reducer, hookimpl
from mor_plugins.fitting.hinf import HInfinity
from mor_plugins.fitting.iterative import IterativeHankelType, Refit
from mor_plugins.fitting.nuclear import NuclearNorm
from mor_plugins.fitting.relaxations import HankelType, PositiveRealDenominator, QuasiConvex


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [
        HInfinity,
        QuasiConvex,
        HankelType,
        IterativeHankelType,
        PositiveRealDenominator,
        NuclearNorm,
        Refit,
    ]
