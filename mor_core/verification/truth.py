"""True samples of a large model's stable part, from the matrices as they were given."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from mor_core.analysis import Parts
from mor_core.analysis.projection import Projection
from mor_core.analysis.structures import projection_of, structure_of
from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.notices import Code, notify
from mor_core.linalg import gains
from mor_core.linalg.checked import checked_value
from mor_core.linalg.pencil import SingularShiftError
from mor_core.linalg.sparse import Factorisation
from mor_core.sampling.evaluation import sample
from mor_core.systems import Ports, SecondOrder, StateSpace, System
from mor_core.systems.base import axis_points

SWAMPED = 100.0
"""Where a kept pole's term is this many times the rest, subtracting it would cost digits."""
CLEAN = 1e-8
"""The share of the stable part by which the rounding of a kept pole may disturb it."""
BEYOND_ROUNDING = 100.0
"""A squared frequency this many times a rigid mode's rounding level is clear of it."""
BESIDE = 1e-4
"""A sample keeps this share of its frequency away from an undamped pole."""


def true_response(model: StateSpace | SecondOrder, frequencies: Array) -> Array:
    """By solves that are refined where they need it. A notice says if that fails."""
    values = model.cached("checked", lambda: _Checked(model)).response(frequencies)
    if (failed := np.isnan(values).any(axis=(1, 2))).any():
        notify(
            "Solves with the full model do not converge at some frequencies: its matrices are too "
            "ill-conditioned for double precision. The error may be far from the estimate there.",
            Code.ROUNDING,
        )
        values[failed] = model.response(frequencies[failed])
    if (poles := np.isinf(values).any(axis=(1, 2))).any():
        raise NotApplicableError(
            f"To double precision the model has a pole at {frequencies[poles][0]:g} rad/s, which "
            "the search could not split off. Give a band that leaves it out, or hold the model "
            "with a soft spring or a leak."
        )
    return values


def stable_response(model: StateSpace, parts: Parts, w: Array) -> Array:
    """The model less the kept part of its `parts`, at finite frequencies in rad/s."""
    if (structure := structure_of(model)) is not None:
        if not parts.stable.large:
            return _flexible_response(structure, projection_of(structure), parts, w)
        if not parts.kept.states:
            return np.asarray(true_response(structure, w) + model.D)
    if not len(parts.marginal):
        return np.asarray(true_response(model, w) - parts.kept.response(w))
    for pole in parts.axis_frequencies:
        w = np.where(np.abs(w - pole) < BESIDE * pole, pole * (1 + BESIDE), w)
    kept, noise = _with_rounding(parts, w)
    values = np.zeros(kept.shape, complex)
    far = noise < CLEAN * gains(kept)
    values[far] = true_response(model, w[far]) - parts.kept.response(w[far])
    near = ~(noise <= CLEAN * gains(values))
    values[near] = true_response(parts.stable, w[near])
    return values


def _flexible_response(
    structure: SecondOrder, projection: Projection, parts: Parts, w: Array
) -> Array:
    """The stable part of the projection, and all that the projection misses.

    Next to the rigid modes it misses nothing, and the solves would show only their rounding.
    """
    values = parts.stable.response(w)
    far = np.flatnonzero(w**2 > BEYOND_ROUNDING * projection.level)
    own = projection.as_given.response(w[far])
    clear = gains(own) <= SWAMPED * projection.peak
    values[far[clear]] += true_response(structure, w[far[clear]]) - own[clear]
    return values


def _with_rounding(parts: Parts, w: Array) -> tuple[Array, Array]:
    """The unstable part's response, and how far the rounding of its poles could change that."""
    part = parts.unstable
    values, noise = np.zeros((len(w), *part.shape), complex), np.full(len(w), np.inf)
    apart = np.all(w[:, None] != parts.axis_frequencies, axis=1)
    points = axis_points(w[apart], part.dt)[:, None, None]
    resolvents = np.linalg.inv(points * np.eye(part.states) - part.A)
    right, left = resolvents @ part.B, part.C @ resolvents
    values[apart] = part.C @ right
    noise[apart] = parts.noise * gains(left) * gains(right) + SWAMPED * EPS * gains(values[apart])
    return values, noise


class _Checked(System):
    """A model whose samples are checked, and are NaN where the solve does not converge."""

    large = True

    def __init__(self, model: StateSpace | SecondOrder) -> None:
        self.model, self.states = model, model.states
        super().__init__(*model.shape, model.dt, None)

    def evaluate(self, points: Array) -> Array:
        model = self.model
        return sample(
            self, points, model.pencil if isinstance(model, StateSpace) else model.pattern
        )

    def solve_at(self, point: complex) -> Array:
        model, s = self.model, point if point.imag else point.real
        factors: Factorisation | None = None
        if isinstance(model, SecondOrder):
            terms, outputs, constant = (
                [model.K, model.D, model.M],
                [model.C, model.Cv],
                np.zeros(self.shape),
            )
            factors = model.factor(s)
        else:
            terms, outputs, constant = [-model.A, model.pencil.at(np.inf)], [model.C], model.D
            with contextlib.suppress(SingularShiftError):
                factors = model.pencil.factor(s, keep=False)
        if factors is None:
            return np.full(self.shape, np.inf)
        value, converged = checked_value(terms, model.B, outputs, s, factors)
        return value + constant if converged else np.full(self.shape, np.nan)

    def _contents(self) -> Iterable[Any]:
        return self.model._contents()

    def _select(self, outputs: list[int], inputs: list[int], ports: Ports | None) -> System:
        return self.model.select(outputs, inputs)
