"""The manual's code runs, its links lead somewhere, and its references are current and complete."""

import ast
import importlib
import inspect
import re
import runpy
import shutil
from types import SimpleNamespace

import pytest

import mor_core as mor
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
DRIFT = 0.25
"""A local optimum, and the order found, can differ from one machine to the next."""
ARGS = re.compile(r"^Args:\n((?: {4}.*\n?)+)", re.MULTILINE)
ARGUMENT = re.compile(r"^ {4}([\w*, ]+): \S", re.MULTILINE)
EQUATION = re.compile(r"\n\n {4,}\S")
YEAR = re.compile(r"\b(?:18|19|20)\d\d\b")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs_and_prints_what_it_shows(page, generator, folder, monkeypatch):
    if "ngspice -b" in page.read_text() and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.setenv("MPLBACKEND", "agg")
    for match, printed in generator.tutorials.run(page.read_text()):
        if match[3] is not None:
            (words, numbers), (shown, figures) = map(words_and_numbers, (printed, match[3]))
            assert words == shown, "run `make docs`"
            assert numbers == pytest.approx(figures, rel=DRIFT, abs=1e-3), "run `make docs`"


def words_and_numbers(text):
    text = re.sub(r"(?m)^time .*", "", text)
    return NUMBER.sub("", text).split(), [float(x) for x in NUMBER.findall(text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+)[#)]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [p.name for p in PAGES[1:] if p.relative_to(ROOT).as_posix() not in readme] == []


@pytest.fixture(scope="module")
def generator():
    """The names of `docs/generate.py`, run with its folder on the path as a script has it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs")
        return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "generate.py")))


def test_the_plugin_reference_is_current(generator):
    written = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert written.split("\n") == generator.plugins.page().split("\n"), "run `make docs`"


def test_the_bibliography_has_a_source_for_every_method(generator):
    entries = re.findall(
        r"^- (\w+).*?\((\d{4})\)", (ROOT / "docs/bibliography.md").read_text(), re.M
    )
    texts = {name: x.__doc__ for name, x in generator.plugins.built_in("methods").items()}
    assert [
        n for n, text in texts.items() if not any(a in text and y in text for a, y in entries)
    ] == []


def test_a_docstring_becomes_markdown(generator):
    text = (
        "V* X V*, not `a*b`.\n\n    x = a*b\n\nArgs:\n    a, b: two\n        factors.\n    c: more."
        "\n\nReturns:\n    x.\n\nThe end."
    )
    assert generator.plugins.docstring(text) == (
        "V\\* X V\\*, not `a*b`.\n\n```text\nx = a*b\n```\n\nArgs:\n\n- `a`, `b`: two\n"
        "  factors.\n- `c`: more.\n\nReturns: x.\n\nThe end."
    )


@pytest.mark.parametrize("path", re.findall(r"::: (\S+)", (ROOT / "docs/names.md").read_text()))
def test_every_public_function_and_class_has_its_own_docstring(path):
    """Judged from the source, where none is inherited or made up by a dataclass."""
    module = importlib.import_module(path)
    values = {name: inspect.unwrap(getattr(module, name)) for name in module.__all__}
    offenders = [
        name
        for name, value in values.items()
        if (inspect.isfunction(value) or inspect.isclass(value)) and value.__module__[:4] == "mor_"
        if not ast.get_docstring(ast.parse(inspect.getsource(value)).body[0])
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
