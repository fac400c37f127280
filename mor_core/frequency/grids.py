"""Frequency grids. All work in continuous time, on frequencies from 0 to infinity."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.base.options import Plugin, option, unknown
from mor_core.frequency.frame import Frame

RESONANCE_OFFSETS = np.array([-3.0, -1.3, -0.5, 0.0, 0.5, 1.3, 3.0])
"""Where a resonance is sampled, in half-widths from its centre."""
POINTS_PER_DECADE = 12
MARGIN = 30.0
"""How far a grid reaches beyond the slowest and the fastest pole."""


@dataclasses.dataclass(frozen=True)
class GridRequest:
    """What a grid may know about the response, in working frequencies."""

    poles: Array
    gain: Callable[[Array], Array]
    band: tuple[float, float] = (0.0, np.inf)
    frame: Frame = Frame()  # noqa: RUF009 - frozen


class FrequencyGrid(Plugin, ABC):
    """A rule for choosing the frequencies at which a fit is imposed."""

    def frequencies(self, request: GridRequest) -> Array:
        """Sorted working frequencies within the band."""
        return within(self.propose(request), request.band)

    @abstractmethod
    def propose(self, request: GridRequest) -> Array:
        """Working frequencies in any order, which `frequencies` sorts and cuts to the band."""

    @staticmethod
    def from_text(text: str) -> FrequencyGrid:
        """`NAME`, `NAME:POINTS`, `uniform:POINTS:PREWARP`, or frequencies separated by commas."""
        if text[:1].isdigit():
            return GivenGrid().configure(values=text)
        name, *values = text.split(":")
        if name not in GRIDS:
            raise unknown("grid", name, GRIDS)
        grid = GRIDS[name]()
        if len(values) > len(grid.options()):
            raise InputError(f"The grid {text!r} has too many parts. Write {name}:POINTS.")
        return grid.configure(**{o.name: value for o, value in zip(grid.options(), values)})


class UniformGrid(FrequencyGrid):
    """Evenly spaced on the unit circle, w = prewarp tan(angle / 2)."""

    name: ClassVar[str] = "uniform"
    points: int = option(600, "Number of frequencies.", minimum=2)
    prewarp: float | None = option(None, "The frequency, in rad/s, of the middle point.", above=0)

    def propose(self, request: GridRequest) -> Array:
        frame = request.frame
        default = 1 / frame.scale if frame.dt else 1.0
        middle = default if self.prewarp is None else float(frame.frequency(self.prewarp))
        first, last = np.arctan(np.array(request.band) / middle)
        half = np.linspace(first, last, self.points)
        return np.where(half < np.pi / 2, middle * np.tan(half), np.inf)


class LogarithmicGrid(FrequencyGrid):
    """Evenly spaced in log w, over the band or a little past the poles."""

    name: ClassVar[str] = "logarithmic"
    points: int = option(600, "Number of frequencies.", minimum=2)

    def propose(self, request: GridRequest) -> Array:
        return np.geomspace(*dynamic_range(request.poles, request.band), self.points)


class PoleAwareGrid(FrequencyGrid):
    """A coarse logarithmic spread, and points across every resonance."""

    name: ClassVar[str] = "pole-aware"

    def propose(self, request: GridRequest) -> Array:
        return pole_aware(request.poles, request.band)


class RandomisedGrid(FrequencyGrid):
    """Drawn at random, more densely where the gain peaks."""

    name: ClassVar[str] = "randomised"
    points: int = option(600, "Number of frequencies.", minimum=2)
    seed: int = option(0, "Seed of the random numbers.", minimum=0)

    def propose(self, request: GridRequest) -> Array:
        nodes = pole_aware(request.poles, request.band)
        nodes = nodes[np.isfinite(nodes)]
        gain = request.gain(nodes)
        density = np.cumsum(1 + 3 * gain / (gain.max() or 1.0))
        draws = np.random.default_rng(self.seed).uniform(density[0], density[-1], self.points)
        return np.asarray(np.interp(draws, density, nodes))


class AdaptiveGrid(FrequencyGrid):
    """Bisected wherever the gain departs from a straight line between neighbours."""

    name: ClassVar[str] = "adaptive"
    points: int = option(1500, "Most frequencies.", minimum=8)
    tolerance: float = option(0.01, "Allowed departure, relative to the local gain.", above=0)

    def propose(self, request: GridRequest) -> Array:
        w = np.geomspace(*dynamic_range(request.poles, request.band), self.points // 4)
        gain = request.gain(w)
        unsettled = np.ones(len(w) - 1, dtype=bool)
        while len(cells := np.flatnonzero(unsettled)[: self.points - len(w)]):
            middles = np.sqrt(w[cells] * w[cells + 1])
            found = request.gain(middles)
            bent = np.abs(found - (gain[cells] + gain[cells + 1]) / 2) > self.tolerance * found
            unsettled[cells] = bent
            w, gain = np.insert(w, cells + 1, middles), np.insert(gain, cells + 1, found)
            unsettled = np.insert(unsettled, cells + 1, bent)
        return w


class GivenGrid(FrequencyGrid):
    """The user's own frequencies."""

    name: ClassVar[str] = "given"
    values: tuple[float, ...] = option((), "Frequencies in rad/s.", minimum=0)

    def frequencies(self, request: GridRequest) -> Array:
        w = np.unique(self.propose(request))
        return np.asarray(w[(w >= request.band[0]) & (w <= request.band[1])])

    def propose(self, request: GridRequest) -> Array:
        return request.frame.frequency(self.values)


GRIDS: dict[str, type[FrequencyGrid]] = {
    "uniform": UniformGrid,
    "logarithmic": LogarithmicGrid,
    "pole-aware": PoleAwareGrid,
    "randomised": RandomisedGrid,
    "adaptive": AdaptiveGrid,
}


def within(frequencies: Array, band: tuple[float, float]) -> Array:
    """The frequencies inside the band and its two edges, sorted, without near repeats."""
    low, high = band
    w = np.unique(
        frequencies[(frequencies > low * (1 + 1e-13)) & (frequencies < high * (1 - 1e-13))]
    )
    return np.concatenate([[low], w[np.diff(w, prepend=0) > 1e-13 * w], [high]])


def at_least(grid: Array, count: int) -> Array:
    """The grid with its intervals halved until it has `count` frequencies."""
    while len(grid) < count:
        grid = np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
    return grid


def dynamic_range(poles: Array, band: tuple[float, float] = (0.0, np.inf)) -> tuple[float, float]:
    """The finite, positive part of the band outside which the response is all but flat."""
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = band
    top = high if np.isfinite(high) else MARGIN * max(sizes.max(), low)
    return low or float(min(sizes.min(), top) / MARGIN), float(top)


def resonances(poles: Array, offsets: Array = RESONANCE_OFFSETS) -> Array:
    """Frequencies across the peak of each complex pole."""
    upper = poles[poles.imag > 0.5 * np.abs(poles.real)]
    w = np.abs(upper.imag[:, None] + upper.real[:, None] * offsets).ravel()
    # Resonances of about one width that overlap share their points.
    widths = 2 ** np.floor(np.log2(np.abs(upper.real) + 1e-12 * upper.imag)).repeat(len(offsets))
    return np.asarray(w[np.unique(widths + 1j * np.round(w / (widths / 3)), return_index=True)[1]])


def pole_aware(poles: Array, band: tuple[float, float] = (0.0, np.inf)) -> Array:
    """A grid on which no feature of a response with these poles goes unseen."""
    low, high = dynamic_range(poles, band)
    spread = np.geomspace(low, high, int(POINTS_PER_DECADE * np.log10(high / low)) + 16)
    return within(np.concatenate([spread, resonances(poles)]), band)
