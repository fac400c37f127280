"""Each function draws one view of a result on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mor_core.analysis import decompose, step_response, violations
from mor_core.analysis.passivity import natural_passivity
from mor_core.base.arrays import Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import collect_notices
from mor_core.frequency.frame import Frame
from mor_core.frequency.grids import pole_aware
from mor_core.linalg.boundary import stability_margins
from mor_core.pipeline import Result
from mor_core.report.subject import Subject, subject_of
from mor_core.systems import Samples, SecondOrder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FULL, REDUCED, BOUND = "#8b949e", "#0b62c4", "#c2410c"
MOST_CURVES = 4
STEP_POINTS = 1500


def plot_response(result: Result, ax: Axes | None = None) -> Axes:
    """The magnitude of both models; with several channels, up to four leading singular values.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    title = "Singular values"
    if subject.model.shape == (1, 1):
        title = "Magnitude" + _channel_name(subject, 0, 0)
    ax = titled_axes(ax, title, yscale="log")
    full, reduced = (
        np.linalg.svd(np.nan_to_num(G), compute_uv=False)[:, :MOST_CURVES]
        for G in (subject.full, subject.reduced)
    )
    return _both(ax, subject, frequency_axis(ax, subject), full, reduced)


def plot_phase(result: Result, ax: Axes | None = None) -> Axes:
    """The unwrapped phase of both models in degrees, in the channel with the highest peak.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    i, j = _strongest_channel(subject)
    ax = titled_axes(ax, "Phase" + _channel_name(subject, i, j), ylabel="degrees")
    full, reduced = (
        np.degrees(np.unwrap(np.angle(G[:, i, j]))) for G in (subject.full, subject.reduced)
    )
    reduced -= 360 * np.round((reduced - full) / 360)  # A notch may turn them opposite ways.
    return _both(ax, subject, frequency_axis(ax, subject), full, reduced)


def plot_error(result: Result, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The gain of the error on a grid, weighted if the reduction was, against the lower bound.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.
        label: the curve's name, to make it one of several. Only the first curve on the axes
            draws its lower bound.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    ax = titled_axes(ax, "Weighted error" if subject.objective.weights else "Error", yscale="log")
    first = not ax.lines
    ax.plot(
        frequency_axis(ax, subject),
        subject.errors,
        color=None if label else REDUCED,
        lw=1.2,
        label=label or "error",
    )
    if result.lower_bound and first:
        ax.axhline(result.lower_bound, color=BOUND, ls="--", lw=1, label="proved lower bound")
    if first and (top := float(np.nanmax(subject.errors))) and np.isfinite(top):
        low = min(max(float(np.nanmin(subject.errors)), top / 1e3), result.lower_bound or top)
        ax.set_ylim(min(low / 1.5, top / 10), top * (8 if label else 2))
    ax.legend(fontsize="small")
    return ax


def plot_hankel_values(result: Result, ax: Axes | None = None) -> Axes:
    """The leading Hankel singular values of the stable part, with those within the order marked.

    Args:
        result: what `reduce` returned. It is refused if the source's Gramians are not known, as
            for a parametric one.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    values = subject.hankel_values[subject.hankel_values > 0]
    if not len(values):
        raise NotApplicableError(
            "Hankel singular values need a model's Gramians, and these are not known."
        )
    title = "Hankel singular values"
    if not subject.objective.plain:
        title += ", without band or weights"
    ax = titled_axes(ax, title, yscale="log", xlabel="index")
    with collect_notices():
        kept = decompose(subject.model).stable.states
    values = values[: max(3 * kept, 30)]
    index = np.arange(1, len(values) + 1)
    ax.plot(index[:kept], values[:kept], "o", ms=3.5, color=REDUCED, label="within the order")
    ax.plot(index[kept:], values[kept:], "o", ms=3.5, color=FULL, label="beyond it")
    ax.legend(fontsize="small")
    return ax


def plot_poles(result: Result, ax: Axes | None = None) -> Axes:
    """The poles as natural frequency against damping ratio, over many decades at once.

    Poles at 0 are left out. The source's are drawn if it has matrices and is not large and sparse.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    unit, factor = _frequency_unit(subject)
    ax = titled_axes(
        ax, "Poles", xscale="log", xlabel=f"natural frequency ({unit})", ylabel="damping ratio"
    )
    ax.tick_params(axis="x", which="minor", labelrotation=45, labelsize="small")
    models = [(subject.source.state_space(), "o", FULL, "full")] if subject.known_in_full else []
    least = 1.0
    for model, marker, color, label in [*models, (subject.model, "x", REDUCED, "reduced")]:
        poles = model.poles[(model.poles != 0) & (model.poles.imag >= 0)]
        poles = np.log(poles) / model.dt if model.dt else poles
        damping = -poles[poles != 0].real / np.abs(poles[poles != 0])
        ax.plot(
            factor * np.abs(poles[poles != 0]),
            damping,
            marker,
            ms=5,
            mfc="none",
            color=color,
            label=label,
        )
        least = min(least, damping.min(initial=1.0))
    if least > 0:
        ax.set_yscale("log")
    else:
        ax.axhline(0, color=BOUND, lw=1)
    ax.legend(fontsize="small")
    return ax


def plot_step(result: Result, ax: Axes | None = None) -> Axes:
    """The step response of the strongest channel over seconds, without any polynomial part.

    The source's is drawn if it has matrices and is not large and sparse.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    i, j = _strongest_channel(subject)
    ax = titled_axes(ax, "Step response" + _channel_name(subject, i, j), xlabel="time (s)")
    with collect_notices():
        systems = [subject.source] * subject.known_in_full + [subject.model]
        *full, reduced = ((p.stable + p.unstable).select(i, j) for p in map(decompose, systems))
    times = step_response(reduced)[0]
    if not subject.model.dt:
        # Long enough to settle, but not so long that the strongest resonance blurs.
        strongest = subject.frequencies[np.argmax(np.nan_to_num(np.abs(subject.full[:, i, j])))]
        growing = stability_margins(subject.model.poles, None).min(initial=0) < 0
        times = np.linspace(
            0, times[-1] if growing else min(times[-1], 200 / strongest), STEP_POINTS
        )
    for system in full:
        ax.plot(times, step_response(system, times)[1][:, 0, 0], color=FULL, lw=2.5, label="full")
    ax.plot(
        times, step_response(reduced, times)[1][:, 0, 0], color=REDUCED, lw=1.1, label="reduced"
    )
    ax.legend(fontsize="small")
    return ax


def plot_passivity(result: Result, ax: Axes | None = None) -> Axes:
    """The largest gain of a scattering model, else the least eigenvalue of the Hermitian part.

    A sense of passivity that the reduction asked for takes precedence. The curves are on a grid;
    `check_passivity` is the exact test.

    Args:
        result: what `reduce` returned. A parametric one is shown near the middle of its box.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.
    """
    subject = subject_of(result)
    model, kind = subject.model, result.request.passivity or natural_passivity(subject.model)
    if kind == "positive-real" and model.inputs != model.outputs:
        raise NotApplicableError(
            "Passivity has no meaning with unequal numbers of inputs and outputs."
        )
    bounded = kind == "bounded-real"
    ax = titled_axes(ax, "Passivity: largest gain" if bounded else "Passivity: least real part")
    frame = Frame(model.dt)
    with collect_notices():
        w = frame.source_frequency(pole_aware(frame.forward(decompose(model).stable).poles)[1:-1])
    w = np.union1d(w, subject.frequencies)
    unit = frequency_axis(ax, subject)[0] / subject.frequencies[0]
    ax.set_xscale("log")
    for x, G, color, width, label in (
        (subject.frequencies, subject.full, FULL, 2.5, _source_name(subject)),
        (w, model.response(w), REDUCED, 1.1, "reduced"),
    ):
        excess = violations(np.nan_to_num(G), kind)
        ax.plot(unit * x, 1 + excess if bounded else -excess, color=color, lw=width, label=label)
    ax.axhline(float(bounded), color=BOUND, ls="--", lw=1, label="limit")
    ax.legend(fontsize="small")
    return ax


def titled_axes(ax: Axes | None, title: str, **properties: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=title, **properties)
    ax.grid(visible=True, alpha=0.25)
    return ax


def frequency_axis(ax: Axes, subject: Subject) -> Array:
    """Logarithmic, unless the band is narrow or evenly sampled."""
    w, (unit, factor) = subject.frequencies, _frequency_unit(subject)
    even = isinstance(subject.source, Samples) and np.median(w) > 0.3 * w[-1]
    ax.set_xscale("linear" if even or w[-1] < 10 * w[0] else "log")
    ax.set_xlabel(f"frequency ({unit})")
    return factor * w


def _frequency_unit(subject: Subject) -> tuple[str, float]:
    """Hertz for networks and structures, else rad/s; and the factor from rad/s."""
    if subject.model.ports or isinstance(subject.source, SecondOrder):
        return "Hz", 1 / (2 * np.pi)
    return "rad/s", 1.0


def _both(ax: Axes, subject: Subject, x: Array, full: Array, reduced: Array) -> Axes:
    ax.plot(x, full, color=FULL, lw=2.5)[0].set_label(_source_name(subject))
    ax.plot(x, reduced, color=REDUCED, lw=1.1)[0].set_label("reduced")
    ax.legend(fontsize="small")
    return ax


def _source_name(subject: Subject) -> str:
    return "data" if isinstance(subject.source, Samples) else "full"


def _strongest_channel(subject: Subject) -> tuple[int, int]:
    i, j = np.unravel_index(
        np.argmax(np.nan_to_num(np.abs(subject.full)).max(axis=0)), subject.model.shape
    )
    return int(i), int(j)


def _channel_name(subject: Subject, i: int, j: int) -> str:
    inputs, outputs = subject.source.input_names, subject.source.output_names
    if subject.model.shape == (1, 1) and not (inputs or outputs):
        return ""
    into = inputs[j] if inputs else f"input {j + 1}"
    out_of = outputs[i] if outputs else f"output {i + 1}"
    return f", {into} to {out_of}".replace("$", r"\$")
