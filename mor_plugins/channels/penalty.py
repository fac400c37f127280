"""What a modal model does wrong, as one smooth function of a step from it.

It is the sum of the squares of what sticks out: singular values of the error above a radius, of the
response beyond the limit of passivity, of the error at DC, and of delayed entries past the band.
"""

import numpy as np

from mor_core.kit import Array, gains, norm
from mor_plugins.channels.clipping import above_radius
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.modal import ACROSS, Modal, fractions, guard_grid
from mor_plugins.channels.poles import NARROWEST

STIFFNESS, OUTER_STIFFNESS, DC_STIFFNESS = 4.0, 1.0, 30.0
"""The weights of a violation within and outside the band, and of a miss at DC."""
ROOM = 0.02
"""Passivity is held with this share of the radius to spare."""
OUTER_ROOM = 1.0
"""Far past the band, with this share more."""
MOST_ROOM = 0.05
"""The most that is added there."""
DC_SHARE = 0.02
"""The error at DC is held to this share of the radius."""
CLOSE_AT_DC = 0.1
"""It may exceed that by this share of the tolerance."""
ROLL_OFF_FROM, ROLL_OFF_WEIGHT = 1.3, 0.05
"""Past this multiple of the top frequency, a delayed entry of size 1 counts as so many radii."""
SLACK_WEIGHT = 0.3
"""In the Gauss-Newton matrix, a sample within the radius has this weight."""
LONGEST_MOVE = 0.5
"""A step moves no pole by more than this share of its damping."""


class Penalty:
    """A call also gives half the gradient, and sets `over` and `violation`."""

    def __init__(self, model: Modal, goal: Goal, radius: float) -> None:
        self._start, self._goal, self._radius = model, goal, radius
        self.grid = w = np.r_[goal.w, guard_grid(model.poles, goal, ACROSS)]
        self._stiffness = np.where((w > 1) | (w < goal.w[0]), OUTER_STIFFNESS, STIFFNESS)
        far = (
            min(OUTER_ROOM * radius, MOST_ROOM)
            * np.clip(w - ROLL_OFF_FROM, 0, 1)
            * (goal.passivity == "bounded-real")
        )
        self._room = ROOM * radius + far
        self._fading = (
            (ROLL_OFF_WEIGHT * radius) ** 2 * (w > ROLL_OFF_FROM)[:, None, None] * goal.delayed
        )
        damping = -model.poles.real
        self._floor = np.minimum(NARROWEST * goal.spacing(np.abs(model.poles.imag)), damping / 2)
        self._free, self._partners = damping - self._floor, model.partners
        self._signs = np.where((model.poles.imag == 0) & model.B.imag.any(axis=1), -1, 1)[:, None]
        self._dc_miss = 0.0
        self.origin = self.packed(Modal(*(0 * M for M in model)))

    def model(self, x: Array) -> Modal:
        """The damping moves on a logarithmic scale, so that it stays above its floor."""
        step, start = self.unpacked(x), self._start
        damping = self._floor + self._free * np.exp(np.clip(-step.poles.real / self._free, -30, 30))
        heights = np.sign(start.poles.imag) * np.abs(start.poles.imag + step.poles.imag).clip(
            1e-300
        )
        return Modal(1j * heights - damping, start.B + step.B, start.C + step.C, start.D + step.D)

    def __call__(self, x: Array) -> tuple[float, Array]:
        model, goal, count = self.model(x), self._goal, len(self._goal.w)
        F = model.response(self.grid)
        self._errors = goal.weigh(F[:count] - goal.G)
        self.over, beyond = above_radius(self._errors, self._radius), goal.excess(F, self._room)
        self._sizes = np.linalg.norm(beyond, axis=(1, 2))
        self.violation = float(self._sizes.max()) if goal.passivity else 0.0
        slopes = self._stiffness[:, None, None] * beyond + self._fading * F
        value = np.vdot(self.over, self.over).real + self._stiffness @ self._sizes**2
        value += np.sum(self._fading * np.abs(F) ** 2)
        slopes[:count] += goal.weigh_back(self.over)
        if goal.dc is not None:  # The grid's first frequency after the samples is 0.
            miss = above_radius(F[[count]] - goal.dc, DC_SHARE * self._radius)[0]
            self._dc_miss = norm(miss)
            slopes[count] += DC_STIFFNESS * miss
            value += DC_STIFFNESS * np.vdot(miss, miss).real
        return float(value), self._gradient(model, slopes)

    @property
    def error(self) -> float:
        """The largest, at the point of the last call."""
        sizes = np.linalg.norm(self.over, axis=(1, 2))
        if not sizes.any():
            return float(gains(self._errors).max())
        rivals = sizes >= gains(self.over[[sizes.argmax()]])[0] / 1.001
        return self._radius + float(gains(self.over[rivals]).max())

    def meets(self, tolerance: float) -> bool:
        """Whether the model of the last call is sure to, once repaired, and is close at DC."""
        close = self._dc_miss < CLOSE_AT_DC * tolerance
        return close and self.error + self.violation < tolerance

    def weights(self) -> Array:
        """For the Gauss-Newton matrix: how much a change at each frequency of the grid counts.

        Under a weighting by entry there is one for each entry too.
        """
        goal, count = self._goal, len(self._goal.w)
        weights = self._stiffness * (self._sizes > 0) + SLACK_WEIGHT * self._radius
        weights[count] += DC_STIFFNESS * (goal.dc is not None)
        fitted = goal.emphasis**2 * (SLACK_WEIGHT + self.over.any(axis=(1, 2)))
        if goal.entries is not None:
            weights = weights[:, None, None] * np.ones(goal.G.shape[1:])
            fitted = fitted[:, None, None] * goal.entries**2
        weights[:count] += fitted
        return np.asarray(weights)

    def packed(self, step: Modal) -> Array:
        """As real numbers, with the symmetries that rounding would lose."""
        poles = (step.poles + step.poles[self._partners].conj()) / 2
        factors = (step.C,) if self._goal.reciprocal else (step.C, step.B)
        mirrored = [((M + self._signs * M[self._partners].conj()) / 2).ravel() for M in factors]
        direct = step.D * self._goal.direct
        return np.concatenate([np.concatenate([poles, *mirrored]).view(float), direct.ravel()])

    def unpacked(self, x: Array) -> Modal:
        (p, m), r = self._start.D.shape, len(self._start.poles)
        poles, C, B = np.split(x[: -p * m].view(complex), [r, r + r * p])
        C, D = C.reshape(r, p), x[-p * m :].reshape(p, m)
        return Modal(poles, C if self._goal.reciprocal else B.reshape(r, m), C, D)

    def reach(self, direction: Array) -> float:
        """The longest share of a step that may be taken."""
        moves = np.abs(self.unpacked(direction).poles) / -self._start.poles.real
        return float(LONGEST_MOVE / max(moves.max(initial=0), LONGEST_MOVE))

    def _gradient(self, model: Modal, slopes: Array) -> Array:
        active = np.flatnonzero(slopes.any(axis=(1, 2)))
        flat = slopes[active].reshape(len(active), model.D.size).conj()
        K = fractions(self.grid[active], model.poles)
        halves = ((flat.T @ M).T.conj() for M in (K, K * K))
        by_residue, by_pole = (Y + Y[self._partners].conj() for Y in halves)
        poles = np.sum(by_pole * model.residues.conj(), axis=1)
        poles.real *= (-model.poles.real - self._floor) / self._free
        by_residue = by_residue.reshape(-1, *model.D.shape)
        C = (by_residue @ model.B.conj()[:, :, None])[:, :, 0]
        B, D = (model.C.conj()[:, None] @ by_residue)[:, 0], 2 * slopes.sum(axis=0).real
        if self._goal.reciprocal:
            C, D = B + C, (D + D.T) / 2
        return self.packed(Modal(poles, B, C, D))
