"""NumPy archives. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import check_declared, read_arrays
from mor_plugins.formats.variables import from_variables, to_variables

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


class Npz(mor.FileFormat):
    """The same variables as a .mat file. A sparse A is A.data, A.indices, A.indptr, A.shape."""

    name = "npz"
    suffixes = (".npz",)
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    def read(self, path: Path) -> mor.System:
        variables = read_arrays(path, self.max_bytes)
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
