"""Saving the bases of a projection, from which the full field is recovered."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mor_core.base.errors import InputError, UnmetError
from mor_core.base.notices import collect_notices
from mor_core.io.safety import atomic
from mor_core.methods.capabilities import Kind
from mor_core.pipeline.defaults import chosen_method
from mor_core.pipeline.request import make_request
from mor_core.pipeline.result import Result
from mor_core.runtime.context import job
from mor_core.systems import SecondOrder, System

_REMEDY = "Choose a method that projects, such as bt, or so-modal or craig-bampton for M, D and K."


def save_basis(result: Result, path: str | os.PathLike[str]) -> None:
    """Write `V` and `W`, and `dof_names` if a structure has them. The full field is about V x_r.

    Args:
        result: from a method that projects.
        path: a name that ends in .mat or .npz.
    """
    _check_name(file := Path(path))
    if result.V is None:
        raise UnmetError(
            "The model has no basis. Either its method does not project, or it projected a copy: "
            f"after the bilinear map, a singular E or a surrogate. {_REMEDY}",
            result,
        )
    arrays: dict[str, Any] = {"V": result.V, "W": result.W}
    if isinstance(source := result.request.system, SecondOrder) and source.dof_names:
        arrays["dof_names"] = np.array(source.dof_names)
    with atomic(file) as scratch, scratch.open("wb") as stream:
        if file.suffix.lower() == ".npz":
            np.savez(stream, **arrays)
        else:
            cells = {k: x.astype(object) if x.dtype.kind == "U" else x for k, x in arrays.items()}
            scipy.io.savemat(stream, cells, oned_as="column")


def check_basis_request(path: Path, system: System) -> None:
    """Refuse before the work a name that will not do, and a method that fits."""
    _check_name(path)
    with job() as settings, collect_notices():
        reducer = chosen_method(make_request(system, settings))
    if Kind.SAMPLES in reducer.capabilities.takes or reducer.optimises:
        raise InputError(f"{reducer.name} fits, so it has no basis. {_REMEDY}")


def _check_name(path: Path) -> None:
    if path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"The basis cannot be saved as {path.name}. Use .mat or .npz.")
