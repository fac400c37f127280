"""A frequency response known only at some frequencies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError, NotApplicableError
from mor_core.systems.base import Form, System
from mor_core.systems.signals import Ports

NYQUIST_SLACK = 1e-9
WHITE = 0.35


class Samples(System):
    """`values[k]` is the response at `frequencies[k]`, in rad/s.

    `values` has the shape (frequencies, outputs, inputs), or one axis for a single channel.
    Frequencies may be unsorted, repeated or negative; they are stored sorted, with negative ones
    mirrored. `response` interpolates linearly and holds the end values, which is meant for
    weights: errors against samples are taken at the samples only.
    """

    form = Form.SAMPLES
    _defining = ("frequencies", "values")

    def __init__(
        self,
        frequencies: ArrayLike,
        values: ArrayLike,
        dt: float | None = None,
        *,
        ports: Ports | None = None,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
    ) -> None:
        given = np.ravel(frequencies)
        at_infinity = given == np.inf
        w = finite_array(
            "frequencies", np.where(at_infinity, 0, given) if at_infinity.any() else given
        )
        w = np.where(at_infinity, np.inf, w)
        G = finite_array("values", values, real=False)
        G = G.reshape(-1, 1, 1) if G.ndim < 2 else G[:, :, None] if G.ndim == 2 else G
        if G.ndim != 3 or len(G) != len(w) or G.size == 0:
            raise InputError(
                f"There are {len(w)} frequencies and values of shape {np.shape(values)}. "
                "Give at least one sample, in the shape (frequencies, outputs, inputs)."
            )
        order = np.argsort(np.abs(w), kind="stable")
        self.frequencies: Array = np.abs(w)[order]
        self.values: Array = np.where((w < 0)[:, None, None], G.conj(), G)[order]
        self.frequencies.flags.writeable = self.values.flags.writeable = False
        super().__init__(G.shape[1], G.shape[2], dt, ports, input_names, output_names)

    @property
    def T(self) -> Samples:
        """The transposed response."""
        return Samples(self.frequencies, self.values.swapaxes(1, 2), self.dt, ports=self.ports)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and highest frequency that is neither zero nor infinite."""
        inner = self.frequencies[(self.frequencies > 0) & np.isfinite(self.frequencies)]
        return (float(inner[0]), float(inner[-1])) if len(inner) else (1.0, 1.0)

    @property
    def max_order(self) -> int:
        """The largest order with no more parameters, r (p + m) + p m, than the data has numbers."""
        distinct = np.unique(self.frequencies)
        real = np.count_nonzero((distinct == 0) | np.isinf(distinct))
        numbers = 2 * len(distinct) - int(real)
        return (numbers - 1) * self.outputs * self.inputs // (self.outputs + self.inputs)

    def subset(self, chosen: Array) -> Samples:
        """The samples that a mask or a list of indices picks."""
        part = Samples(self.frequencies[chosen], self.values[chosen], self.dt, ports=self.ports)
        return self._pass_names_to(part)

    def distinct(self) -> Samples:
        """The finite frequencies once each, with the mean of their values."""
        w, first, counts = np.unique(self.frequencies, return_index=True, return_counts=True)
        means = np.add.reduceat(self.values, first) / counts[:, None, None]
        return Samples(w[np.isfinite(w)], means[np.isfinite(w)], self.dt, ports=self.ports)

    def response(self, frequencies: ArrayLike) -> Array:
        w = np.asarray(frequencies, dtype=float)
        known = self.cached("distinct", self.distinct)
        columns = known.values.reshape(len(known.values), -1).T
        values = np.stack([np.interp(np.abs(w), known.frequencies, c) for c in columns], axis=-1)
        if np.isinf(self.frequencies[-1]):
            values[np.isinf(w)] = self.values[-1].ravel()
        return np.where((w < 0)[..., None], values.conj(), values).reshape(*w.shape, *self.shape)

    def evaluate(self, points: Array) -> Array:
        if np.allclose(np.abs(points), 1) if self.dt else not points.real.any():
            return self.response(np.angle(points) / self.dt if self.dt else points.imag)
        raise NotApplicableError(
            "Samples have no values off the frequency axis. Fit a model first, and evaluate that."
        )

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> Samples:
        return Samples(
            self.frequencies, self.values[:, outputs][:, :, inputs], self.dt, ports=ports
        )

    def _contents(self) -> Iterable[Any]:
        return self.frequencies, self.values.real, self.values.imag, self.dt or 0.0

    def _check_signals(self) -> None:
        super()._check_signals()
        if self.dt and self.frequencies[-1] * self.dt > np.pi * (1 + NYQUIST_SLACK):
            raise InputError(
                f"A sample at {self.frequencies[-1]:g} rad/s lies above the Nyquist frequency, "
                f"{np.pi / self.dt:g} rad/s. Check the sample time and the frequency unit."
            )

    def _redefined(self, name: str, value: Any) -> System:
        return Samples(**self._arguments() | {name: value})


def looks_like_noise(residuals: Array) -> bool:
    """Whether values at neighbouring frequencies correlate too little to be dynamics."""
    scaled = residuals / (np.abs(residuals).max() or 1.0)
    return bool(abs(np.vdot(scaled[:-1], scaled[1:])) < WHITE * np.vdot(scaled, scaled).real)
