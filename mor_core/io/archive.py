"""Reading a NumPy archive without trusting it."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from mor_core.base.errors import InputError
from mor_core.io.format import check_declared


def read_arrays(path: Path, max_bytes: float) -> dict[str, Any]:
    """The arrays of an archive, each checked by its header before it is read."""
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(path) as archive:
        if (total := sum(entry.file_size for entry in archive.infolist())) > max_bytes:
            raise InputError(
                f"It unpacks to {total / 1e9:.3g} GB, past the limit. Save only the model."
            )
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            with archive.open(entry) as file:
                old = npy.read_magic(file) == (1, 0)
                read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
                if dtype.hasobject:
                    raise InputError(
                        f"{name} holds pickled Python objects, which are never loaded because they "
                        "can run code. Save plain numeric arrays."
                    )
                check_declared(name, shape)
                if np.prod(shape, dtype=float) * dtype.itemsize > entry.file_size:
                    raise InputError(f"{name} is cut short. Copy or export the file again.")
                file.seek(0)
                arrays[name] = npy.read_array(file, allow_pickle=False)
    return arrays
