"""Methods that keep some of the system's own poles."""

from mor_core import Reducer, hookimpl
from mor_plugins.modal.dominant import DominantPoles
from mor_plugins.modal.truncation import Modal


@hookimpl
def mor_reducers() -> list[type[Reducer]]:
    return [Modal, DominantPoles]
