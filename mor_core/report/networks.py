"""The views that the report adds for network data: each entry, and the steps through it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mor_core.analysis import step_response
from mor_core.analysis.network import delays
from mor_core.base.arrays import TINY
from mor_core.base.errors import NotApplicableError
from mor_core.pipeline import Result
from mor_core.report.plots import BOUND, FULL, REDUCED, frequency_axis, titled_axes
from mor_core.report.subject import subject_of
from mor_core.systems import Samples

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ENTRIES, MOST_PATHS = 16, 4
THROUGH = 0.3
"""A path is a through path if its mean gain is above this share of the strongest one's."""
STEP_POINTS, DELAYS_SHOWN, PERIODS_SHOWN = 1500, 3, 10
DECIBELS_SHOWN = 120


def network_plots(result: Result) -> list[Callable[[Result, Axes], object]]:
    """None for other data. With many ports, the entries with the largest errors."""
    if not (worst := _entries(result)[:MOST_ENTRIES]):
        return []
    return [*(functools.partial(_plot_entry, entry) for entry in sorted(worst)), _plot_through]


def network_caption(result: Result) -> str | None:
    if (count := len(_entries(result))) <= MOST_ENTRIES:
        return None
    return f"Of the {count} distinct entries, these are the {MOST_ENTRIES} with the largest errors."


def _entries(result: Result) -> list[tuple[int, int]]:
    """The distinct ones, the worst first."""
    subject = subject_of(result)
    if not (isinstance(subject.source, Samples) and subject.source.ports and len(subject.full)):
        return []
    errors = np.abs(subject.full - subject.reduced).max(axis=0)
    entries = [(i, j) for i, j in np.ndindex(errors.shape) if j <= i or not result.reciprocal]
    return sorted(entries, key=lambda entry: -errors[entry])


def _name(result: Result, i: int, j: int) -> str:
    kind = result.request.system.ports.kind
    comma = "," if max(result.model.shape) > 9 else ""
    return f"{kind}{i + 1}{comma}{j + 1}"


def _plot_entry(entry: tuple[int, int], result: Result, ax: Axes) -> None:
    subject = subject_of(result)
    data, model = (G[:, entry[0], entry[1]] for G in (subject.full, subject.reduced))
    x = frequency_axis(titled_axes(ax, _name(result, *entry), ylabel="dB"), subject)
    for values, color, width, label in (
        (data, FULL, 2.5, "data"),
        (model, REDUCED, 1.1, "model"),
        (data - model, BOUND, 0.7, "error"),
    ):
        ax.plot(x, 20 * np.log10(np.abs(values) + TINY), color=color, lw=width, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, high - DECIBELS_SHOWN), high)
    ax.legend(fontsize="small")


def _plot_through(result: Result, ax: Axes) -> None:
    subject = subject_of(result)
    strengths = np.tril(np.abs(subject.full).mean(axis=0), -1)
    if not (strengths.any() and result.stable and isinstance(subject.source, Samples)):
        raise NotApplicableError("There is no through path.")
    paths = np.argwhere(strengths > THROUGH * strengths.max()).tolist()
    paths = sorted(paths, key=lambda path: -strengths[tuple(path)])[:MOST_PATHS]
    period = 2 * np.pi / subject.frequencies[-1]
    end = DELAYS_SHOWN * delays(subject.source).max() + PERIODS_SHOWN * period
    times = np.linspace(0, end, STEP_POINTS)
    steps = step_response(subject.model, times)[1]
    titled_axes(ax, "Step response of the through paths", xlabel="time (s)")
    for i, j in paths:
        ax.plot(times, steps[:, i, j], lw=1.1, label=_name(result, i, j))
    ax.legend(fontsize="small")
