"""Notices for the variables and files beside a model that were not read as part of it."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

import mor_core as mor
from mor_plugins.formats.notices import interpreted

MAX_LISTED = 8
"""How many unrelated variables the summary names before it counts the rest."""
_MAX_NESTING = 3
_OTHER_FORMS = (("ABCD",), ("num", "den"), ("H", "W"), ("H", "w"), ("M", "K", "B"))
_TAG = r"(\d+|_\w+)?"
_ROLES = {  # The first that matches a whole name decides.
    "rate": rf"(?i:(\w+_)?(f_?s(am\w*)?|sr|rate|\w*sampl\w*(rate|freq)\w*){_TAG})",
    "time": (
        r"(?i:(\w+_)?(t_?s(am\w*|mp\w*|tep)?|d(elta)?_?t|\w*sampl\w*(time|period|interval)\w*"
        rf"|(time_?)?step(_?size)?|period){_TAG}|[th]|t_?[aep0])"
    ),
    "delay": rf"(?i:\w*(delay|dead_?time)\w*|(tau|lag|t_?d){_TAG})",
    "mass": rf"(?i:\w*mass\w*|inertia\w*|m|mm|e|ee)|[ME]{_TAG}",
    "damping": r"(?i:\w*damp\w*|zeta\w*|rayleigh\w*)",
    "feedthrough": r"(?i:\w*feed_?(thr|forward)\w*|direct\w*|d|dd)",
    "ports": r"(?i:reference|z_?0|z_?ref|parameter_type)",
    "part": (
        rf"(?i:(\w+_)?[a-ek]{_TAG}|[a-ekm](bar|hat|tilde|red|mat)\w*|m(\d+|_\w+)|\w+_m|aa|bb|cc|kk"
        rf"|\w*stiff\w*|(num|den)(\w?|erator|ominator){_TAG}|gain|abcd\w*)"
        rf"|[A-EKM][a-z]{{1,2}}{_TAG}|[a-e][cdpruvwy]|H{_TAG}"
    ),
}


@dataclass(frozen=True)
class Spare:
    """A variable or file that was not read."""

    label: str
    """What the user knows it as: `Ts`, `options.Ts` or `beam_Ts.mtx`."""
    name: str
    """What it would be called in a model: `Ts` in all three cases."""
    shape: tuple[int, ...] | None = None
    """None unless it is known to hold numbers."""
    number: float | None = None
    remedy: str | None = None
    """Set if it is a model in itself: how to read that one."""


def spares(variables: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[Spare]:
    """The variables, and the fields of the structures among them."""
    for name, value in variables.items():
        if (fields := _fields(value)) is not None:
            if depth < _MAX_NESTING:
                yield from spares(fields, f"{prefix}{name}.", depth + 1)
        elif issparse(value):
            yield Spare(prefix + name, name, value.shape)
        elif isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
            number = float(value.real.item()) if value.size == 1 else None
            if value.size:
                yield Spare(prefix + name, name, value.shape, number)
        else:
            yield Spare(prefix + name, name)


def _fields(value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Mapping):
        return value
    names = getattr(getattr(value, "dtype", None), "names", None)
    return {name: value[name].flat[0] for name in names} if names and value.size == 1 else None


def state_space_endings(names: Iterable[str]) -> list[str]:
    """The suffixes that an A and a B share, in either case."""
    folded = {name[:1].upper() + name[1:] for name in names}
    return sorted(name[1:] for name in folded if name[:1] == "A" and f"B{name[1:]}" in folded)


def names_a_model(names: Iterable[str]) -> bool:
    present = set(names)
    return bool(state_space_endings(present)) or any(set(f) <= present for f in _OTHER_FORMS)


def role(name: str) -> str | None:
    """What a variable of this name would be to a model."""
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def report_unused(
    unused: Sequence[Spare], system: mor.System, spell: Callable[[str], str], noun: str
) -> None:
    """Give one notice for each kind of lookalike, and one that sums up the other numbers.

    Args:
        unused: what was not read.
        system: what was read.
        spell: the name under which a matrix such as E would be read.
        noun: "variable" or "file".
    """
    models = _second_models(unused) if noun == "variable" else {}
    groups: dict[str, list[str]] = {}
    rest = []
    for spare in unused:
        if remedy := spare.remedy or models.get(spare.label) or _remedy(spare, system, spell, noun):
            groups.setdefault(remedy, []).append(spare.label)
        elif spare.shape is not None:
            rest.append(spare)
    for remedy, labels in groups.items():
        interpreted(f"{_not_used(noun, labels)} {remedy}")
    if rest:
        _sum_up(rest, system, spell, noun)


def _second_models(unused: Sequence[Spare]) -> dict[str, str]:
    """The remedy for each variable that is part of a whole other model."""
    names = {spare.label for spare in unused if spare.shape is not None}
    alone = "If that is another model, save it in a file of its own to read it."
    remedies = {name: alone for form in _OTHER_FORMS if set(form) <= names for name in form}
    endings = state_space_endings(name for name in names if "." not in name)
    example = max(endings, default="")
    by_suffix = f"To read another model, give the option suffix, as in --read suffix={example}."
    for name in names:
        if name[:1].upper() in tuple("ABCDE") and name[1:] in endings:
            remedies[name] = by_suffix if name[1:] else alone
    return remedies


def _remedy(spare: Spare, system: mor.System, spell: Callable[[str], str], noun: str) -> str | None:
    """What to do if the name is right about what it is, or None if the name says nothing."""
    kind = role(spare.name)
    second_order = isinstance(system, mor.SecondOrder)
    matrices = not isinstance(system, mor.TransferFunction | mor.Samples)
    if kind in ("time", "rate"):
        return _time_remedy(spare, kind == "rate", system, noun)
    if kind == "delay" and spare.number != 0:
        return (
            "The model is read without a delay. If it has one, put a Pade approximation in the "
            "model, or fit samples of the response with the delay in them."
        )
    if kind == "mass" and matrices and not second_order:
        return f"If the model has a mass matrix, as in E x' = A x + B u, name it {spell('E')}."
    if kind == "damping" and second_order:
        return f"If that is the damping, save the whole damping matrix as {spell('D')}."
    if kind == "feedthrough" and matrices and not second_order:
        return f"If the model has a feedthrough, as in y = C x + D u, name it {spell('D')}."
    if kind == "ports":
        return "To describe the ports, save parameter_type and reference beside the model."
    if kind in ("mass", "damping", "feedthrough", "part"):
        return f"By name, that may be part of the model. If so, {_fold_in(system, spell)}."
    return None


def _time_remedy(spare: Spare, is_rate: bool, system: mor.System, noun: str) -> str | None:
    if spare.shape is not None and math.prod(spare.shape) != 1:
        return None
    period = 1 / spare.number if is_rate and spare.number else spare.number
    if period is not None and math.isclose(period, system.dt or 0.0):
        return None
    if isinstance(system, mor.SecondOrder):
        return "M, D and K describe continuous time. Save a discrete model as A, B, C and Ts."
    meant, what = ("sample rate", "1 / rate") if is_rate else ("sample time", "it")
    where = "beside its matrices" if noun == "variable" else "in a .mat or .npz file of the model"
    remedy = f"If that is the model's {meant}, save {what} as Ts {where}"
    if system.dt:
        return f"{remedy}; the file gives the sample time {system.dt:g}."
    return f"{remedy}, or give the setting dt; with neither, time is continuous."


def _fold_in(system: mor.System, spell: Callable[[str], str]) -> str:
    if isinstance(system, mor.TransferFunction):
        return "work it into num and den"
    if isinstance(system, mor.Samples | mor.ParametricSamples):
        return "work it into H and W (in rad/s)"
    if isinstance(system, mor.ParametricSystem):
        return "work it into A0, A1, ..., B, C, D or E"
    *first, last = map(spell, "MDKBC" if isinstance(system, mor.SecondOrder) else "ABCDE")
    return f"work it into {', '.join(first)} or {last}"


def _sum_up(
    rest: Sequence[Spare], system: mor.System, spell: Callable[[str], str], noun: str
) -> None:
    fitting = [spare.label for spare in rest if _fits(spare.shape or (), system)]
    # Single numbers go first: a sample time under an unforeseen name would be one.
    by_size = sorted(rest, key=lambda spare: math.prod(spare.shape or ()) != 1)
    others = [spare.label for spare in by_size if not _fits(spare.shape or (), system)]
    if len(others) > MAX_LISTED + 1:
        others[MAX_LISTED:] = [f"{len(others) - MAX_LISTED} more"]
    if not fitting:
        interpreted(f"{_not_used(noun, others)} To use one, {_fold_in(system, spell)}.")
        return
    also = f" Also not used: {_listed(others)}." if others else ""
    interpreted(
        f"{_not_used(noun, fitting)} By size, that may be part of the model. "
        f"If so, {_fold_in(system, spell)}.{also}"
    )


def _fits(shape: tuple[int, ...], system: mor.System) -> bool:
    """Whether it has a side of the model's order, or the shape of its response."""
    sides = {system.states}
    if isinstance(system, mor.SecondOrder):
        sides.add(system.M.shape[0])
    elif isinstance(system, mor.Samples):
        sides = {len(system.frequencies)}
    return math.prod(shape) > 1 and (shape == system.shape or bool(sides & set(shape) - {1}))


def _not_used(noun: str, labels: Sequence[str]) -> str:
    if len(labels) == 1:
        return f"The {noun} {labels[0]} is not used."
    return f"The {noun}s {_listed(labels)} are not used."


def _listed(labels: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
