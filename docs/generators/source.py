"""Declarations as the source writes them.

At run time an annotation prints differently with each version of Python and NumPy, and the
docstring of an attribute does not exist at all.
"""

import ast
import copy
import functools
import importlib
import importlib.util
import inspect
import itertools
from pathlib import Path
from typing import NamedTuple

WIDTH = 100


class Declaration(NamedTuple):
    """A function, class or assignment, and its docstring, which is empty if it has none."""

    node: ast.stmt
    doc: str


def declarations(body):
    """By name, in order. Of a function's overloads, the implementation comes last and stays."""
    found = {}
    for node, after in itertools.zip_longest(body, body[1:]):
        match node:
            case ast.FunctionDef() | ast.ClassDef():
                if not {"setter", "deleter"} & decorators(node):
                    found[node.name] = Declaration(node, ast.get_docstring(node) or "")
            case ast.Assign(targets=[ast.Name(name)]) | ast.AnnAssign(target=ast.Name(name)):
                found[name] = Declaration(node, attribute_doc(after))
    return found


def attribute_doc(node):
    """The text of a statement that is a string alone; empty for any other."""
    match node:
        case ast.Expr(ast.Constant(str(text))):
            return inspect.cleandoc(text)
    return ""


@functools.cache
def _statements(module):
    path = Path(importlib.import_module(module).__file__)
    return ast.parse(path.read_text(encoding="utf-8")).body


def find(module, name):
    """The declaration of a module's name, at the end of any chain of imports."""
    if own := declarations(_statements(module)).get(name):
        return own
    for node in _statements(module):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    package = importlib.import_module(module).__package__
                    origin = "." * node.level + (node.module or "")
                    return find(importlib.util.resolve_name(origin, package), alias.name)
    raise LookupError(f"{module} neither declares {name} nor imports it by name.")


def decorators(node):
    """Their names, without modules or arguments."""
    return {
        text(d.func if isinstance(d, ast.Call) else d).split(".")[-1] for d in node.decorator_list
    }


class _Unqualified(ast.NodeTransformer):
    MODULES = frozenset(
        {"abc", "collections", "contextlib", "dataclasses", "enum", "math", "np", "os", "typing"}
    )

    def visit_Attribute(self, node):
        owner = self.visit(node.value)
        if isinstance(owner, ast.Name) and owner.id in self.MODULES:
            return ast.Name(node.attr)
        return ast.Attribute(owner, node.attr)


def text(node):
    """An expression on one line, without the names of modules."""
    return ast.unparse(_Unqualified().visit(copy.deepcopy(node)))


def parameters(function, bound=False):
    """Each parameter as text, with the markers / and *; without the first if `bound`."""
    arguments = function.args
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    parts = list(map(_parameter, positional, defaults))[bound:]
    if len(arguments.posonlyargs) > bound:
        parts.insert(len(arguments.posonlyargs) - bound, "/")
    if arguments.vararg or arguments.kwonlyargs:
        parts.append("*" + (_parameter(arguments.vararg) if arguments.vararg else ""))
    parts += map(_parameter, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        parts.append("**" + _parameter(arguments.kwarg))
    return parts


def _parameter(argument, default=None):
    hint = f": {text(argument.annotation)}" if argument.annotation else ""
    return argument.arg + hint + (f" = {text(default)}" if default else "")


def call(name, parts, returns=None, wrap=True):
    """A signature, with a line for each parameter if it is too long and may `wrap`."""
    tail = f" -> {text(returns)}" if returns else ""
    line = f"{name}({', '.join(parts)}){tail}"
    if not wrap or len(line) <= WIDTH:
        return line
    return f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){tail}"
