"""Finds plugins, through entry points or by hand, and hands them out by name."""

import functools
import inspect
import logging
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Any, NamedTuple, TypeGuard

import pluggy

from mor_core.base.errors import InputError
from mor_core.base.options import Plugin, unknown
from mor_core.runtime import hookspecs

logger = logging.getLogger(__name__)


class _Kind(NamedTuple):
    hook: str
    noun: str
    base_name: str

    def holds(self, candidate: object) -> TypeGuard[type[Plugin]]:
        """Whether `candidate` is a class of this kind."""
        is_plugin = isinstance(candidate, type) and issubclass(candidate, Plugin)
        return is_plugin and getattr(candidate, "plugin_hook", None) == self.hook


KINDS = {
    "methods": _Kind("mor_reducers", "method", "Reducer"),
    "positivity": _Kind("mor_positivity", "positivity constraint", "PositivityConstraint"),
    "solvers": _Kind("mor_conic_solvers", "solver", "ConicSolver"),
    "equation_solvers": _Kind("mor_equation_solvers", "equation solver", "EquationSolver"),
    "sparse_solvers": _Kind("mor_sparse_solvers", "sparse solver", "SparseSolver"),
    "formats": _Kind("mor_formats", "format", "FileFormat"),
}


class Registry:
    """The plugins in use. A faulty one is listed in `failures` and leaves the rest working."""

    def __init__(self, *, installed: bool = True) -> None:
        self.failures: list[str] = []
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)
        self._classes: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
        self._owners: dict[tuple[str, str], str] = {}
        points = entry_points(group=hookspecs.PROJECT) if installed else ()
        labelled = {f"{p.dist.name if p.dist else p.module}:{p.name}": p for p in points}
        # The built-ins go first, so that a newcomer cannot take their names.
        for label in sorted(labelled, key=lambda name: (not name.startswith("morkit:"), name)):
            self._load(label, labelled[label].load)

    def register(self, plugin: object, name: str) -> None:
        """Add a module or object that implements some of the hooks."""
        self._load(name, lambda: plugin)

    def classes(self, kind: str) -> Mapping[str, Any]:
        """The classes of a kind, such as "methods", "solvers" or "formats", sorted by name."""
        return dict(sorted(self._classes[kind].items()))

    def names(self, kind: str) -> list[str]:
        """The names of the plugins of a kind, sorted."""
        return sorted(self._classes[kind])

    def get(self, kind: str, choice: object, /, **options: Any) -> Any:
        """The plugin that `choice` stands for (a name, class or instance), with `options` set."""
        spec = KINDS[kind]
        if isinstance(choice, str):
            if choice not in self._classes[kind]:
                error = unknown(spec.noun, choice, self._classes[kind])
                raise InputError(" ".join([str(error), *self.failures]))
            choice = self._classes[kind][choice]
        plugin: Any = choice() if spec.holds(choice) else choice
        if not spec.holds(type(plugin)):
            raise InputError(f"{choice!r} is not a {spec.noun}. Pass a name or a {spec.base_name}.")
        return plugin.configure(**options)

    def _load(self, label: str, load: Callable[[], object]) -> None:
        try:
            plugin = load()
            self._manager.register(plugin, label)
            found = [
                (kind, entry)
                for kind, spec in KINDS.items()
                for implementation in getattr(self._manager.hook, spec.hook).get_hookimpls()
                if implementation.plugin is plugin
                for entry in implementation.function()
            ]
        except Exception as error:  # noqa: BLE001 - a stranger's code may raise anything
            self._fail(f"Plugin {label} failed to load ({type(error).__name__}: {error}).")
            return
        for kind, entry in found:
            self._add(label, kind, entry)
        hooks = [spec.hook for spec in KINDS.values()]
        for caller in self._manager.get_hookcallers(plugin) or ():
            if caller.name not in hooks:
                self._fail(
                    f"Plugin {label} has the hook {caller.name}, not one of {', '.join(hooks)}."
                )

    def _add(self, label: str, kind: str, entry: Any) -> None:
        spec, name = KINDS[kind], getattr(entry, "name", None)
        if not (spec.holds(entry) and isinstance(name, str)):
            self._fail(
                f"Plugin {label} offers {entry!r}, which is not a named {spec.base_name} class."
            )
        elif inspect.isabstract(entry):
            missing = ", ".join(sorted(vars(entry)["__abstractmethods__"]))
            self._fail(f"Plugin {label} offers the {spec.noun} {name!r}, which lacks {missing}.")
        elif name in self._classes[kind]:
            owner = self._owners[kind, name]
            self._fail(f"Plugin {label} offers the {spec.noun} {name!r}, a name {owner} has taken.")
        else:
            self._classes[kind][name] = entry
            self._owners[kind, name] = label

    def _fail(self, message: str) -> None:
        self.failures.append(f"{message} It is left out; repair or uninstall it.")
        logger.warning(self.failures[-1])


@functools.cache
def installed_plugins() -> Registry:
    """The registry of the installed entry points."""
    return Registry()
