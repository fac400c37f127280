"""Write the reference from the registry, and the README's figure. Run by `make docs`."""

import inspect
from pathlib import Path

import mor_core as mor

DOCS = Path(__file__).parent
SECTIONS = {
    "methods": "Methods",
    "positivity": "Positivity constraints",
    "solvers": "Conic solvers",
    "equation_solvers": "Equation solvers",
    "sparse_solvers": "Sparse solvers",
}
INTRODUCTION = """# Plugin reference

`make docs` writes this page from the registry. `mor reduce --method NAME --help` adds each
method's equations and source. Set a method's option with `--set NAME=VALUE`, and another plugin's
with its [prefix](settings.md#options)."""


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |" for line in lines
    )


def declared(method):
    facts = method.capabilities
    takes = [kind.name.lower() for kind in facts.takes]
    return [", ".join(words) for words in (takes, facts.accepts.words, facts.promises.words)]


def reference():
    parts = [INTRODUCTION]
    for kind, title in SECTIONS.items():
        plugins = {
            name: plugin
            for name, plugin in sorted(mor.installed_plugins().classes(kind).items())
            if plugin.__module__.startswith(("mor_core.", "mor_plugins.", "mor_solvers."))
        }
        extra = ["Takes", "Honours", "Always"] if kind == "methods" else []
        rows, options = [], {}
        for name, plugin in plugins.items():
            summary = inspect.getdoc(plugin).split("\n")[0]
            rows.append([f"`{name}`", summary, *(declared(plugin) if extra else [])])
            for option in plugin.options():
                default = "" if option.default in (None, ()) else f"`{option.default}`"
                options.setdefault((f"`{option.name}`", default, option.help), []).append(name)
        parts += [f"## {title}", table(["Name", "What it is", *extra], rows)]
        if options:
            rows = [[*option, ", ".join(names)] for option, names in sorted(options.items())]
            parts.append(table(["Option", "Default", "Meaning", "Of"], rows))
    return "\n\n".join(parts) + "\n"


def draw_figure():
    from matplotlib.figure import Figure

    from mor_core.report import plot_error, plot_response

    system = mor.load("example:fom")
    best, balanced = (mor.reduce(system, 12, method=method) for method in ("hinf", "bt"))
    figure = Figure((10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_response(best, left)
    plot_error(best, right, label="hinf")
    plot_error(balanced.replace(lower_bound=None), right, label="bt")
    right.set_ylim(best.error / 8, balanced.error * 3)
    figure.savefig(DOCS / "images" / "fom.png", dpi=90)


if __name__ == "__main__":
    (DOCS / "reference.md").write_text(reference())
    draw_figure()
