"""`load` and `save`: choosing the format, and failing cleanly."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mor_core.base.errors import InputError, MorError, OutOfMemoryError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.base.options import CONVERTERS, Converter
from mor_core.examples import example
from mor_core.io.format import FileFormat
from mor_core.io.safety import atomic, record_input
from mor_core.parametric import ParametricSystem
from mor_core.parametric.systems import parse_parameters
from mor_core.runtime.context import current
from mor_core.systems import Samples, System
from mor_core.systems.choice import with_choices
from mor_core.systems.convert import from_foreign


def load(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    params: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    damping: Any = None,
    **options: Any,
) -> System:
    """Read a model or a frequency response, or build an example.

    Args:
        path: a file, or `example:NAME`.
        format: a registered format's name. By default it follows from the file's name.
        params: the names of a table's parameter columns, or ranges, as in "p1=0.1:10".
        inputs, outputs: the signals to take, by name or counted from 0. For a structure a name is
            NODE.DOF and a number is a row; an output may end in ":velocity" or ":acceleration".
        damping: for a structure, in place of its own: a ratio for all modes, as 0.02 or "2%", or
            "rayleigh:ALPHA,BETA".
        options: the format's options, or the example's arguments.
    """
    choices = {"inputs": inputs, "outputs": outputs, "damping": damping}
    with collect_notices() as notices:
        system = with_parameters(_read(path, format, params, options, choices), params)
    for notice in notices:
        if notice.code is not Code.DAMPING_ASSUMED or damping is None:
            notify(notice)
    return with_choices(system, **choices)


def load_like(path: str | os.PathLike[str], other: System, **options: Any) -> System:
    """`load`, but a circuit is read as the type of parameters that another system has."""
    file, ports = Path(path), other.ports
    if ports and file.is_file() and format_for(file, options.get("format"), {}).converts:
        real = bool(ports.reference) and not any(complex(z).imag for z in ports.reference)
        options = {"kind": ports.kind} | ({"reference": ports.reference} if real else {}) | options
    return load(path, **options)


def with_parameters(system: System, params: Any) -> System:
    """The system with the ranges that `params` gives."""
    if params is None:
        return system
    if not isinstance(system, ParametricSystem):
        raise InputError(
            f"params is {params!r}, but {system!r} has no parameters. They come from a table's "
            "columns, or from matrices A0, A1, ...; otherwise leave params out."
        )
    groups = parse_parameters(params)
    return system.cached(("ranges", *groups.items()), lambda: system.restricted(groups))


def _read(
    path: str | os.PathLike[str],
    format: str | None,
    params: Any,
    options: dict[str, Any],
    choices: dict[str, Any],
) -> System:
    """The choices that a format has as options of its own are left to it, and cleared."""
    if str(path).startswith("example:"):
        return example(str(path).removeprefix("example:"), **options)
    file = Path(path)
    record_input(file)
    try:
        if not (file.exists() or file.with_name(file.name + ".A").exists()):
            raise InputError("There is no such file. Check the name, or try example:fom.")
        reader = format_for(file, format, options)
        if params is not None and hasattr(reader, "params"):
            reader = reader.configure(params=[names[0] for names in parse_parameters(params)])
        for name in [name for name in choices if choices[name] is not None]:
            if hasattr(reader, name):
                reader, choices[name] = reader.configure(**{name: choices[name]}), None
        if file.is_file() and (size := file.stat().st_size) > reader.max_bytes:
            raise InputError(
                f"It has {size / 1e9:.3g} GB, and the limit for {reader.name} files is "
                f"{reader.max_bytes / 1e9:g} GB. Save only the model, or fewer frequencies."
            )
        format = reader.name
        if file.is_file() and not file.stat().st_size:
            raise InputError("It is empty. Export it again.")
        if (system := reader.read(file)) is None:
            raise InputError(f"The format {format} read nothing. Report this to its author.")
        return system
    except MorError as error:
        error.args = (f"{file}: {error}",)
        raise
    except MemoryError as error:
        raise OutOfMemoryError(
            f"{file}: The machine ran out of memory reading it. Save only the model, with its "
            "large matrices sparse."
        ) from error
    except PermissionError as error:
        raise InputError(f"{file}: {error.strerror}. Check who may read it.") from error
    except Exception as error:  # Parsers raise all manner of things on a damaged file.
        if file.is_dir():
            raise InputError(f"{file}: It is a folder. Give a file in it.") from error
        raise InputError(
            f"{file}: It cannot be read as {format or 'any format'} ({type(error).__name__}: "
            f"{error}). If it is damaged, cut short or of another format, export it again."
        ) from error


def save(
    model: Any, path: str | os.PathLike[str], format: str | None = None, **options: Any
) -> None:
    """Write a system, or the model of a `Result`. The file appears whole or not at all.

    A fitted response is written at the frequencies of the samples that it was fitted to, if
    `model` is their `Result`.

    Args:
        model: anything that `as_system` takes.
        path: the file, or a link to it. If it exists it is replaced, and keeps its mode.
        format: a registered format's name. By default it follows from the file's name.
        options: the format's options.
    """
    file = Path(path)
    writer = format_for(file, format, options, writing=True)
    source = getattr(getattr(model, "request", None), "system", None)
    if isinstance(source, Samples) and getattr(writer, "frequencies", ()) is None:
        writer = writer.configure(frequencies=source.frequencies)
    system = as_system(model)
    writer.check(system, file)
    with atomic(file) as scratch:
        writer.write(system, scratch)


def as_system(source: Any) -> System:
    """A `System` from a file name, a result, a function of s, or another library's object.

    Args:
        source: a `System`, which is returned as it is; a name for `load`; a `Result`; a tuple
            (numerator, denominator), (zeros, poles, gain), (A, B, C) or (A, B, C, D); an object of
            python-control, scipy.signal, pyMOR or scikit-rf; or a function of s, which takes its
            `band` and `dt` from the settings.
    """
    if isinstance(source, System):
        return source
    if isinstance(source, str | os.PathLike):
        return load(source)
    if isinstance(model := getattr(source, "model", None), System):
        return model
    return from_foreign(source, current().setting)


def _model_option(value: Any) -> System:
    if isinstance(value, str) and ":" not in value and not os.path.exists(value):
        raise ValueError
    return as_system(value)


CONVERTERS[System] = Converter(_model_option, "a model or its file")


def format_for(
    path: Path, name: str | None, options: dict[str, Any], writing: bool = False
) -> FileFormat:
    registry = current().registry
    formats = registry.classes("formats")
    choice = name or next((f for f in formats.values() if f.recognises(path)), None)
    if choice is None:
        if writing:
            formats = {key: f for key, f in formats.items() if f.write is not FileFormat.write}
        known = ", ".join(sorted(s for f in formats.values() for s in f.suffixes))
        raise InputError(
            f"The name {path.name!r} does not tell the format. Use one of {known}, or give the "
            f"option format: {', '.join(formats)}."
        )
    chosen: FileFormat = registry.get("formats", choice, **options)
    if name is None:
        _tell_of_rivals(chosen, formats.values(), path)
    return chosen


def _tell_of_rivals(chosen: FileFormat, formats: Iterable[type[FileFormat]], path: Path) -> None:
    """The formats of one package know their order. Those of two may claim one file."""

    def package(kind: type) -> str:
        return kind.__module__.partition(".")[0]

    others = (kind for kind in formats if package(kind) != package(type(chosen)))
    if rivals := [kind.name for kind in others if kind.recognises(path)]:
        notify(
            f"{path.name} is taken for {chosen.name}, though it may be {' or '.join(rivals)}. To "
            "choose, give the option format.",
            Code.INPUT_INTERPRETED,
        )
