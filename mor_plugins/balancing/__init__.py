"""Balancing methods: each is a pair of Gramians and a bound, over one shared projection."""

from mor_core import Reducer, hookimpl
from mor_plugins.balancing.lyapunov import BalancedTruncation, SingularPerturbation


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [BalancedTruncation, SingularPerturbation]
