"""The reference of the built-in plugins, from the registry."""

import inspect

import mor_core as mor

from .markdown import docstring, prose, table

SECTIONS = {
    "methods": "Methods",
    "positivity": "Positivity constraints",
    "solvers": "Conic solvers",
    "equation_solvers": "Equation solvers",
    "sparse_solvers": "Sparse solvers",
}
INTRODUCTION = """# Plugin reference

`make docs` writes this page from the registry. [Each method's](#the-methods-in-full) equations,
guarantee and source follow the tables. Set a method's option with `--set NAME=VALUE`, and another
plugin's with its [prefix](settings.md#options)."""


def built_in(kind):
    """The project's own plugins of a kind, whatever else is installed."""
    return {
        name: plugin
        for name, plugin in sorted(mor.installed_plugins().classes(kind).items())
        if plugin.__module__.startswith(("mor_core.", "mor_plugins.", "mor_solvers."))
    }


def declared(method):
    facts = method.capabilities
    takes = [kind.name.lower() for kind in facts.takes]
    return [", ".join(words) for words in (takes, facts.accepts.words, facts.promises.words)]


def page():
    parts = [INTRODUCTION]
    for kind, title in SECTIONS.items():
        plugins = built_in(kind)
        extra = ["Takes", "Honours", "Always"] if kind == "methods" else []
        rows, options = [], {}
        for name, plugin in plugins.items():
            summary = prose(plugin.summary())
            rows.append([f"`{name}`", summary, *(declared(plugin) if extra else [])])
            for option in plugin.options():
                default = "" if option.default in (None, ()) else f"`{option.default}`"
                options.setdefault((f"`{option.name}`", default, option.help), []).append(name)
        parts += [f"## {title}", table(["Name", "What it is", *extra], rows)]
        if options:
            rows = [[*option, ", ".join(names)] for option, names in sorted(options.items())]
            parts.append(table(["Option", "Default", "Meaning", "Of"], rows))
    parts.append("## The methods in full")
    for name, method in built_in("methods").items():
        parts += [f"### `{name}`", docstring(inspect.getdoc(method))]
    return "\n\n".join(parts) + "\n"
