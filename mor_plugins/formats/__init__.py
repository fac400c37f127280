"""Registers the built-in file formats."""

import mor_core as mor
from mor_plugins.formats.circuits.spef import Spef
from mor_plugins.formats.fe.ansys import Ansys
from mor_plugins.formats.fe.dmig import Dmig
from mor_plugins.formats.fe.op4 import Output4
from mor_plugins.formats.fe.triplets import Abaqus, Calculix
from mor_plugins.formats.matlab import Matlab
from mor_plugins.formats.matrix_market import MatrixMarket
from mor_plugins.formats.npz import Npz
from mor_plugins.formats.octave import Octave
from mor_plugins.formats.spice import Spice
from mor_plugins.formats.table import Table
from mor_plugins.formats.touchstone import Touchstone
from mor_plugins.formats.uff import Uff


@mor.hookimpl
def mor_formats() -> list[type[mor.FileFormat]]:
    exports = [Abaqus, Ansys, Calculix, Output4, Dmig]
    return [Matlab, Npz, *exports, Octave, MatrixMarket, Touchstone, Table, Spice, Spef, Uff]
