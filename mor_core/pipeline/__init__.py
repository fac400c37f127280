"""The one way through: prepare, reduce, restore, verify."""

from mor_core.pipeline.compare import Comparison, compare
from mor_core.pipeline.info import info
from mor_core.pipeline.result import Result
from mor_core.pipeline.run import reduce

__all__ = ["Comparison", "Result", "compare", "info", "reduce"]
