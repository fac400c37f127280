"""Registers the built-in positivity constraints."""

from mor_core.hookspecs import hookimpl
from mor_core.positivity import Exchange, Gram, GramPair, Kyp, PositivityConstraint


@hookimpl
def mor_positivity() -> list[type[PositivityConstraint]]:
    return [Exchange, Kyp, Gram, GramPair]
