"""The one kind of notice that readers give."""

from mor_core import Code, notify


def interpreted(message: str) -> None:
    """Say how something that the file left open was read, or that it was not used."""
    notify(message, Code.INPUT_INTERPRETED)
