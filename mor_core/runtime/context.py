"""What code can reach from anywhere: plugins, progress, and the settings that it asks for."""

import contextlib
import contextvars
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from mor_core.base.errors import OUT_OF_MEMORY, OutOfMemoryError
from mor_core.runtime.registry import Registry, installed_plugins
from mor_core.runtime.settings import Layer, Settings, machinery, merged, stored_layers

Progress: TypeAlias = Callable[[str, float | None], None]
"""Called with what is going on, and the share of it that is done (None if unknown)."""


@dataclasses.dataclass(frozen=True)
class Context:
    """The settings are kept as they were given, and checked only when they are read."""

    layers: tuple[Layer, ...]
    registry: Registry
    progress: Progress | None = None
    in_job: bool = False
    """If so, the first layer is the job's own."""
    compared: tuple[Any, ...] = ()
    """The methods that a comparison names, in place of the setting `method`."""
    _read: dict[str, Settings] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @functools.cached_property
    def settings(self) -> Settings:
        """All of them, so a fault in any key is an error."""
        return merged(self.layers, self.method_options)

    @functools.cached_property
    def method_options(self) -> set[str]:
        """The names of the options of the method, which come before settings of those names."""
        if not any(layer.values.get("options") for layer in self.layers):
            return set()
        readable = (layer.only("method") for layer in self.layers if not layer.fault)
        chosen = self.compared or [merged(readable).method]
        installed = self.registry.classes("methods")
        methods = (installed.get(x) if isinstance(x, str) else x for x in chosen)
        known = (method for method in methods if dataclasses.is_dataclass(method))
        return {field.name for method in known for field in dataclasses.fields(method)}

    def setting(self, name: str) -> Any:
        """One of them, whatever is wrong with the others."""
        return getattr(self._only(name), name)

    def plugin(self, kind: str, setting: str, default: str | None = None) -> Any:
        """The plugin that a setting names, with the options set for it."""
        options = self._only(setting).options_of(setting)
        return self.registry.get(kind, self.setting(setting) or default, **options)

    def overrides(self, name: str) -> bool:
        """Whether a block within the running job has given this setting, or one of its options."""
        inner = (layer.only(name).values for layer in self.layers[1:])
        return self.in_job and any(any(values.values()) for values in inner)

    @property
    def threads(self) -> int:
        affinity = getattr(os, "sched_getaffinity", None)
        return self.setting("threads") or (len(affinity(0)) if affinity else os.cpu_count() or 1)

    def _only(self, name: str) -> Settings:
        if name not in self._read:
            self._read[name] = merged(
                (layer.only(name) for layer in self.layers), self.method_options
            )
        return self._read[name]


_context: contextvars.ContextVar[Context | None] = contextvars.ContextVar("mor", default=None)


def current() -> Context:
    return _context.get() or Context(stored_layers(), installed_plugins())


@contextlib.contextmanager
def using(
    *,
    config: str | os.PathLike[str] | None = None,
    registry: Registry | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Iterator[Context]:
    """Change settings for a block, as in `with using(lyapunov="sign"): ...`.

    Args:
        config: a file of settings, in place of `mor.toml` and of any enclosing block.
        registry: the plugins, in place of the installed ones.
        progress: called with an activity and the share of it that is done.
        settings: any of the settings. They are checked at once.
    """
    outer, own = _context.get(), Layer(settings)
    base = outer.layers if outer and config is None else stored_layers(config)
    context = Context(
        (*base, own),
        registry or (outer.registry if outer else installed_plugins()),
        progress or (outer.progress if outer else None),
        bool(outer and outer.in_job and config is None),
        outer.compared if outer else (),
    )
    merged([own] if config is None else [*base, own], context.method_options)
    with _entered(context):
        yield context


@contextlib.contextmanager
def comparing(methods: Iterable[Any]) -> Iterator[None]:
    """For a block in which these methods take the options that are named like settings."""
    with _entered(dataclasses.replace(current(), compared=tuple(methods))):
        yield


@contextlib.contextmanager
def job(**arguments: Any) -> Iterator[Settings]:
    """Read all settings once, with the `arguments` of `using` on top, and hand them to the caller.

    Within the block only the back ends and the resource limits can still be reached, so a call
    made inside a method is a request of its own.
    """
    with using(**arguments) as context:
        settings = context.settings
        if context.in_job and not context.overrides("checkpoint"):  # That is the outer model's.
            settings = dataclasses.replace(settings, checkpoint=None)
        with _entered(
            dataclasses.replace(context, layers=(machinery(settings),), in_job=True, compared=())
        ):
            try:
                yield settings
            except MemoryError as error:
                if isinstance(error, OutOfMemoryError):
                    raise
                raise OutOfMemoryError(OUT_OF_MEMORY) from error


@contextlib.contextmanager
def _entered(context: Context) -> Iterator[None]:
    token = _context.set(context)
    try:
        yield
    finally:
        _context.reset(token)


def report_progress(activity: str, done: float | None = None) -> None:
    """Tell whoever watches the job what it is doing. It costs nothing if nobody does.

    Args:
        activity: a few words, such as "Fitting".
        done: the share of it that is done, if that is known.
    """
    context = _context.get()
    if context and context.progress:
        context.progress(activity, done)
