"""Ways to make a rational function positive at every frequency, inside a cone program."""

from mor_core.positivity.base import Cuts, PositiveFunction, PositivityConstraint
from mor_core.positivity.exchange import Exchange
from mor_core.positivity.gram import Gram, GramPair
from mor_core.positivity.kyp import Kyp

__all__ = [
    "Cuts", "Exchange", "Gram", "GramPair", "Kyp", "PositiveFunction", "PositivityConstraint",
]  # fmt: skip
