"""Fitting in the H-infinity norm by cone programs: one engine, and the methods built on it."""

import mor_core as mor
from mor_plugins.fitting.hinf import HInfinity
from mor_plugins.fitting.iterative import IterativeHankelType, Refit
from mor_plugins.fitting.nuclear import NuclearNorm
from mor_plugins.fitting.relaxations import HankelType, PositiveRealDenominator, QuasiConvex


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [
        HInfinity,
        QuasiConvex,
        HankelType,
        IterativeHankelType,
        PositiveRealDenominator,
        NuclearNorm,
        Refit,
    ]
