"""The self-contained HTML report, and a result's view in a notebook."""

import base64
import dataclasses
import io
import os
import platform
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from mor_core.base import __version__
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import share
from mor_core.io.safety import atomic
from mor_core.pipeline import Comparison, Result
from mor_core.report import plots
from mor_core.report.networks import network_plots
from mor_core.report.subject import subject_of

COMPARED = 6
"""How many methods' errors are drawn together."""
_PLOTS = (
    plots.plot_response,
    plots.plot_error,
    plots.plot_phase,
    plots.plot_hankel_values,
    plots.plot_poles,
    plots.plot_step,
    plots.plot_passivity,
)
_KINDS = {
    "exact": "measured exactly",
    "estimated": "estimated by sampling",
    "samples": "on the samples",
}


def write_report(
    outcome: Result | Comparison, path: str | os.PathLike[str], title: str = "Reduced model"
) -> None:
    """Write one page, which needs no other file, for a result or a comparison.

    Args:
        outcome: what `reduce` or `compare` returned.
        path: the HTML file. It appears whole or not at all.
        title: the page's heading.
    """
    comparison = outcome if isinstance(outcome, Comparison) else None
    result = outcome.results[0] if isinstance(outcome, Comparison) else outcome
    draws: list[Any] = list(_PLOTS)
    if entries := network_plots(result):
        draws = [plots.plot_error, plots.plot_passivity, *entries, plots.plot_poles]
        draws += [plots.plot_response, plots.plot_phase, plots.plot_step] * (len(entries) == 2)
    figures = list(_figures(result, draws))
    if comparison:

        def overlay(_: Result, ax: Any) -> None:
            for other in comparison.results[:COMPARED]:
                plots.plot_error(other, ax, label=other.method)
            ax.set_title("Errors of the best methods")

        figures = [*_figures(result, [overlay]), *figures]
    page = _render(
        "page.html",
        title=title,
        result=result,
        verdict=verdict(result),
        comparison=comparison,
        notices=list(dict.fromkeys([*outcome.notices, *result.notices])),
        where=subject_of(result).where,
        figures=figures,
        settings=_settings(result),
        versions=_versions(),
    )
    with atomic(Path(path)) as scratch:
        scratch.write_text(page, encoding="utf-8")


def notebook_view(result: Result) -> str:
    figures = list(_figures(result, _PLOTS[:2])) if result.error is not None else []
    return _render("notebook.html", result=result, verdict=verdict(result), figures=figures)


def verdict(result: Result) -> str:
    """The outcome in a sentence or two."""
    states = f"{result.order} state{'s' * (result.order != 1)}"
    if result.error_kind is None or result.relative_error is None:
        return f"A model of {states} from {result.method}. It was not verified."
    nature = (
        "An unstable"
        if not result.stable
        else "A stable, passive"
        if result.passive
        else "A stable"
    )
    text = (
        f"{nature} model of {states} from {result.method}, with an error of "
        f"{share(result.relative_error)} of the peak gain, {_KINDS[result.error_kind]}."
    )
    if result.lower_bound and result.error and result.stable:
        room = 100 * (1 - result.lower_bound / result.error)
        text += f" No stable model of this order has an error more than {room + 0.05:.1f}% lower."
    return text


def _figures(result: Result, draws: Any) -> Iterator[tuple[str, str]]:
    """The title and the data address of each plot that applies."""
    from matplotlib.figure import Figure

    draw: Callable[[Result, Any], object]
    for draw in draws:
        figure, buffer = Figure(figsize=(5.6, 3.4), layout="constrained"), io.BytesIO()
        ax = figure.subplots()
        try:
            draw(result, ax)
        except NotApplicableError:
            continue
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        yield (
            ax.get_title(),
            "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(),
        )


def _settings(result: Result) -> list[tuple[str, str]]:
    settings = result.request.settings
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    values |= {"method": result.method, "solver": result.solver, "positivity": result.positivity}
    values |= values.pop("options")
    if values["channel"]:
        values["channel"] = ",".join(str(index + 1) for index in values["channel"])
    shown = [(k, str(v)) for k, v in values.items() if v is not None and v is not False]
    return [("input", repr(result.request.system)), *shown]


def _versions() -> list[tuple[str, str]]:
    libraries = [
        (name, metadata.version(name)) for name in ("numpy", "scipy", "cvxopt", "scs", "picos")
    ]
    return [("morkit", __version__), ("Python", platform.python_version()), *libraries]


def _render(template: str, **values: Any) -> str:
    import jinja2

    loader = jinja2.PackageLoader("mor_core.report")
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(values)
