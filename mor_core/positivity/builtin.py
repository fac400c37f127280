"""Registers the built-in positivity constraints."""

from mor_core.positivity import Exchange, Gram, GramPair, Kyp, PositivityConstraint
from mor_core.runtime.hookspecs import hookimpl


@hookimpl
def mor_positivity() -> list[type[PositivityConstraint]]:
    return [Exchange, Kyp, Gram, GramPair]
