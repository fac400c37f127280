"""Programs depend on these names, signatures, flags and keys. `make snapshot` records additions."""

import ast
import dataclasses
import functools
import importlib
import inspect
import json
import re

import click
import pytest
from click.testing import CliRunner

from mor_core.cli import main
from mor_core.runtime.settings import KEYS
from tests.support import REGISTRY, ROOT

SNAPSHOT = ROOT / "tests" / "public_surface.txt"
FOR_PLUGINS = ["mor_core", "mor_core.kit", "mor_core.conic", "mor_core.positivity"]
MODULES = [*FOR_PLUGINS, "mor_core.report", "mor_core.testing", "mor_plugins.routh"]
KINDS = ["methods", "positivity", "solvers", "equation_solvers", "sparse_solvers", "formats"]
COMMANDS = [
    "reduce example:himat --order 3 --method bt",
    "info example:himat",
    "compare example:himat --order 3 --methods bt",
    "plugins",
]


def signature(function):
    """Names, order, kinds and plain defaults: what a caller can depend on."""
    words = []
    for p in inspect.signature(function).parameters.values():
        mark = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**", p.KEYWORD_ONLY: ":"}.get(p.kind, "")
        plain = isinstance(p.default, int | float | str | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if plain else "=..."
        words.append(mark + p.name + default)
    return f"({', '.join(words)})"


def python_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label + (signature(value) if inspect.isfunction(value) else "")
            if inspect.isclass(value):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                yield from (f"{label}.{field.name}" for field in fields)
                for key, member in vars(value).items():
                    if not key.startswith("_") or (
                        key == "__init__" and inspect.isfunction(member)
                    ):
                        yield f"{label}.{key}" + (
                            signature(member) if inspect.isfunction(member) else ""
                        )


def plugin_names():
    for kind in KINDS:
        for name, plugin in REGISTRY.classes(kind).items():
            if plugin.__module__.startswith(("mor_core.", "mor_plugins.", "mor_solvers.")):
                yield f"{kind} {name}"
                yield from (f"{kind} {name} {option.name}" for option in plugin.options())


def command_names():
    yield from (f"setting {key}" for key in KEYS)
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            yield from (f"mor {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)
    for command in COMMANDS:
        printed = json.loads(CliRunner().invoke(main, f"{command} --json").stdout)
        yield from (f"json {command.split()[0]} {key}" for key in printed)


def surface():
    return {*python_names(), *plugin_names(), *command_names()}


def recorded():
    return set(SNAPSHOT.read_text().splitlines())


def accepts(old, new):
    """Whether every call that fits the signature `old` means the same under `new`."""
    old, new = (text[1:-1].split(", ") if text != "()" else [] for text in (old, new))
    before, after = ([word for word in words if word[0] not in ":*"] for words in (old, new))
    added = set(new) - set(old)
    takes_more = any(re.match(r"\*\w", word) for word in old)
    return (
        set(old) <= set(new)
        and (after if takes_more else after[: len(before)]) == before
        and all("=" in word or word[0] == "*" for word in added)
    )


def still_holds(line):
    """A member may move to a base class, and a function may gain optional arguments."""
    path, bracket, arguments = line.partition("(")
    module = max((m for m in MODULES if path.startswith(f"{m}.")), key=len, default=None)
    if module is None:
        return False
    value, (name, *member) = importlib.import_module(module), path[len(module) + 1 :].split(".")
    if name not in value.__all__ or (member and not hasattr(getattr(value, name), member[0])):
        return False
    value = functools.reduce(getattr, [name, *member], value)
    return not bracket or (callable(value) and accepts(bracket + arguments, signature(value)))


def test_the_public_surface_is_the_recorded_one():
    present = surface()
    lost = {line for line in recorded() - present if not still_holds(line)}
    assert lost == set(), "this breaks programs that use a release"
    assert present - recorded() == set(), "run `make snapshot`"


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ("(a, b=1)", "(a, b=1, c=None)", True),
        ("(a, **rest)", "(a, :b=None, **rest)", True),
        ("(a, b=1)", "(a, c=None, b=1)", False),
        ("(a, b=1)", "(a, b=2)", False),
        ("(a)", "(a, :b)", False),
        ("(a, *rest)", "(a, b=1, *rest)", False),
        ("(a, :b=1)", "(a)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(old, new, verdict):
    assert accepts(old, new) is verdict


def test_a_member_may_be_inherited_but_not_lost():
    assert still_holds("mor_core.TransferFunction.project(self, V, W=None)")
    assert not still_holds("mor_core.TransferFunction.project(self, W, V=None)")
    assert not still_holds("mor_core.StateSpace.missing")


def core_imports(file):
    """The module and the name, or None for the module itself, of each use of the core."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            pairs = [(node.module or "", alias.name) for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "mor":
            pairs = [("mor_core", node.attr)]
        else:
            pairs = [(a.name, None) for a in node.names] if isinstance(node, ast.Import) else []
        yield from (pair for pair in pairs if pair[0].partition(".")[0] == "mor_core")


def test_built_in_plugins_import_only_what_a_stranger_may():
    folders = "mor_plugins", "mor_solvers", "docs/examples/mor-example-plugin/mor_example_plugin"
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    imported = {pair for file in files for pair in core_imports(file)}
    promised = {line.partition("(")[0] for line in recorded()}
    assert len(imported) > 50
    assert {module for module, _ in imported} <= set(FOR_PLUGINS)
    assert {f"{module}.{name}" for module, name in imported if name} - promised == set()


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(recorded() | surface())))
