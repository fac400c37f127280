"""The reference of the public names, from their source."""

import ast
import dataclasses
import enum
import importlib
import inspect

from . import source
from .markdown import docstring, item, prose

MODULES = (
    "mor_core",
    "mor_core.kit",
    "mor_core.conic",
    "mor_core.positivity",
    "mor_core.report",
    "mor_core.testing",
    "mor_plugins.routh",
)
INTRODUCTION = """# Public names

`make docs` writes this page from the docstrings. [Python API](api.md) is the overview, and the
[plugin reference](reference.md) has the methods and their options. A name that two modules export
stands under the first. A class also has the members of its bases. In equations, `'` is the
transpose and `*` the conjugate transpose."""
PROPERTIES = {"property", "cached_property"}
MARKS = {"abstractmethod": "abstract", "classmethod": "class method", "staticmethod": "static"}


def public_names():
    """For each module, the names and objects that no earlier one exports."""
    seen, found = set(), {}
    for path in MODULES:
        module = importlib.import_module(path)
        exports = {name: getattr(module, name) for name in sorted(module.__all__, key=_alphabetic)}
        found[path] = {n: value for n, value in exports.items() if (n, id(value)) not in seen}
        seen |= {(name, id(value)) for name, value in exports.items()}
    return found


def _alphabetic(name):
    return name.lower(), name


def declaration(module, name):
    """Where a public name is written. `mor_core` takes its names from `api` on first use."""
    return source.find("mor_core.api" if module == "mor_core" else module, name)


def page():
    modules = public_names()
    contents = (item(f"[`{path}`](#{path.replace('.', '')})") for path in modules)
    parts = [INTRODUCTION, "\n".join(contents)]
    for path, names in modules.items():
        parts += [f"## `{path}`", docstring(inspect.getdoc(importlib.import_module(path)))]
        for name, value in names.items():
            parts += [f"### `{name}`", *_entry(name, value, *declaration(path, name))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(name, value, node, doc):
    members = []
    if isinstance(node, ast.FunctionDef):
        head = source.call(name, source.parameters(node), node.returns)
    elif isinstance(node, ast.ClassDef):
        head, members = _class_head(value, node), list(_members(value, node))
    elif isinstance(value, int | float) and isinstance(node.value, ast.Call):
        head = f"{name} = {value!r}"
    else:
        head = f"{name} = {source.text(node.value)}"
    return [f"```text\n{head}\n```", docstring(doc), "\n".join(members)]


def _class_head(cls, node):
    """The class with its bases, and how it is called if it has a constructor of its own."""
    bases = ", ".join(map(source.text, node.bases))
    head = f"class {node.name}({bases})" if bases else f"class {node.name}"
    own = source.declarations(node.body)
    if constructor := own.get("__init__") or own.get("__new__"):
        return head + "\n" + source.call(node.name, source.parameters(constructor.node, True))
    if "dataclass" in source.decorators(node):
        return head + "\n" + source.call(node.name, _field_parameters(cls))
    return head


def _field_parameters(cls):
    """A dataclass's arguments in short, as the list of its fields has the types and defaults."""
    positional, named = [], []
    for field in dataclasses.fields(cls):
        required = field.default is field.default_factory is dataclasses.MISSING
        if field.init:
            (named if field.kw_only else positional).append(field.name + "=..." * (not required))
    return [*positional, "*", *named] if named else positional


def _members(cls, node):
    own = source.declarations(node.body)
    for name, (member, doc) in own.items():
        if name.startswith("_") and not (name == "__call__" or (name.endswith("__") and doc)):
            continue
        if isinstance(member, ast.FunctionDef):
            yield item(_method(member), docstring(doc or _inherited_doc(cls, name)))
        elif issubclass(cls, enum.Enum):
            automatic = isinstance(member.value, ast.Call)
            yield item(f"`{name if automatic else source.text(member)}`", docstring(doc))
        elif isinstance(member, ast.AnnAssign | ast.Assign):
            yield _field(name, member, doc)
    if "__init__" in own:
        yield from _described_attributes(own["__init__"].node, own)


def _method(node):
    marks = source.decorators(node)
    if marks & PROPERTIES:
        head = node.name + (f": {source.text(node.returns)}" if node.returns else "")
    else:
        parts = source.parameters(node, bound="staticmethod" not in marks)
        head = source.call(node.name, parts, node.returns, wrap=False)
    notes = [word for mark, word in MARKS.items() if mark in marks]
    notes += ["property"] * bool(marks & PROPERTIES)
    return f"`{head}`" + (f" ({', '.join(notes)})" if notes else "")


def _inherited_doc(cls, name):
    ours = (base for base in cls.__mro__[1:] if base.__module__.startswith("mor_"))
    docs = (vars(base)[name].__doc__ for base in ours if name in vars(base))
    return inspect.cleandoc(next(filter(None, docs), ""))


def _field(name, node, doc):
    """With its default, in place of any call of `option` or `field` that declares it."""
    head = f"{name}: {source.text(node.annotation)}" if isinstance(node, ast.AnnAssign) else name
    default, text = node.value, docstring(doc)
    if isinstance(default, ast.Call) and source.text(default.func) == "option":
        default, text = default.args[0], text or prose(ast.literal_eval(default.args[1]))
    elif isinstance(default, ast.Call) and source.text(default.func) == "field":
        keywords = {keyword.arg: keyword.value for keyword in default.keywords}
        default = keywords.get("default")
        if factory := keywords.get("default_factory"):
            default = factory.body if isinstance(factory, ast.Lambda) else ast.Call(factory, [], [])
    return item(f"`{head} = {source.text(default)}`" if default else f"`{head}`", text)


def _described_attributes(constructor, listed):
    """The public attributes that `__init__` sets and gives a docstring."""
    for node, after in zip(constructor.body, constructor.body[1:]):
        match node:
            case ast.Assign(targets=[ast.Attribute(attr=name)]) | ast.AnnAssign(
                ast.Attribute(attr=name)
            ):
                if (doc := source.attribute_doc(after)) and name[0] != "_" and name not in listed:
                    yield item(f"`{name}`", docstring(doc))
