"""How a check fails."""

from mor_core.base.options import Plugin


class ConformanceError(AssertionError):
    """A plugin does not do what it declares."""


def require(condition: object, plugin: Plugin, complaint: str) -> None:
    if not condition:
        raise ConformanceError(f"{plugin.name} {complaint}.")
