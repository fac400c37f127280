"""Balancing methods: each is a pair of Gramians and a bound, over one shared projection."""

import mor_core as mor
from mor_plugins.balancing.cross import CrossGramian
from mor_plugins.balancing.feedback import HInfinityBalancing, LqgBalancing
from mor_plugins.balancing.lyapunov import BalancedTruncation, SingularPerturbation
from mor_plugins.balancing.passive import BoundedRealBalancing, PositiveRealBalancing
from mor_plugins.balancing.stochastic import StochasticBalancing
from mor_plugins.balancing.weighted import BandBalancing, WeightedBalancing


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [
        BalancedTruncation,
        SingularPerturbation,
        LqgBalancing,
        HInfinityBalancing,
        StochasticBalancing,
        PositiveRealBalancing,
        BoundedRealBalancing,
        WeightedBalancing,
        BandBalancing,
        CrossGramian,
    ]
