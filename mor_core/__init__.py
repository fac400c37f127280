"""Model order reduction of linear systems.

    import mor_core as mor

    result = mor.reduce(mor.load("example:fom"), order=12)
    mor.save(result.model, "small.mat")

Names are imported on first use, so that `mor --help` loads no numerical library.
"""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

from mor_core.base import __version__ as __version__

if TYPE_CHECKING:
    from mor_core.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name.startswith("_") and name != "__all__":
        raise AttributeError(name)
    if importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    try:
        return globals().setdefault(name, getattr(importlib.import_module("mor_core.api"), name))
    except AttributeError:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}") from None


def __dir__() -> list[str]:
    return sorted(__getattr__("__all__"))
