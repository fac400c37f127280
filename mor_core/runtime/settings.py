"""Settings: argument or flag, then `MOR_*` variable, then configuration file, then default."""

from __future__ import annotations

import dataclasses
import functools
import os
import tomllib
import typing
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mor_core.base.errors import InputError
from mor_core.base.notices import logger
from mor_core.base.options import parse, unknown


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a job is asked to do, and with what. Plugins are given by name or as objects."""

    order: int | None = None
    tol: float | None = None
    method: Any = None
    positivity: Any = None
    solver: Any = "ipm"
    lyapunov: Any = None
    sylvester: Any = None
    riccati: Any = None
    sparse: Any = "auto"
    channel: tuple[int, ...] | None = None
    dt: float | None = None
    match_dc: bool = False
    strictly_proper: bool = False
    passive: bool = False
    passivity: Literal["positive-real", "bounded-real"] | None = None
    band: Any = None
    weight_in: Any = None
    weight_out: Any = None
    relative: bool = False
    params: Any = None
    scheduler: Any = None
    checkpoint: Any = None
    memory: float | None = None
    threads: int | None = None
    verify: bool = True
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    reciprocal: bool | Literal["auto"] = "auto"
    delays: bool = True
    dc: Any = "auto"
    tail: bool = True
    by_entry: float | None = None
    inputs: Any = None
    outputs: Any = None
    damping: Any = None
    structure: Literal["second-order", "port-hamiltonian"] | None = None

    def updated(
        self, values: Mapping[str, Any], origin: str = "", reserved: Collection[str] = ()
    ) -> Settings:
        """A copy with `values` laid over it. None leaves a setting as it is.

        An option that is named like a setting is that setting, unless the name is `reserved`.
        """
        changes = _parsed(values, origin, reserved)
        options = dict(changes.pop("options", {}))
        # Options belong to the method they were written for, so they go when it is replaced.
        replaced = self.method is not None and changes.get("method", self.method) != self.method
        inherited = {k: v for k, v in self.options.items() if "." in k or not replaced}
        if "solver" in changes and changes["solver"] != self.solver:
            inherited = {k: v for k, v in inherited.items() if not k.startswith("solver.")}
        if "order" in changes or "tol" in changes:
            changes = {"order": None, "tol": None} | changes
        result = dataclasses.replace(self, options=inherited | options, **changes)
        for name in ("memory", "threads"):
            if (limit := getattr(result, name)) is not None and limit <= 0:
                raise InputError(f"{name}{origin} is {limit}, but must be positive.")
        return result

    def options_of(self, owner: str = "") -> dict[str, Any]:
        """The options written `owner.name`; those of the method have no prefix."""
        split = ((key.rpartition("."), value) for key, value in self.options.items())
        found = {}
        for (prefix, _, name), value in split:
            if prefix not in _OWNERS:
                raise unknown("option prefix", prefix, _OWNERS[1:])
            if prefix == owner:
                found[name] = value
        return found


_HINTS = typing.get_type_hints(Settings)
_OWNERS = ("", "solver", "positivity", "lyapunov", "sylvester", "riccati", "sparse")
KEYS = tuple(name.replace("_", "-") for name in _HINTS if name != "options")

CHOICES = ("inputs", "outputs", "damping")
"""Those that `load` applies."""
MACHINERY = (*_OWNERS[1:], "scheduler", "checkpoint", "memory", "threads")
"""The back ends and resource limits: how work is done, as opposed to what is asked for."""


def _parsed(values: Mapping[str, Any], origin: str, reserved: Collection[str]) -> dict[str, Any]:
    changes = {}
    for key, value in values.items():
        name = key.replace("-", "_")
        if name not in _HINTS:
            raise unknown(f"setting{origin}", key, KEYS)
        if value is not None:
            changes[name] = parse(f"{key}{origin}", value, _HINTS[name])
    options = dict(changes.get("options", {}))
    keys = [key for key in options if key.replace("-", "_") in _HINTS.keys() - set(reserved)]
    if not keys:
        return changes
    inner = _parsed({key: options.pop(key) for key in keys}, origin, reserved)
    return changes | inner | {"options": options | inner.get("options", {})}


class Layer(NamedTuple):
    """Settings from one place, not yet checked."""

    values: Mapping[str, Any]
    origin: str = ""
    """Where they were written, for messages; empty for arguments, which count from 0."""
    fault: str | None = None
    """Why the place could not be read."""
    file: Path | None = None

    def only(self, name: str) -> Layer:
        """What bears on one setting: its value, and the options with its prefix."""
        if self.fault:
            _warn_once(f"{self.fault} Calls that can do without it go on.")
        options = self.values.get("options")
        options = options if isinstance(options, Mapping) else {}
        own = {key: value for key, value in options.items() if key.partition(".")[0] == name}
        return Layer({name: self.values.get(name), "options": own}, self.origin)


def merged(layers: Iterable[Layer], reserved: Collection[str] = ()) -> Settings:
    """The checked settings, with later layers laid over earlier ones."""
    settings = Settings()
    for values, origin, fault, _ in layers:
        if fault:
            raise InputError(fault)
        settings = settings.updated(count_from_zero(values) if origin else values, origin, reserved)
    return settings


def machinery(settings: Settings) -> Layer:
    """The back ends with their options, and the resource limits."""
    options = {key: value for key, value in settings.options.items() if "." in key}
    return Layer({name: getattr(settings, name) for name in MACHINERY} | {"options": options})


def stored_layers(config: str | os.PathLike[str] | None = None) -> tuple[Layer, ...]:
    """The configuration file, then the environment."""
    layers = [_file_layer(config or os.environ.get("MOR_CONFIG"))]
    for key in KEYS:
        variable = "MOR_" + key.upper().replace("-", "_")
        if value := os.environ.get(variable):
            layers.append(Layer({key: value}, f" (from {variable})"))
    return tuple(layers)


def count_from_zero(values: Mapping[str, Any]) -> dict[str, Any]:
    """Flags, files and variables count signals from 1, and Python from 0."""
    values = dict(values)
    if isinstance(values.get("options"), Mapping):
        values["options"] = count_from_zero(values["options"])
    for name in ("inputs", "outputs"):
        if (given := values.get(name)) is not None and not isinstance(given, str):
            values[name] = [str(item) for item in (given if isinstance(given, list) else [given])]
    if values.get("channel") is None:
        return dict(values)
    channel = parse("channel", values["channel"], tuple[int, ...])
    if len(channel) != 2 or min(channel) < 1:
        raise InputError(f"channel is {values['channel']!r}, but must be OUT,IN, counted from 1.")
    return {**values, "channel": (channel[0] - 1, channel[1] - 1)}


def _flatten(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    pairs = []
    for key, value in table.items():
        nested = isinstance(value, dict)
        pairs += _flatten(value, f"{prefix}{key}.") if nested else [(prefix + key, value)]
    return pairs


def _file_layer(config: str | os.PathLike[str] | None) -> Layer:
    usual = (path for path in map(Path, ("mor.toml", "pyproject.toml")) if path.is_file())
    path = Path(config) if config else next(usual, None)
    if path is None:
        return Layer({})
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        return Layer({}, fault=f"Cannot read the settings in {path}: {error}. Correct it.")
    if path.name == "pyproject.toml":
        tools = table.get("tool")
        table = tools.get("mor", {}) if isinstance(tools, dict) else {}
        if not isinstance(table, dict):
            return Layer({}, fault=f"tool.mor in {path} must be a table, written [tool.mor].")
    if not isinstance(options := table.pop("set", {}), dict):
        fault = f"set in {path} is {options!r}, but must be a table, written [set]."
        return Layer(table, f" in {path}", fault)
    return Layer(table | {"options": dict(_flatten(options))}, f" in {path}", file=path)


_warn_once = functools.cache(logger.warning)
