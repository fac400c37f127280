"""NumPy archives. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

import mor_core as mor
from mor_core.kit import check_declared
from mor_plugins.formats.variables import from_variables, to_variables

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


class Npz(mor.FileFormat):
    """The same variables as a .mat file. A sparse A is A.data, A.indices, A.indptr, A.shape."""

    name = "npz"
    suffixes = (".npz",)
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    def read(self, path: Path) -> mor.System:
        variables = _read_arrays(path, self.max_bytes)
        for name in [key.removesuffix(".indptr") for key in variables if key.endswith(".indptr")]:
            *parts, shape = (variables.pop(f"{name}.{part}") for part in _SPARSE_PARTS)
            check_declared(name, shape.tolist(), len(parts[0]))
            variables[name] = scipy.sparse.csc_array(tuple(parts), shape=tuple(shape))
        return from_variables(variables, self.suffix)

    def write(self, system: mor.System, path: Path) -> None:
        arrays: dict[str, Any] = {}
        for name, value in to_variables(system).items():
            if scipy.sparse.issparse(value):
                arrays |= {f"{name}.{part}": getattr(value.tocsc(), part) for part in _SPARSE_PARTS}
            else:
                arrays[name] = value
        with path.open("wb") as file:
            np.savez(file, **arrays)


def _read_arrays(path: Path, max_bytes: float) -> dict[str, Any]:
    """The arrays of an archive, each checked by its header before it is read."""
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        if (total := sum(entry.file_size for entry in archive.infolist())) > max_bytes:
            raise mor.InputError(
                f"It unpacks to {total / 1e9:.3g} GB, past the limit. Save only the model."
            )
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as file:
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    raise mor.InputError(
                        f"{name} holds pickled Python objects, which are never loaded because they "
                        "can run code. Save plain numeric arrays."
                    )
                check_declared(name, shape)
                if np.prod(shape, dtype=float) * dtype.itemsize > entry.file_size:
                    raise mor.InputError(f"{name} is cut short. Copy or export the file again.")
                file.seek(0)
                arrays[name] = npy.read_array(file, allow_pickle=False)
    return arrays
