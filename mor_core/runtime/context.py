"""What a running job can reach from anywhere: settings, plugins, progress and notices."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import logging
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from mor_core.runtime.registry import Registry, installed_plugins
from mor_core.runtime.settings import Settings, load_settings

logger = logging.getLogger("mor_core")

Progress: TypeAlias = Callable[[str, float | None], None]
"""Called with what is going on, and the share of it that is done (None if unknown)."""


@dataclasses.dataclass(frozen=True)
class Context:
    settings: Settings
    registry: Registry
    progress: Progress | None = None

    def plugin(self, kind: str, setting: str, default: str | None = None) -> Any:
        """The plugin that a setting names, with the options set for it."""
        choice = getattr(self.settings, setting) or default
        return self.registry.get(kind, choice, **self.settings.options_of(setting))

    @property
    def threads(self) -> int:
        affinity = getattr(os, "sched_getaffinity", None)
        return self.settings.threads or (len(affinity(0)) if affinity else os.cpu_count() or 1)


_context: contextvars.ContextVar[Context | None] = contextvars.ContextVar("mor", default=None)
_notices: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("notices", default=None)


def current() -> Context:
    return _context.get() or Context(load_settings(), installed_plugins())


@contextlib.contextmanager
def using(
    *,
    config: str | os.PathLike[str] | None = None,
    registry: Registry | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Iterator[Context]:
    """Change settings for a block, as in `with using(lyapunov="sign"): ...`."""
    outer = _context.get()
    base = outer.settings if outer and config is None else load_settings(config)
    context = Context(
        base.updated(settings),
        registry or (outer.registry if outer else installed_plugins()),
        progress or (outer.progress if outer else None),
    )
    token = _context.set(context)
    try:
        yield context
    finally:
        _context.reset(token)


def report_progress(activity: str, done: float | None = None) -> None:
    context = _context.get()
    if context and context.progress:
        context.progress(activity, done)


def notify(message: str) -> None:
    """Tell the user something: in the result's notices during a job, else through `logging`."""
    notices = _notices.get()
    if notices is None:
        logger.warning(message)
    elif message not in notices:
        notices.append(message)


@contextlib.contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Catch the notices of a block. They go no further unless the caller repeats them."""
    notices: list[str] = []
    token = _notices.set(notices)
    try:
        yield notices
    finally:
        _notices.reset(token)
