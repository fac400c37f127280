"""The one kind of notice that readers give."""

import mor_core as mor


def interpreted(message: str) -> None:
    """Say how something that the file left open was read, or that it was not used."""
    mor.notify(message, mor.Code.INPUT_INTERPRETED)
