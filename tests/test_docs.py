"""The manual's code runs, its links lead somewhere, and its references are current and complete."""

import importlib
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import mor_core as mor
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ARGS = re.compile(r"^Args:\n((?: {4}.*\n?)+)", re.MULTILINE)
ARGUMENT = re.compile(r"^ {4}([\w*, ]+): \S", re.MULTILINE)
EQUATION = re.compile(r"\n\n {4,}\S")
YEAR = re.compile(r"\b(?:18|19|20)\d\d\b")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, folder, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": __name__}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run = subprocess.run(["sh", "-ec", code], capture_output=True, text=True)
            assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.fixture(scope="module")
def generator():
    """The names of `docs/generate.py`, run with its folder on the path as a script has it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs")
        return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "generate.py")))


@pytest.mark.parametrize("name", ["reference.md", "names.md"])
def test_a_generated_page_is_current(generator, name):
    written = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert written.split("\n") == generator.PAGES[name]().split("\n"), "run `make docs`"


def test_a_docstring_becomes_markdown(generator):
    text = (
        "V* X V*, not `a*b`.\n\n    x = a*b\n\nArgs:\n    a, b: two\n        factors.\n    c: more."
        "\n\nReturns:\n    x.\n\nThe end."
    )
    assert generator.names.docstring(text) == (
        "V\\* X V\\*, not `a*b`.\n\n```text\nx = a*b\n```\n\nArgs:\n\n- `a`, `b`: two\n"
        "  factors.\n- `c`: more.\n\nReturns: x.\n\nThe end."
    )


def test_every_public_function_and_class_has_its_own_docstring(generator):
    """Judged from the source, where none is inherited or made up by a dataclass."""
    offenders = [
        f"{module}.{name}"
        for module, names in generator.names.public_names().items()
        for name, value in names.items()
        if inspect.isfunction(inspect.unwrap(value)) or inspect.isclass(value)
        if not generator.names.declaration(module, name).doc
    ]
    assert not offenders, f"no docstring: {', '.join(offenders)}"


@pytest.mark.parametrize("path", ["mor_core", "mor_core.report"])
def test_every_argument_of_a_public_function_is_documented(path):
    module, offenders = importlib.import_module(path), []
    for name in module.__all__:
        if inspect.isfunction(function := inspect.unwrap(getattr(module, name))):
            section = "".join(ARGS.findall(inspect.getdoc(function) or ""))
            documented = re.findall(r"\w+", " ".join(ARGUMENT.findall(section)))
            if wrong := set(inspect.signature(function).parameters) ^ set(documented):
                offenders.append(f"{name}({', '.join(sorted(wrong))})")
    assert not offenders, f"missing from Args, or not an argument: {', '.join(offenders)}"


@pytest.mark.parametrize("pattern", [EQUATION, YEAR], ids=["equation", "year"])
def test_every_method_gives_its_equation_and_a_dated_source(generator, pattern):
    offenders = [
        name
        for name, method in generator.plugins.built_in("methods").items()
        if not pattern.search(inspect.cleandoc(method.__doc__ or ""))
    ]
    assert not offenders, f"missing from the docstrings of: {', '.join(offenders)}"


def test_the_api_page_names_everything():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in mor.__all__ if not re.search(rf"`{name}\b", page)] == []
