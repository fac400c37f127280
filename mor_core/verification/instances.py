"""Samples of a parametric system, for fitting it and for checking the fit."""

import functools
import math

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.frequency.frame import Frame
from mor_core.frequency.grids import pole_aware, within
from mor_core.frequency.objective import Objective
from mor_core.parametric import Chebyshev, ParametricSamples, ParametricSystem
from mor_core.rational.adaptive import AdaptiveSamples
from mor_core.runtime.context import report_progress
from mor_core.systems import Form, Samples, System

FRESH_POINTS = 6
"""Unseen points for validation, and again for the check, beside two for each parameter."""
PER_DECADE = 4
NEAR_NYQUIST = 1e4
"""The working frequency up to which a discrete function is sampled."""
SLOWEST, RESOLUTION = 1e-4, 1e-5
"""For a function: where sampling starts within the band, and its accuracy relative to the peak."""


def unseen_points(source: ParametricSystem, seed: int) -> Array:
    return Chebyshev.over(source.box).scattered(FRESH_POINTS + 2 * len(source.parameters), seed)


def sampled_at(
    source: ParametricSystem, points: Array, band: tuple[float, float]
) -> ParametricSamples:
    def sample(point: Array) -> Samples:
        return instance_samples(source.instance(point), band)

    responses = []
    for k, point in enumerate(points):
        report_progress("Sampling over the parameters", k / len(points))
        key = "response", band, point.tobytes()
        responses.append(source.cached(key, functools.partial(sample, point)))
    return ParametricSamples(list(source.parameters), points, responses)


def instance_samples(system: System, band: tuple[float, float]) -> Samples:
    """Samples of one instance that resolve it within the band."""
    if isinstance(system, Samples):
        return system.subset((system.frequencies >= band[0]) & (system.frequencies <= band[1]))
    frame = Frame(system.dt)
    if system.form is Form.FUNCTION and system.band and band[1] == math.inf:
        band = max(band[0], system.band[0]), system.band[1]
    low, high = frame.frequency(band).tolist()
    if system.form is Form.FUNCTION:
        w = _adaptive_grid(system, frame, low, min(high, NEAR_NYQUIST) if system.dt else high)
    elif system.large:
        slow, fast = frame.forward(system.state_space()).pencil.spectral_range()
        slow, fast = max(low, min(slow, high) / 10), min(fast, high)
        count = int(PER_DECADE * np.log10(fast / slow)) + 8
        w = within(np.geomspace(slow, fast, count), (low, high))
    else:
        w = pole_aware(frame.forward(system.state_space().standard()).poles, (low, high))
    w = frame.source_frequency(w)
    values = system.response(w)
    if system.large:
        system.state_space().pencil.release()
    finite = np.isfinite(values).all(axis=(1, 2))
    return Samples(w[finite], values[finite], system.dt, ports=system.ports)


def _adaptive_grid(system: System, frame: Frame, low: float, high: float) -> Array:
    if high == math.inf:
        raise InputError(
            "A parametric function needs a finite band. Give one, as in band=(0, 1e3)."
        )
    guide = AdaptiveSamples(
        lambda w: system.response(frame.source_frequency(w)),
        (low, high),
        SLOWEST * high,
        Objective(),
    )
    guide.resolve(RESOLUTION * guide.peak)
    return guide.grid()
