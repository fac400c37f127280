"""Methods that keep some of the system's own poles."""

import mor_core as mor
from mor_plugins.modal.dominant import DominantPoles
from mor_plugins.modal.lowest import LowestModes
from mor_plugins.modal.truncation import Modal


@mor.hookimpl
def mor_reducers() -> list[type[mor.Reducer]]:
    return [Modal, DominantPoles, LowestModes]
