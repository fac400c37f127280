"""Settings: argument or flag, then `MOR_*` variable, then configuration file, then default."""

from __future__ import annotations

import dataclasses
import os
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from mor_core.base.errors import InputError
from mor_core.base.options import parse, unknown


@dataclasses.dataclass(frozen=True)
class Settings:
    """One value for each flag of `mor reduce`. Plugins are given by name or as objects."""

    order: int | None = None
    tol: float | None = None
    method: Any = None
    positivity: Any = None
    solver: Any = "ipm"
    lyapunov: Any = None
    sylvester: Any = None
    riccati: Any = None
    sparse: Any = "direct"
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

    def updated(self, values: Mapping[str, Any], origin: str = "") -> Settings:
        """A copy with `values` laid over it. None leaves a setting as it is."""
        changes = {}
        for key, value in values.items():
            name = key.replace("-", "_")
            if name not in _HINTS:
                raise unknown(f"setting{origin}", key, KEYS)
            if value is not None:
                changes[name] = parse(f"{key}{origin}", value, _HINTS[name])
        options = dict(changes.pop("options", {}))
        # Options belong to the method they were written for, so they go when it is replaced.
        replaced = self.method is not None and changes.get("method", self.method) != self.method
        inherited = {k: v for k, v in self.options.items() if "." in k or not replaced}
        if "solver" in changes and changes["solver"] != self.solver:
            inherited = {k: v for k, v in inherited.items() if not k.startswith("solver.")}
        if "order" in changes or "tol" in changes:
            changes = {"order": None, "tol": None} | changes
        shared = {k: options.pop(k) for k in list(options) if k.replace("-", "_") in _HINTS}
        result = dataclasses.replace(self, options=inherited | options, **changes)
        for name in ("memory", "threads"):
            if (limit := getattr(result, name)) is not None and limit <= 0:
                raise InputError(f"{name}{origin} is {limit}, but must be positive.")
        return result.updated(shared, origin) if shared else result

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


def load_settings(config: str | os.PathLike[str] | None = None) -> Settings:
    """The settings of the configuration file and the environment."""
    path, table = _read_file(config or os.environ.get("MOR_CONFIG"))
    options = table.pop("set", {})
    if not isinstance(options, dict):
        raise InputError(f"set in {path} is {options!r}, but must be a table, written [set].")
    table["options"] = dict(_flatten(options))
    settings = Settings().updated(count_from_zero(table), f" in {path}")
    for key in KEYS:
        variable = "MOR_" + key.upper().replace("-", "_")
        if value := os.environ.get(variable):
            settings = settings.updated(count_from_zero({key: value}), f" (from {variable})")
    return settings


def count_from_zero(values: Mapping[str, Any]) -> dict[str, Any]:
    """Flags, files and variables count channels from 1, and Python from 0."""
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


def _read_file(config: str | os.PathLike[str] | None) -> tuple[Path | None, dict[str, Any]]:
    usual = (path for path in map(Path, ("mor.toml", "pyproject.toml")) if path.is_file())
    path = Path(config) if config else next(usual, None)
    if path is None:
        return None, {}
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the settings in {path}: {error}. Correct it.") from error
    return path, table.get("tool", {}).get("mor", {}) if path.name == "pyproject.toml" else table
