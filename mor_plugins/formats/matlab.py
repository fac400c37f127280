"""MATLAB files, versions 4 to 7.3."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import mor_core as mor
from mor_core.kit import check_backed, check_declared, dense, unknown
from mor_plugins.formats.matlab_check import check_version_5
from mor_plugins.formats.octave import is_octave_text, read_octave
from mor_plugins.formats.unused import Spare, spares
from mor_plugins.formats.variables import delay_error, from_variables, read_model, to_variables

COMPRESSED_BYTES = 64
"""So many bytes of an HDF5 file count as one stored number. They unpack to 8,000 at most."""
_SECONDS = {"seconds", "sec", ""}


class Matlab(mor.FileFormat):
    """Matrices, transfer functions, samples, and `ss` or `tf` objects."""

    name = "mat"
    suffixes = (".mat",)
    variable: str | None = mor.option(
        None, "The object or structure to read, if there are several."
    )
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    def read(self, path: Path) -> mor.System:
        if is_octave_text(path):
            if self.variable is not None:
                raise mor.InputError(
                    "Objects and structures are not read from Octave's text format. Leave out the "
                    "option variable, or save the structure with save -v7."
                )
            return read_octave(path, self.suffix)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = _read_variables(path)
        models = {name: fields for name, v in variables.items() if (fields := _model_fields(v))}
        if self.variable is not None and self.variable not in models:
            raise unknown("object", self.variable, models)
        loose = {"A", "B"} <= {name.upper() for name in variables} or self.suffix is not None
        if self.variable is None and (loose or not models):
            plain = {name: v for name, v in variables.items() if name not in models}
            return from_variables(plain, self.suffix, _other_models(models))
        if self.variable is None and len(models) > 1:
            raise mor.InputError(
                f"It holds several models ({', '.join(models)}). Choose one with the option "
                f"variable, as in --read variable={next(iter(models))}."
            )
        chosen = self.variable or next(iter(models))
        fields = _checked_object(models.pop(chosen))
        reading = read_model(fields)
        # An object's other properties are MATLAB's own; a structure's other fields are the user's.
        is_object = hasattr(variables.pop(chosen), "properties")
        inside = [] if is_object else reading.left_over(fields, f"{chosen}.")
        outside = spares({name: v for name, v in variables.items() if name not in models})
        return reading.report([*inside, *outside, *_other_models(models)])

    def write(self, system: mor.System, path: Path) -> None:
        variables = to_variables(system)
        for name in {"input_names", "output_names", "dof_names"} & variables.keys():
            variables[name] = variables[name].astype(object)[:, None]  # A column of cells.
        scipy.io.savemat(path, variables, appendmat=False)


def _other_models(names: Collection[str]) -> list[Spare]:
    first = next(iter(names), None)
    remedy = f"To read another model, give the option variable, as in --read variable={first}."
    return [Spare(name, name, remedy=remedy) for name in names]


def _has_matrices(names: Iterable[str]) -> bool:
    return {"A", "B"} <= {name.upper() for name in names} or {"M", "K"} <= set(names)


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


def _model_fields(value: Any) -> dict[str, Any] | None:
    """The fields of an object or structure that holds a model."""
    if isinstance(properties := getattr(value, "properties", None), Mapping):
        if "Data_" not in properties:
            return None
        data = properties["Data_"]
        inner = getattr(data, "properties", None)
        if not isinstance(inner, Mapping):
            raise mor.InputError("It holds an array of models. Save one of them on its own.")
        return {**inner, "TimeUnit": properties.get("TimeUnit_", ""), "class": value.classname}
    names = getattr(getattr(value, "dtype", None), "names", None)
    if names and value.size == 1 and _has_matrices(names):
        return {name: value[name].item() for name in names}
    return None


def _checked_object(fields: dict[str, Any]) -> dict[str, Any]:
    if not (_has_matrices(fields) or "num" in fields):
        raise mor.InputError(
            f"{fields.get('class')} objects are not read. Convert it with ss() first."
        )
    if (delays := fields.get("Delay")) is not None:
        for name in delays.dtype.names or ():
            # An internal delay changes what A, B, C and D mean, even when it is zero.
            values = dense(delays[name].item())
            if values.any() or (name == "Internal" and values.size):
                raise delay_error(f"{name}Delay")
    unit = "".join(map(str, np.ravel(fields.get("TimeUnit", ""))))
    if unit not in _SECONDS:
        raise mor.InputError(
            f"Its time unit is {unit}. Convert it with chgTimeUnit(sys, 'seconds')."
        )
    return fields
