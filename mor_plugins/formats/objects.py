"""Models in the objects and structures of MATLAB and Octave."""

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array, dense, finite_array, unknown
from mor_plugins.formats.names import name_list
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.octave_text import Container
from mor_plugins.formats.sizes import check_polynomials
from mor_plugins.formats.unused import Spare, names_a_model, spares, state_space_endings
from mor_plugins.formats.variables import (
    Reading,
    delay_error,
    from_variables,
    read_model,
    stored_sample_time,
)

MOST_NESTING = 4
STATIC = -2
"""Octave's sample time for a model without states."""
_IN_CELLS = ("num", "den", "input_names", "output_names", "dof_names")
_MECHANICAL = ({"M", "K"},)
"""Fields that make a structure a model, as A and B do."""
_RESPONSES = ({"num", "den"}, {"H", "W"}, {"H", "w"})
"""These do so only in a structure that is asked for, or in a file that has no other model."""
_SECONDS = {"seconds", "sec", ""}


class Held(NamedTuple):
    """A model's fields, under MATLAB's names. A plain structure has no `kind`."""

    kind: str | None
    fields: Mapping[str, Any]


def read_workspace(
    variables: Mapping[str, Any], variable: str | None, suffix: str | None
) -> mor.System:
    """The model that `variable` names, as in mdl.Pv; else loose matrices, or the only one."""
    models = dict(_models(variables, _MECHANICAL))
    if variable is not None or not (models or names_a_model(variables)):
        models = dict(_models(variables, _MECHANICAL + _RESPONSES))
    if variable is not None and variable not in models:
        raise unknown("object", variable, models)
    holders = {name.partition(".")[0] for name in models}
    plain = {name: _plain(value) for name, value in variables.items() if name not in holders}
    plain |= {name: x.cells for name in _IN_CELLS if isinstance(x := plain.get(name), Container)}
    loose = {"A", "B"} <= {name.upper() for name in plain} or {"M", "K"} <= plain.keys()
    if variable is None and (loose or suffix is not None or not models):
        arrays = {
            name: value for name, value in plain.items() if not isinstance(value, Container | dict)
        }
        beside = [Spare(name, name) for name in plain if name not in arrays]
        beside += spares({name: value for name, value in plain.items() if isinstance(value, dict)})
        return from_variables(arrays, suffix, [*beside, *_other_models(list(models))])
    if variable is None and len(models) > 1:
        raise mor.InputError(
            f"It holds several models ({', '.join(models)}). Choose one with the option "
            f"variable, as in --read variable={next(iter(models))}."
        )
    chosen = variable or next(iter(models))
    held = models.pop(chosen)
    reading = _read(held)
    # An object's other properties are the program's own; a structure's are the user's.
    inside = [] if held.kind else reading.left_over(held.fields, f"{chosen}.")
    return reading.report([*inside, *spares(plain), *_other_models(list(models))])


def _plain(value: Any) -> Any:
    if isinstance(value, Container):
        return {name: _plain(item) for name, item in value.fields.items()} or value
    return value


def _other_models(names: Sequence[str]) -> list[Spare]:
    first = next(iter(names), None)
    remedy = f"To read another model, give the option variable, as in --read variable={first}."
    return [Spare(name, name, remedy=remedy) for name in names]


def _models(
    variables: Mapping[str, Any], forms: Sequence[set[str]], prefix: str = ""
) -> Iterator[tuple[str, Held]]:
    for name, value in variables.items():
        fields = _members(value)
        if "Data_" in fields:
            yield prefix + name, Held(value.classname, fields)
        elif "lti" in fields or getattr(value, "kind", None) in ("ss", "tf", "frd"):
            yield prefix + name, Held("octave", fields)
        elif hasattr(value, "properties") or getattr(value, "is_object", False):
            continue
        elif "" in state_space_endings(fields) or any(x <= fields.keys() for x in forms):
            yield prefix + name, Held(None, {key: _plain(item) for key, item in fields.items()})
        elif prefix.count(".") < MOST_NESTING:
            yield from _models(fields, forms, f"{prefix}{name}.")


def _members(value: Any) -> Mapping[str, Any]:
    """The fields of one object or structure, however the file held it."""
    if isinstance(properties := getattr(value, "properties", None), Mapping):
        return properties
    if isinstance(value, Container):
        return value.fields
    names = getattr(getattr(value, "dtype", None), "names", None)
    return {name: value[name].item() for name in names} if names and value.size == 1 else {}


def _cells(value: Any) -> Array:
    if isinstance(value, Container) and value.cells is not None:
        return np.asarray(value.cells)
    if not (isinstance(value, np.ndarray) and value.dtype == object):
        raise mor.InputError(
            "The object is damaged: it has no cells where they belong. Save it again."
        )
    return np.atleast_2d(value)


def _read(held: Held) -> Reading:
    if held.kind is None:
        _refuse_delays(held.fields)
        return read_model(held.fields)
    fields, names = _of_octave(held.fields) if held.kind == "octave" else _of_matlab(held)
    dt = stored_sample_time(fields)
    if "Response" in fields:
        system: mor.System = _samples(fields, dt)
    else:
        _refuse_delays(fields)
        system = (
            _factored(fields, dt) if {"z", "p", "k"} <= fields.keys() else read_model(fields).system
        )
    inputs, outputs = (name_list("A name", x) if np.size(x) else [] for x in names)
    pairs = ((inputs, system.inputs, "u"), (outputs, system.outputs, "y"))
    filled = [
        [x or f"{letter}{k + 1}" for k, x in enumerate(given)]
        if any(given) and len(given) == count
        else None
        for given, count, letter in pairs
    ]
    return Reading(system.with_names(*filled) if any(filled) else system, set())


def _of_matlab(held: Held) -> tuple[dict[str, Any], list[Any]]:
    if not (fields := dict(_members(held.fields["Data_"]))):
        raise mor.InputError("It holds an array of models. Save one of them on its own.")
    if (unit := _text(held.fields.get("TimeUnit_", ""))) not in _SECONDS:
        raise mor.InputError(
            f"Its time unit is {unit}. Convert it with chgTimeUnit(sys, 'seconds')."
        )
    if "Structure" in fields and held.kind == "idss":
        values = {
            name: _members(x).get("Value_") for name, x in _members(fields["Structure"]).items()
        }
        fields |= {name.upper(): x for name, x in values.items() if x is not None}
        if np.any(fields.pop("K", 0)):
            interpreted("The noise model, K, is left out. The inputs are the measured ones.")
    if "Response" in fields and _text(held.fields.get("FrequencyUnit_", "rad")).startswith(
        ("Hz", "k", "M", "G", "rpm", "cyc")
    ):
        interpreted("An frd object stores rad/s whatever its FrequencyUnit, and is read so.")
    if not ("" in state_space_endings(fields) or {"num", "k", "Response"} & fields.keys()):
        raise mor.InputError(f"{held.kind} objects are not read. Convert it with ss() first.")
    return fields, [held.fields.get(name, ()) for name in ("InputName_", "OutputName_")]


def _of_octave(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    """The classes of its control package."""
    common = _members(given.get("lti"))
    period = finite_array("tsam", common.get("tsam", 0))
    fields = {"Ts": period * (period != STATIC)}
    if {"num", "den"} <= given.keys():
        polynomial = np.frompyfunc(lambda cell: _members(cell).get("poly"), 1, 1)
        fields |= {name: polynomial(_cells(given[name])) for name in ("num", "den")}
    elif {"H", "w"} <= given.keys():
        fields |= {"Response": given["H"], "Frequency": given["w"]}
    elif {"z", "p", "k"} <= given.keys():
        fields |= {name: given[name] for name in "zpk"}
    else:
        fields |= {name.upper(): given[name] for name in "abcde" if name in given}
    return fields, [_cells(common[x]) if x in common else () for x in ("inname", "outname")]


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value)))


def _refuse_delays(fields: Mapping[str, Any]) -> None:
    for name, value in _members(fields.get("Delay")).items():
        # An internal delay changes what A, B, C and D mean, even when it is zero.
        if dense(value).any() or (name == "Internal" and np.size(value)):
            raise delay_error(f"{name}Delay")


def _samples(fields: Mapping[str, Any], dt: float | None) -> mor.Samples:
    """With the delays in them. In discrete time those count samples."""
    w = finite_array("Frequency", fields["Frequency"]).ravel()
    values = np.moveaxis(
        np.atleast_3d(finite_array("Response", fields["Response"], real=False)), 2, 0
    )
    delays = {name: finite_array(name, x) for name, x in _members(fields.get("Delay")).items()}
    lags = (
        delays.get("IO", 0.0)
        + np.ravel(delays.get("Input", 0.0))
        + np.reshape(delays.get("Output", 0.0), (-1, 1))
    )
    if lags.any():
        interpreted("The object's delays were put into the samples.")
        values = values * np.exp(-1j * w[:, None, None] * lags * (dt or 1.0))
    return mor.Samples(w, values, dt)


def _factored(fields: Mapping[str, Any], dt: float | None) -> mor.StateSpace:
    """Each entry is a cascade of its own, and no polynomial is expanded."""
    zeros, poles, gains = _cells(fields["z"]), _cells(fields["p"]), np.atleast_2d(fields["k"])
    check_polynomials([[np.concatenate([np.ravel(x) for x in (*zeros.flat, *poles.flat)]) + np.pi]])
    entries = {
        k: mor.ZerosPolesGain(zeros[k], poles[k], gains[k].item(), dt)
        for k in np.ndindex(gains.shape)
    }
    if gains.size == 1:
        return entries[0, 0]
    outputs, inputs = (np.eye(count) for count in gains.shape)
    placed = (
        mor.StateSpace.gain(outputs[:, [i]], dt) * entry * mor.StateSpace.gain(inputs[[j]], dt)
        for (i, j), entry in entries.items()
        if gains[i, j]
    )
    return functools.reduce(operator.add, placed, mor.StateSpace.gain(0.0 * gains, dt))
