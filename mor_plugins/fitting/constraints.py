"""What a fitted model N D^-1 must obey, as cones about the current model and as exact checks."""

import dataclasses

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import (
    EPS,
    Array,
    Curve,
    RationalBasis,
    collect_notices,
    gains,
    made_passive,
    pole_aware,
    violation_curve,
    violations,
)
from mor_core.positivity import Cuts, PositiveFunction
from mor_plugins.fitting.boundary import impose_tangency, lossless_directions, vanishing_form
from mor_plugins.fitting.least_squares import FASTEST
from mor_plugins.fitting.target import HIGH_PEAK, Target

STABILITY_MARGIN = 0.05
"""Cuts keep the real part of D above this, where the current model has 1."""
PASSIVITY_MARGIN = 2e-3
"""Cuts keep this share of the current error between the model and the passivity boundary."""
LEAST_DAMPING = 1e-9
"""A pole must be stable by this share of its own size."""
POLE_ROUNDING = 1e3 * EPS
"""It needs no closer look if it is so by this share of the largest as well."""
PINNED = 1e-9
"""An interpolation condition holds to this share of the peak."""
GUARD_ROOM = 0.8
"""The guard is imposed at this share of the limit, to leave room between its frequencies."""


@dataclasses.dataclass(frozen=True)
class Fraction:
    """The unknown model N D^-1 in a basis, where the current one has N = `current` and D = I."""

    basis: RationalBasis
    current: Array
    numerator: Affine
    denominator: Affine

    @property
    def poles_move(self) -> bool:
        return bool(self.denominator.terms)

    def model(self, x: Array) -> mor.StateSpace:
        return self.basis.fraction(self.numerator.value(x)[0], self.denominator.value(x)[0])


class Constraints:
    """Stability, passivity, interpolation, and a limit on the gain where no error is measured."""

    def __init__(self, task: mor.Task, target: Target, gain_limit: float) -> None:
        self.task, self.target = task, target
        unseen = target.sampled or target.span != (0.0, np.inf)
        guarded = unseen and task.passivity != "bounded-real" and target.peak > 0
        self.limit = gain_limit * target.peak if guarded else np.inf
        self._touching = [
            point
            for point, value in task.interpolation
            if task.passivity
            and (point == 0 or np.isinf(point))
            and lossless_directions(value, task.passivity, target.peak)[0].size
        ]
        """The points on the axis whose pinned values are on the boundary of passivity."""
        self._tight: Array = np.zeros(0)
        self._loud: Array = np.zeros(0)
        self._unstable: Array = np.zeros(0)
        self._cuts: dict[str, Cuts | None] = {}

    @property
    def fix_scale(self) -> bool:
        """Whether they fix D at some point, so that it needs no other normalisation."""
        return bool(self._touching)

    def impose(self, program: Program, fraction: Fraction, error: float) -> None:
        basis, positivity = fraction.basis, self.task.positivity
        self._cuts = {}
        # The bounded-real block holds D + D* >= I, which is stability and more.
        if fraction.poles_move and self.task.passivity != "bounded-real":
            function = PositiveFunction.real_part(
                basis,
                fraction.denominator,
                margin=STABILITY_MARGIN,
                covered=not self.target.partial,
                hints=self._unstable,
            )
            self._cuts["stability"] = positivity.impose(program, function)
        if self.task.passivity:
            self._cuts["passivity"] = positivity.impose(program, self._passive(fraction, error))
        for point, value in self.task.interpolation:
            self._pin(program, fraction, point, value)
        if (delayed := self.task.physics.delayed) is not None:
            self._silence(program, fraction, delayed)
        if self.limit < np.inf:
            self._guard(program, fraction)

    def tighten(self, x: Array) -> bool:
        """Add cuts where x breaks positivity, and say whether there were any."""
        broken = [name for name, cuts in self._cuts.items() if cuts and cuts.tighten(x)]
        if cuts := self._cuts.get("stability"):
            self._unstable = cuts.frequencies
        if cuts := self._cuts.get("passivity"):
            self._tight = np.union1d(self._tight, cuts.frequencies)
        return bool(broken)

    def admit(self, model: mor.StateSpace) -> mor.StateSpace | None:
        """The model if it obeys everything, one repaired by a scaling or shift, or None."""
        if not safely_stable(model, self.target):
            return None
        for point, value in self.task.interpolation:
            if np.abs(model(point) - value).max() > PINNED * self.target.peak:
                return None
            model = model.replace(D=value) if np.isinf(point) else model
        if (delayed := self.task.physics.delayed) is not None:
            if np.abs(model.D[delayed]).max() > PINNED * self.target.peak:
                return None
            model = model.replace(D=model.D * ~delayed)
        if self.limit < np.inf:
            grid = pole_aware(model.poles)
            curve = Curve(grid, gains(model.response(grid)) / self.target.dense.headroom(grid))
            if curve.peak.value > self.limit:
                loudest = curve.frequencies[curve.maxima(HIGH_PEAK, most=8)]
                self._loud = _recent(self._loud, loudest, model)
                return None
        return self._made_passive(model) if self.task.passivity else model

    def _pin(self, program: Program, fraction: Fraction, point: complex, value: Array) -> None:
        basis, kind, peak = fraction.basis, self.task.passivity, self.target.peak or 1.0
        V = basis.at(np.array([point])).real
        gap = (fraction.numerator - value @ fraction.denominator) * (1 / peak)
        program.add(Cone.zero(gap @ V))
        if kind and point in self._touching:
            left, right = lossless_directions(value, kind, peak)
            impose_tangency(program, basis, point, gap, left, right)
            if fraction.poles_move:  # The linearised cone leaves D no freedom there.
                program.add(Cone.zero((fraction.denominator - basis.identity) @ (V @ right)))

    def _silence(self, program: Program, fraction: Fraction, delayed: Array) -> None:
        """No feedthrough in these entries. With D = I at infinity, that of N is the model's."""
        basis, units = fraction.basis, np.eye(len(delayed))
        if fraction.poles_move:
            program.add(Cone.zero((fraction.denominator - basis.identity) @ basis.identity.T))
        direct = fraction.numerator @ basis.identity.T * (1 / (self.target.peak or 1.0))
        for row in np.flatnonzero(delayed.any(axis=1)):
            program.add(Cone.zero(units[[row]] @ direct @ units[:, delayed[row]]))

    def _made_passive(self, model: mor.StateSpace) -> mor.StateSpace | None:
        assert self.task.passivity is not None
        curve, level = violation_curve(model, self.task.passivity)
        if curve.peak.value <= level / 2:
            return model
        worst = curve.maxima(most=model.states + 5)
        self._tight = _recent(self._tight, curve.frequencies[worst[curve.values[worst] > 0]], model)
        if self.task.interpolation:  # The repair would move the pinned values.
            return None
        return made_passive(model, self.task.passivity, (curve, level))

    def _passive(self, fraction: Fraction, error: float) -> PositiveFunction:
        basis, N, D = fraction.basis, fraction.numerator, fraction.denominator
        kind, peak = self.task.passivity, self.target.peak or 1.0
        assert kind is not None
        top = basis.identity.T
        form: Affine
        if kind == "bounded-real":  # ||N D^-1|| <= 1, through D* D >= D + D* - I
            peak, corner, side = 1.0, top @ (2 * D - basis.identity), N
        else:
            # N* D + D* N >= 0 is ||(N - D)(N + D)^-1|| <= 1, linearised about the current N + D.
            N, current, change = N * (1 / peak), fraction.current / peak, D - basis.identity
            corner, side = top @ N + current.T @ change, (N - current - change) * 0.5
        if kind == "bounded-real" or fraction.poles_move:
            form = block([[corner, None], [2 * side, np.eye(side.shape[0])]])
            extended = basis.padded(side.shape[0])
        else:
            form, extended = corner, basis
        hints = self._exposed(basis.model(fraction.current), basis, error)
        relative = min(error / (self.target.size or 1.0), 1.0)
        margin, fading = PASSIVITY_MARGIN * relative * self.target.peak / peak, False
        if self._touching:
            padding = (0, extended.size - basis.size)
            form = form - margin / 2 * np.pad(vanishing_form(basis, self._touching), padding)
            hints = np.setdiff1d(hints, np.abs(self._touching))
            return PositiveFunction(extended, form, covered=True, hints=hints)
        for point, value in self.task.interpolation:  # A pinned value may leave less room.
            room = -float(violations(value[None], kind)[0]) / peak
            if np.isinf(point):
                fading = fading or room < 2 * margin
            elif point == 0:
                margin = min(margin, max(room, 0) / 4)
        if not fading:
            form = form - margin / 4 * extended.identity.T @ extended.identity
        return PositiveFunction(
            extended, form, margin=margin, fading=fading, covered=True, hints=hints
        )

    def _exposed(self, model: mor.StateSpace, basis: RationalBasis, error: float) -> Array:
        """Where passivity is at stake: off the band, or within a few errors of the boundary."""
        assert self.task.passivity is not None
        grid = np.union1d(pole_aware(basis.poles), nodes := basis.nodes(2 * basis.states + 3))
        curve = Curve(grid, violations(model.response(grid), self.task.passivity))
        chosen = np.isin(grid, nodes)
        chosen[curve.maxima()] = True
        low, high = self.target.span
        unseen = (grid < low) | (grid > high) | bool(self.task.objective.weights)
        return np.asarray(np.r_[self._tight, grid[chosen & (unseen | (curve.values > -2 * error))]])

    def _guard(self, program: Program, fraction: Fraction) -> None:
        basis, (low, high) = fraction.basis, self.target.span
        nodes = basis.nodes(2 * basis.states + 3)
        w = np.union1d(nodes[(nodes < low) | (nodes > high)], self._loud)
        if not len(w):
            return
        V = basis(w)
        present = gains(fraction.current @ V)
        limits = self.limit * self.target.dense.headroom(w)
        aim = GUARD_ROOM * limits
        allowed = np.where(present <= limits, np.maximum(present, aim), aim)
        N, D = fraction.numerator @ V * (1 / allowed), fraction.denominator @ V
        if basis.inputs == 1:
            program.add(Cone.norm_at_most(N, D))
        else:
            program.add(Cone.positive(gain_block(N, D, np.eye(N.shape[0]))))


def gain_block(N: Affine, D: Affine, square: Affine | Array) -> Affine:
    """If this is positive, ||N D^-1||^2 <= square, through D* D >= D + D* - I."""
    return block([[2 * D - np.eye(D.shape[0]), None], [2 * N, square]])


def safely_stable(model: mor.StateSpace, target: Target) -> bool:
    """Whether the poles are far enough inside that rounding cannot call them marginal."""
    poles = model.poles
    room, largest = -poles.real - LEAST_DAMPING * np.abs(poles), np.abs(poles).max(initial=0)
    if np.all(room > POLE_ROUNDING * largest):
        return True
    if np.any(room <= 0) or largest > FASTEST * target.dense.extent[1]:
        return False
    with collect_notices():  # The model is stiff, so each pole is judged by its own rounding.
        return mor.decompose(model).stable.states == model.states


def _recent(old: Array, new: Array, model: mor.StateSpace) -> Array:
    return np.concatenate([old, new])[-(4 * model.states + 40) :]
