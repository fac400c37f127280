"""Registers the built-in file formats."""

from mor_core import FileFormat, hookimpl
from mor_plugins.formats.matlab import Matlab
from mor_plugins.formats.matrix_market import MatrixMarket
from mor_plugins.formats.npz import Npz
from mor_plugins.formats.spice import Spice
from mor_plugins.formats.table import Table
from mor_plugins.formats.touchstone import Touchstone


@hookimpl
def mor_formats() -> list[type[FileFormat]]:
    return [Matlab, Npz, MatrixMarket, Touchstone, Table, Spice]
