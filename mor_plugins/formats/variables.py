"""Systems as named arrays: what .mat, .npz and Matrix Market files have in common."""

import contextlib
import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

import mor_core as mor
from mor_core.kit import dense, finite_array
from mor_plugins.formats.names import name_list
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.parametric import (
    parametric_from_variables,
    parametric_names,
    parametric_to_variables,
)
from mor_plugins.formats.second_order import (
    needs_version_2,
    second_order_from_variables,
    second_order_to_variables,
)
from mor_plugins.formats.sizes import check_matrices, check_polynomials, check_variables
from mor_plugins.formats.unused import Spare, report_unused, spares

FORMAT_VERSION = 2
"""Version 1 is written wherever it can hold the system, so that older releases read the file."""
VERSION_NAME = "morkit_format"
_NAMES, _ENERGY = ("input_names", "output_names"), tuple("JRQGPSN")
_WAVES = "wave_definition"
_DELAYS = ("InputDelay", "OutputDelay", "IODelay", "ioDelay", "InternalDelay")


@dataclasses.dataclass(frozen=True)
class Reading:
    """A system, and the names of the variables that went into it."""

    system: mor.System
    used: set[str]
    suffix: str = ""

    def report(self, unused: Sequence[Spare]) -> mor.System:
        """The system, after notices for the variables that were left over."""
        report_unused(unused, self.system, lambda letter: letter + self.suffix, "variable")
        return self.system

    def left_over(self, variables: Mapping[str, Any], prefix: str = "") -> list[Spare]:
        return list(spares({k: v for k, v in variables.items() if k not in self.used}, prefix))


def to_variables(system: mor.System) -> dict[str, Any]:
    variables: dict[str, Any]
    if isinstance(system, mor.ParametricSystem):
        variables = parametric_to_variables(system)
    elif isinstance(system, mor.StateSpace):
        variables = {name: M for name in "ABCDE" if (M := getattr(system, name)) is not None}
        if isinstance(system, mor.PortHamiltonian) and system.J is not None:
            variables |= {name: getattr(system, name) for name in _ENERGY}
    elif isinstance(system, mor.SecondOrder):
        variables = second_order_to_variables(system)
    elif isinstance(system, mor.Samples):
        variables = {"H": np.moveaxis(system.values, 0, 2), "W": system.frequencies}
    else:
        raise mor.NotApplicableError(
            f"{system!r} is code, not data. Reduce or sample it, and save that."
        )
    variables |= {"Ts": system.dt or 0.0, VERSION_NAME: 2.0 if needs_version_2(variables) else 1.0}
    variables |= {name: np.array(names) for name in _NAMES if (names := getattr(system, name))}
    if system.ports:
        variables["parameter_type"] = system.ports.kind
        variables["reference"] = np.array(system.ports.reference)
        if system.ports.waves != "power":
            variables[_WAVES] = system.ports.waves
        if system.ports.subcircuit:
            variables["subcircuit"] = system.ports.subcircuit
    return variables


def from_variables(
    variables: Mapping[str, Any], suffix: str | None = None, beside: Sequence[Spare] = ()
) -> mor.System:
    """The system that a set of variables describes, with notices for those that go unused.

    `suffix` picks among A1, A2, and the like. `beside` is what else the file holds.
    """
    reading = read_model(variables, suffix, beside)
    return reading.report([*reading.left_over(variables), *beside])


def read_model(
    variables: Mapping[str, Any], suffix: str | None = None, beside: Sequence[Spare] = ()
) -> Reading:
    """As `from_variables`, but leaves the notices of unused variables to the caller."""
    for name, value in variables.items():
        _check_indices(name, value)
    check_variables(variables)
    if (version := _number(variables, VERSION_NAME) or 0) > FORMAT_VERSION:
        raise mor.InputError(
            f"It has format version {version:g}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade morkit."
        )
    for name in _DELAYS:
        if name in variables and np.any(dense(variables[name])):
            raise delay_error(name)
    dt, ports = stored_sample_time(variables), _ports(variables)
    reading = _first_form(variables, suffix, dt, ports)
    if reading is None:
        raise _no_model(variables, beside)
    reading.used.update(
        (VERSION_NAME, "Ts", *_DELAYS),
        ("parameter_type", "reference", _WAVES, "subcircuit") * bool(ports),
    )
    return _named(reading, variables)


def _named(reading: Reading, variables: Mapping[str, Any]) -> Reading:
    """Names that do not fit are left over, as they were before files had any."""
    names = {label: list[str]() for label in _NAMES}
    for label, count in zip(_NAMES, reading.system.shape[::-1]):
        with contextlib.suppress(mor.InputError):
            if len(found := name_list(label, variables.get(label, ()))) == count and any(found):
                names[label] = found
                reading.used.add(label)
    if not any(names.values()):
        return reading
    return dataclasses.replace(reading, system=reading.system.with_names(*names.values()))


def _energy_form(reading: Reading, variables: Mapping[str, Any]) -> Reading:
    """With J, R and the rest, if they are there and give these very A, B, C and D."""
    model = reading.system
    with contextlib.suppress(KeyError, mor.InputError):
        form = mor.PortHamiltonian(**{name: variables[name] for name in _ENERGY})
        pairs = ((getattr(form, name), dense(getattr(model, name))) for name in "ABCD")
        if all(np.array_equal(*pair) for pair in pairs) and "E" not in reading.used:
            return Reading(form.with_signals_of(model), reading.used | set(_ENERGY))
    return reading


def _first_form(
    variables: Mapping[str, Any], suffix: str | None, dt: float | None, ports: mor.Ports | None
) -> Reading | None:
    has = variables.keys()
    if "parametric_form" in has or (suffix is None and {"A0", "A1", "B"} <= has and "A" not in has):
        if not ("parametric_form" in has or "C" in has or "C0" in has):
            variables = {**variables, "C": output_matrix(variables)}
        system = parametric_from_variables(variables, dt, ports)
        return Reading(system, parametric_names(variables, system))
    if (names := _state_space_names(variables, suffix)) is not None:
        matrices = {letter: variables[name] for letter, name in names.items()}
        used, shape = set(names.values()), np.shape(matrices.get("D", ()))
        if {"M", "K"} <= has and shape == np.shape(variables["M"]) != (1, 1):
            interpreted(
                "The file has both A and M, D, K. The first-order model is read; D is damping. "
                "To read the second-order model, save it without A."
            )
            del matrices["D"]
            used |= {"M", "K"}
        reading = Reading(_state_space(matrices, dt, ports), used, names["A"][1:])
        return _energy_form(reading, variables)
    structure = {"M", "K"} <= has and not {"num", "ABCD", "H"} & has
    if structure or {"M", "K", "B"} <= has:
        if dt:
            raise mor.InputError("M, D and K describe continuous time, but Ts is set. Remove Ts.")
        return Reading(*second_order_from_variables(variables, ports))
    if "ABCD" in has:
        return Reading(_packed(variables, dt, ports), {"ABCD", "nx"})
    if {"num", "den"} <= has:
        num, den = _cells(variables["num"]), _cells(variables["den"])
        check_polynomials(num, den)
        return Reading(mor.TransferFunction(num, den, dt, ports=ports), {"num", "den"})
    if "H" in has and (w := "W" if "W" in has else "w") in has:
        return Reading(_samples(variables["H"], variables[w], dt, ports), {"H", w})
    return None


def _no_model(variables: Mapping[str, Any], beside: Sequence[Spare]) -> mor.InputError:
    has = variables.keys()
    for name in {"A", "a"} & has:
        finite_array(name, variables[name].data if issparse(variables[name]) else variables[name])
    missing = "B is missing" if {"A", "a"} & has else "A is missing"
    labels = ", ".join(spare.label for spare in beside)
    unread = f" Not read: {labels}." if labels else ""
    return mor.InputError(
        f"No model was found: {missing}, and the variables are {', '.join(has) or 'none'}.{unread} "
        "Save A, B, C (with D, E and Ts if needed); M, D, K; num and den; or H with W in rad/s."
    )


def _check_indices(name: str, value: Any) -> None:
    """SciPy's compiled code follows a sparse matrix's indices without checking them."""
    if issparse(value) and hasattr(value, "indptr"):
        if np.any(value.indptr[1:] < value.indptr[:-1]):
            raise mor.InputError(f"The sparse matrix {name} is damaged. Export the file again.")
        value.check_format(full_check=True)


def delay_error(name: str) -> mor.InputError:
    return mor.InputError(
        f"The model has a delay ({name}), which a state-space model cannot hold. Remove it, "
        "replace it by a Pade approximation, or fit samples of the response with the delay in them."
    )


def stored_sample_time(variables: Mapping[str, Any]) -> float | None:
    dt = _number(variables, "Ts")
    if dt == -1:
        interpreted("The model is discrete with no stated sample time (Ts = -1); it is taken as 1.")
        return 1.0
    return dt or None


def _number(variables: Mapping[str, Any], name: str) -> float | None:
    if name not in variables or not np.size(variables[name]):
        return None
    value = finite_array(name, variables[name])
    if value.size != 1:
        raise mor.InputError(f"{name} has shape {value.shape}, but must be one number.")
    return float(value.item())


def _ports(variables: Mapping[str, Any]) -> mor.Ports | None:
    if "parameter_type" not in variables:
        return None
    reference = np.ravel(variables.get("reference", []))
    kind, waves = (str(np.ravel(variables.get(n, "power"))[0]) for n in ("parameter_type", _WAVES))
    name = "".join(map(str, np.ravel(variables.get("subcircuit", ""))))
    return mor.Ports(kind, tuple(reference.tolist()), waves, name or None)


def _state_space_names(variables: Mapping[str, Any], suffix: str | None) -> dict[str, str] | None:
    """The names of A to E, in either case, with the one suffix that A and B share."""

    def with_suffix(ending: str) -> dict[str, str]:
        found = {}
        # A workspace may use `e` or `d` for other things beside capital A, B and C.
        capitals = all(letter + ending in variables for letter in "ABC")
        for letter in "ABCDE":
            for name in (letter + ending, *[letter.lower() + ending] * (not capitals)):
                if name in variables and letter not in found:
                    found[letter] = name
        return found

    endings = {name[1:] for name in variables if re.match(r"[Aa]", name)}
    complete = sorted(e for e in endings if {"A", "B"} <= with_suffix(e).keys())
    if suffix is not None and suffix not in complete:
        raise mor.InputError(
            f"There are no A{suffix} and B{suffix}. The suffixes present are {complete}."
        )
    if suffix is None and "" not in complete and len(complete) > 1:
        raise mor.InputError(
            f"It holds several models ({', '.join('A' + e for e in complete)}). "
            f"Choose one with the option suffix, as in --read suffix={complete[0]}."
        )
    if not complete:
        return None
    return with_suffix(complete[0] if suffix is None else suffix)


def output_matrix(variables: Mapping[str, Any]) -> Any:
    if "C" in variables:
        return variables["C"]
    interpreted("The file has no C, so C = B' is used, as is usual for circuits.")
    return variables["B"].T


def _state_space(
    matrices: Mapping[str, Any], dt: float | None, ports: mor.Ports | None
) -> mor.StateSpace:
    check_matrices(matrices)
    D, E = (M if M is not None and np.prod(np.shape(M)) else None for M in map(matrices.get, "DE"))
    if np.prod(np.shape(matrices["A"])) == 0 and D is not None:
        return mor.StateSpace.gain(D, dt).replace(ports=ports)
    return mor.StateSpace(
        matrices["A"], matrices["B"], output_matrix(matrices), D, E, dt, ports=ports
    )


def _packed(
    variables: Mapping[str, Any], dt: float | None, ports: mor.Ports | None
) -> mor.StateSpace:
    M, states = finite_array("ABCD", variables["ABCD"]), _number(variables, "nx")
    if states is None or not states.is_integer() or M.ndim != 2 or not 0 <= states < min(M.shape):
        raise mor.InputError(
            f"ABCD has shape {M.shape} and nx is {states}. Give nx, the number of states, as a "
            "whole number below both sizes."
        )
    n = int(states)
    return mor.StateSpace(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt=dt, ports=ports)


def _cells(value: Any) -> Any:
    """MATLAB's row vector, matrix of rows or cell array as nested lists of coefficients."""
    array = dense(value)
    if array.dtype.kind == "O":
        return [[np.ravel(cell) for cell in row] for row in np.atleast_2d(array)]
    return array.ravel() if array.ndim < 2 or (array.ndim == 2 and 1 in array.shape) else array


def _samples(H: Any, W: Any, dt: float | None, ports: mor.Ports | None) -> mor.Samples:
    values, count = dense(H), np.size(W)
    axes = [axis for axis in (values.ndim - 1, 0) if values.ndim and values.shape[axis] == count]
    if not axes:
        raise mor.InputError(
            f"H has shape {values.shape}, but W has {count} frequencies. "
            "Store H as (outputs, inputs, frequencies)."
        )
    return mor.Samples(dense(W), np.moveaxis(values, axes[0], 0), dt, ports=ports)
