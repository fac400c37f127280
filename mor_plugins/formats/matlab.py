"""MATLAB files, versions 4 to 7.3."""

import math
import warnings
from pathlib import Path
from typing import Any

import scipy.io

import mor_core as mor
from mor_core.kit import check_backed, check_declared
from mor_plugins.formats.matlab_check import check_version_5
from mor_plugins.formats.objects import read_workspace
from mor_plugins.formats.octave import is_octave_text, read_octave
from mor_plugins.formats.variables import to_variables

COMPRESSED_BYTES = 64
"""So many bytes of an HDF5 file count as one stored number. They unpack to 8,000 at most."""


class Matlab(mor.FileFormat):
    """Matrices, transfer functions, samples, and `ss`, `tf`, `zpk`, `frd` or `idss` objects."""

    name = "mat"
    suffixes = (".mat",)
    variable: str | None = mor.option(
        None, "The object or structure to read, as in mdl.Pv, if there are several."
    )
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    def read(self, path: Path) -> mor.System:
        if is_octave_text(path):
            return read_octave(path, self.variable, self.suffix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = _read_variables(path)
        return read_workspace(variables, self.variable, self.suffix)

    def write(self, system: mor.System, path: Path) -> None:
        variables = to_variables(system)
        for name in {"input_names", "output_names", "dof_names"} & variables.keys():
            variables[name] = variables[name].astype(object)[:, None]  # A column of cells.
        scipy.io.savemat(path, variables, appendmat=False)


def _read_variables(path: Path) -> dict[str, Any]:
    major = scipy.io.matlab.matfile_version(path, appendmat=False)[0]
    if major == 0:
        for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
            check_declared(name, shape, 0 if kind == "sparse" else None)
            check_backed(name, 0 if kind == "sparse" else math.prod(shape), path.stat().st_size)
    has_objects = _check_hdf5(path) if major == 2 else major == 1 and check_version_5(path)
    if has_objects:
        import matio

        variables = matio.load_from_mat(path)
    else:
        variables = scipy.io.loadmat(path, appendmat=False)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_hdf5(path: Path) -> bool:
    import h5py

    def checked_entries(name: str, link: Any) -> int:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        if item is None or getattr(item, "external", None) or getattr(item, "is_virtual", False):
            raise mor.InputError(f"{name} refers to data outside the file. Save the data itself.")
        rows = int(item.attrs.get("MATLAB_sparse", 0))
        shape = (rows,) if rows else getattr(item, "shape", None) or ()
        check_declared(name, shape, 0 if rows else None)
        return 0 if rows else math.prod(shape)

    with h5py.File(path, "r") as file:
        links: list[tuple[str, Any]] = []  # An error raised inside the visit would be garbled.
        file.visititems_links(lambda name, link: links.append((name, link)))
        entries = sum(checked_entries(name, link) for name, link in links)
    check_backed("Its variables", entries, path.stat().st_size // COMPRESSED_BYTES)
    return True
