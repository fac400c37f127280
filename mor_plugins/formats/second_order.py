"""Structures as named arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import EPS, finite_array, is_symmetric
from mor_plugins.formats.fe.assembly import Exported, is_one_triangle, structure_from, tell_undamped
from mor_plugins.formats.names import name_list
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.sizes import check_matrices

_PRECISION, _RATIO, _LABELS = "stiffness_precision", "modal_damping_ratio", "dof_names"


def second_order_to_variables(system: mor.SecondOrder) -> dict[str, Any]:
    names = ["M", "K", *["B", "C", "Cv"] * bool(system.inputs), *["Ca"] * bool(system.Ca.any())]
    variables = {name: getattr(system, name) for name in names}
    variables |= (
        {_RATIO: system.ratio} if isinstance(system, mor.ModallyDamped) else {"D": system.D}
    )
    if system.dof_names:
        variables[_LABELS] = np.array(system.dof_names)
    if system.precision > EPS or not system.inputs:
        variables[_PRECISION] = system.precision
    return variables


def needs_version_2(variables: Mapping[str, Any]) -> bool:
    """Whether a reader of version 1 would get another model."""
    return bool({"Ca", _RATIO, _PRECISION} & variables.keys())


def second_order_from_variables(
    variables: Mapping[str, Any], ports: mor.Ports | None
) -> tuple[mor.SecondOrder, set[str]]:
    """With the names that went into it."""
    names = ("M", "D", "E", "K", "B", "C", "Cp", "Cv", "Ca")
    damping = next((name for name in "DE" if name in variables), None)
    if damping is None and _is_damping(variables):
        damping = "C"
    given = {
        "D" if name == damping else name: variables[name] for name in names if name in variables
    }
    check_matrices(given, square="MDEK")
    used = {"M", "K", damping or "D", _PRECISION, _RATIO, _LABELS}
    if "B" not in given and _PRECISION not in variables:
        roles = {"K": "K", "M": "M"} | ({"D": damping} if damping else {})
        parts = {
            role: Exported(_square(name, variables[name]), name) for role, name in roles.items()
        }
        if _LABELS in variables:
            parts["K"] = parts["K"]._replace(labels=name_list(_LABELS, variables[_LABELS]))
        return structure_from(parts), used
    if damping == "C":
        interpreted("C is square and symmetric, and there is no D, so it is read as the damping.")
    elif damping is None and _RATIO not in variables:
        tell_undamped()
    structure = mor.SecondOrder(
        given["M"],
        given.get("D", 0 * given["M"]),
        given["K"],
        given.get("B"),
        _displacements(given),
        given.get("Cv"),
        Ca=given.get("Ca"),
        ports=ports,
        dof_names=name_list(_LABELS, variables[_LABELS]) if _LABELS in variables else None,
        precision=finite_array(_PRECISION, variables.get(_PRECISION, EPS)).item(),
    )
    if is_one_triangle(structure.K):
        interpreted("K has entries on one side only, and is read so. Store both triangles.")
    if _RATIO in variables:
        structure = structure.with_damping(finite_array(_RATIO, variables[_RATIO]).item())
    return structure, used | {"B", "Cv", "Ca", "C" if "C" in given else "Cp"}


def _square(name: str, value: Any) -> Any:
    return value if scipy.sparse.issparse(value) else np.atleast_2d(finite_array(name, value))


def _is_damping(variables: Mapping[str, Any]) -> bool:
    """Whether C is that of M x'' + C x' + K x, and not a choice of outputs."""
    if "C" not in variables or np.shape(variables["C"]) != np.shape(variables["K"]):
        return False
    if "B" not in variables or "Cp" in variables:
        return True
    C = scipy.sparse.csr_array(_square("C", variables["C"]))
    return (
        C.shape[0] > 1
        and "Cv" not in variables
        and is_symmetric(C)
        and len(set(C.data)) > 1
        and C.nnz > C.shape[0]
    )


def _displacements(given: Mapping[str, Any]) -> Any:
    if "B" not in given:
        return None
    for name in "C", "Cp", "Cv", "Ca":
        if name in given:
            return given[name] if name in ("C", "Cp") else 0 * given[name]
    interpreted("The file has no C, so C = B' is used, as is usual for circuits.")
    return given["B"].T
