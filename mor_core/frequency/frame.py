"""Changes of the frequency variable: the bilinear map, and a change of time unit."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from mor_core.base.arrays import Array, dense
from mor_core.base.errors import NotApplicableError
from mor_core.linalg.pencil import Pencil, SingularShiftError
from mor_core.systems import Samples, StateSpace

ROOT_TWO = math.sqrt(2)


@dataclasses.dataclass(frozen=True)
class Frame:
    """The working variable: s / scale, or (z - 1) / (z + 1) / scale if `dt` is given.

    The map keeps the state coordinates, both Gramians and the peak gain. `scale` is a power of
    four, so that scaling by it and by its root is exact.
    """

    dt: float | None = None
    scale: float = 1.0

    def frequency(self, frequencies: ArrayLike) -> Array:
        """Frequencies in rad/s as working frequencies. Nyquist goes to infinity."""
        w = np.asarray(frequencies, dtype=float)
        if self.dt:
            half = np.minimum(w * self.dt / 2, np.pi / 2)
            w = np.where(half < np.pi / 2 * (1 - 1e-12), np.tan(half), np.inf)
        return np.asarray(w / self.scale)

    def source_frequency(self, frequencies: ArrayLike) -> Array:
        """Working frequencies in rad/s: the inverse of `frequency`."""
        w = np.asarray(frequencies, dtype=float) * self.scale
        return np.asarray(2 * np.arctan(w) / self.dt if self.dt else w)

    def point(self, point: complex) -> complex:
        """A point of the user's s or z plane in the working plane."""
        if np.isinf(point):
            return complex(1 / self.scale if self.dt else np.inf)
        if self.dt:
            return complex(np.inf) if point == -1 else (point - 1) / (point + 1) / self.scale
        return complex(point) / self.scale

    def poles(self, poles: Array) -> Array:
        """Those that are finite in the working plane."""
        mapped = np.array([self.point(pole) for pole in poles], complex)
        return np.asarray(mapped[np.isfinite(mapped)])

    def source_points(self, points: Array) -> Array:
        """Points of the working plane in the user's s or z plane: the inverse of `point`."""
        finite = np.isfinite(points)
        s = np.where(finite, points, 0) * self.scale
        return np.where(finite, (1 + s) / (1 - s), -1) if self.dt else np.where(finite, s, points)

    def samples(self, samples: Samples) -> Samples:
        """The same values, at working frequencies."""
        if self == Frame():
            return samples
        return Samples(self.frequency(samples.frequencies), samples.values, ports=samples.ports)

    def forward(self, system: StateSpace) -> StateSpace:
        """The model in the working variable. Cached, so that its own facts are shared too."""
        if self == Frame():
            return system
        if self.dt and self.scale != 1:
            return Frame(None, self.scale).forward(Frame(self.dt).forward(system))
        if self.dt:
            return system.cached(self, lambda: _bilinear(system, 1.0, None))
        return system.cached(self, lambda: _stretch(system, 1 / self.scale))

    def backward(self, system: StateSpace) -> StateSpace:
        """A model in the working variable, back in the user's: the inverse of `forward`."""
        system = _stretch(system, self.scale) if self.scale != 1 else system
        return _bilinear(system, -1.0, self.dt) if self.dt else system


def natural_scale(frequencies: Array) -> float:
    """The power of four nearest to the geometric mean of the frequencies."""
    inner = frequencies[(frequencies > 0) & np.isfinite(frequencies)]
    return float(4.0 ** np.round(np.mean(np.log2(inner)) / 2)) if len(inner) else 1.0


def natural_frame(system: StateSpace | Samples) -> Frame:
    """The frame in which a system is continuous, with its dynamics around frequency 1.

    Its scale is the power of four nearest to the geometric mean of the poles' sizes, or of the two
    ends of the samples' span, after any bilinear map. A large sparse model is not scaled.

    Args:
        system: a `StateSpace` or `Samples`.
    """
    plain = Frame(system.dt)
    if isinstance(system, Samples):
        return Frame(system.dt, natural_scale(np.array(plain.samples(system).span)))
    if system.large:
        return plain
    return Frame(system.dt, natural_scale(np.abs(plain.forward(system).poles)))


def _stretch(system: StateSpace, factor: float) -> StateSpace:
    root = math.sqrt(factor)
    return system.replace(A=system.A * factor, B=system.B * root, C=system.C * root)


def _bilinear(system: StateSpace, sign: float, dt: float | None) -> StateSpace:
    """To continuous time for `sign` 1, and back for -1. A pencil with E stays a pencil."""
    if system.states == 0:
        return system.replace(dt=dt)
    E = system.pencil.at(np.inf)
    mass, A = E + sign * system.A, system.A - sign * E
    try:
        factors = Pencil(-mass).factor(0.0, keep=False)
    except SingularShiftError:
        raise NotApplicableError(
            f"The model has a pole at {'z = -1' if sign > 0 else 'z = infinity'}, which the "
            "bilinear map cannot carry. Use a method that splits off unstable poles, such as bt."
        ) from None
    out = factors.solve(system.C.T, transposed=True).T
    D = system.D - sign * out @ system.B
    if system.E is None and not system.large:
        A, B = factors.solve(dense(A)), ROOT_TWO * factors.solve(system.B)
        return system.replace(A=A, B=B, C=ROOT_TWO * out, D=D, dt=dt)
    # C (zE - A)^-1 B - D' = 2 C M^-1 E (s M - A')^-1 B, with M = E + sign A.
    C = ROOT_TWO * system.pencil.mass(out.T, transposed=True).T
    return system.replace(A=A, B=ROOT_TWO * system.B, C=C, D=D, E=mass, dt=dt)
