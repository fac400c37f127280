"""Registers the built-in file formats."""

import mor_core as mor
from mor_plugins.formats.matlab import Matlab
from mor_plugins.formats.matrix_market import MatrixMarket
from mor_plugins.formats.npz import Npz
from mor_plugins.formats.octave import Octave
from mor_plugins.formats.spice import Spice
from mor_plugins.formats.table import Table
from mor_plugins.formats.touchstone import Touchstone


@mor.hookimpl
def mor_formats() -> list[type[mor.FileFormat]]:
    return [Matlab, Npz, Octave, MatrixMarket, Touchstone, Table, Spice]
