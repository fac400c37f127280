"""Registers the built-in file formats."""

from mor_core.hookspecs import hookimpl
from mor_core.io.format import FileFormat
from mor_core.io.matlab import Matlab
from mor_core.io.matrix_market import MatrixMarket
from mor_core.io.npz import Npz
from mor_core.io.spice import Spice
from mor_core.io.table import Table
from mor_core.io.touchstone import Touchstone


@hookimpl
def mor_formats() -> list[type[FileFormat]]:
    return [Matlab, Npz, MatrixMarket, Touchstone, Table, Spice]
