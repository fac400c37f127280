"""The self-contained HTML report, and a result's view in a notebook."""

import base64
import dataclasses
import io
import math
import os
import platform
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from mor_core.base import __version__
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.base.notices import share
from mor_core.base.text import counted, listed
from mor_core.io.safety import atomic
from mor_core.parametric import ParametricSystem
from mor_core.pipeline import Comparison, Result
from mor_core.pipeline.result import GIVEN
from mor_core.report import plots
from mor_core.report.networks import network_caption, network_plots
from mor_core.report.subject import subject_of
from mor_core.systems import Samples, SecondOrder
from mor_core.systems.damping import damping_text

COMPARED = 6
"""How many methods' errors are drawn together."""
SHOWN_NAMES = 12
_PLOTS = (
    plots.plot_response,
    plots.plot_error,
    plots.plot_phase,
    plots.plot_hankel_values,
    plots.plot_poles,
    plots.plot_step,
    plots.plot_passivity,
)
_DOCTYPE = b"<!doctype html>"
_OF_NETWORKS = ("reciprocal", "delays", "dc", "tail")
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
    check_report_name(Path(path))
    comparison = outcome if isinstance(outcome, Comparison) else None
    if comparison and not comparison.results:
        raise InputError(
            "No method gave a model, so there is nothing to plot. Print the comparison."
        )
    result = outcome.results[0] if isinstance(outcome, Comparison) else outcome
    draws: list[Any] = list(_PLOTS)
    if entries := network_plots(result):
        draws = [plots.plot_error, plots.plot_passivity, *entries, plots.plot_poles]
        if result.model.shape == (1, 1):
            draws += [plots.plot_response, plots.plot_phase, plots.plot_step]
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
        caption=network_caption(result),
        figures=figures,
        settings=_settings(result),
        versions=_versions(),
    )
    with atomic(Path(path)) as scratch:
        scratch.write_text(page, encoding="utf-8")


def check_report_name(path: Path) -> None:
    """A report may replace a page, but no other file, such as a model given by mistake."""
    if path.suffix.lower() in (".html", ".htm") or not path.is_file():
        return
    with path.open("rb") as stream:
        start = stream.read(len(_DOCTYPE))
    if start and start != _DOCTYPE:
        raise InputError(f"The report would overwrite {path}, which is no page. Name it NAME.html.")


def notebook_view(result: Result) -> str:
    figures = list(_figures(result, _PLOTS[:2])) if result.error is not None else []
    return _render("notebook.html", result=result, verdict=verdict(result), figures=figures)


def verdict(result: Result) -> str:
    """The outcome in a sentence or two."""
    states = counted(result.order, "state")
    if result.error_kind is None or result.relative_error is None:
        return f"A model of {states} from {result.method}. It was not verified."
    nature = "A stable, passive" if result.passive else "A stable"
    text = f"{nature if result.stable else 'An unstable'} model of {states}"
    if result.method != GIVEN:
        text += f" from {result.method}"
    if result.relative_error == math.inf:
        return f"{text}. Its error is infinite, and the notes say why."
    scope = " in the band" if result.request.settings.band is not None else ""
    gain = "weighted gain" if result.request.objective.weights else "gain"
    text += (
        f", with an error of {share(result.relative_error)} of the peak {gain}{scope}, "
        f"{_KINDS[result.error_kind]}."
    )
    if result.lower_bound and result.error and result.stable:
        least = math.floor(1000 * result.lower_bound / result.error) / 10
        if least:
            text += f" Any stable model of this order has at least {least:g}% of that error."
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
    source = result.request.system
    values |= {
        "inputs": listed(source.input_names or (), SHOWN_NAMES) or None,
        "outputs": listed(source.output_names or (), SHOWN_NAMES) or None,
        "damping": damping_text(source.law) if isinstance(source, SecondOrder) else None,
    }
    if isinstance(source, ParametricSystem):
        ranges = zip(source.parameters, source.box)
        values["params"] = ", ".join(f"{name}={low:g}:{high:g}" for name, (low, high) in ranges)
    if not isinstance(source, Samples):
        values |= dict.fromkeys(_OF_NETWORKS)
    shown = [(k, str(v)) for k, v in values.items() if v is not None and v is not False]
    return [("input", repr(source)), *shown]


def _versions() -> list[tuple[str, str]]:
    libraries = [
        (name, metadata.version(name)) for name in ("numpy", "scipy", "cvxopt", "scs", "picos")
    ]
    return [("morkit", __version__), ("Python", platform.python_version()), *libraries]


def _render(template: str, **values: Any) -> str:
    import jinja2

    loader = jinja2.PackageLoader("mor_core.report")
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(values)
