"""Estimating the error against a system that is too large, or too opaque, to know in full.

A cheap guide finds the peaks of the error, and true samples there give the figure. The guide is a
structure's projection on its slow end, or a balanced realisation from low-rank Gramians where those
exist, and else an adaptive interpolant.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mor_core.analysis import Curve, Peak, balance, decompose
from mor_core.analysis.network import asymmetry
from mor_core.analysis.projection import fastest_pole
from mor_core.analysis.structures import structure_of
from mor_core.base.arrays import Array, entry_or_zero
from mor_core.base.errors import ConvergenceError, InputError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.certificates.dual import Certificate
from mor_core.frequency.frame import Frame, natural_scale
from mor_core.frequency.grids import at_least
from mor_core.frequency.objective import WHOLE_AXIS, Objective
from mor_core.linalg import gains, norm
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.equations import lyapunov_solver
from mor_core.rational.adaptive import AdaptiveSamples
from mor_core.runtime.context import current
from mor_core.systems import Form, Samples, SecondOrder, StateSpace, System
from mor_core.verification.exact import ExactGauge, unbounded_error
from mor_core.verification.gauge import ErrorKind
from mor_core.verification.projected import projected
from mor_core.verification.response import ResponseGauge
from mor_core.verification.truth import stable_response

AGREEMENT = 3e-3
"""The guide is trusted where it predicts the true error to this share."""
GUIDE_ERROR = 0.03
"""An interpolant is resolved to this share of the error."""
FIRST_ACCURACY = 1e-4
"""And to this share of the peak gain, before any error is known."""
NORM_ACCURACY = 1e-2
"""And to this share of it, for the norm alone."""
MOST_ROUNDS = 8
"""How often the guide is corrected at the peaks of one error."""
PEAK_ACCURACY = 1e-6
"""The share to which those peaks are located on the guide."""
FLAT = 1e-4
"""A response has reached its value at DC, or at infinity, within this share of its peak."""
STILL = 1e-2
"""That is tried only once two decades change it by less than this share."""
PAST_THE_POLES = 100
"""An open band is sampled up to this many times the fastest pole."""
NEAR_NYQUIST = 1e5
"""Or in discrete time, up to this tangent of half the angle."""
LEAST_SPAN, WIDEST_FRAME = 1e5, 1e6
"""Ratios of frequencies: the least that is sampled, and the most that sets the frame's scale."""
OFF_ROUND = 1.0371
"""It keeps probes off the round frequencies, at which a function may have a pole."""
DENSE_ENOUGH = 600
"""From this many true samples on, a system counts as densely sampled."""
MOST_VALUES = 1e5
"""If resolving its peaks would then take more values, a method gets one between two true ones."""
FEWEST_SAMPLES, MANY_PORTS = 200, 4
CHECKED_PEAKS = 4
GRAMIAN_ERROR = 1e-9
NOISE = 1e-12
"""The share of the norm below which two values of the error are the same."""
MOST_DECADES = 40
SOLVE_ERROR = 1e-8
"""The share of the norm that a certificate allows for the error of a checked solve."""
WORTH_SOLVING = 1.02
"""A certificate is checked by solves if it promises this many times the Hankel bound."""


class EstimateGauge(ResponseGauge):
    def __init__(self, system: System, objective: Objective) -> None:
        self._system, self._asked, self.shape, self.stale = system, objective, system.shape, False
        if system.form is Form.FUNCTION:
            notify(
                "The function is assumed to be stable; only its values on the axis are used.",
                Code.SOURCE_STABILITY,
            )
        else:
            self.parts = decompose(system)
        sampled = any(current().setting(name) is not None for name in ("scheduler", "checkpoint"))
        first_order = system.form is Form.STATE_SPACE
        self._by_gramians = first_order and objective.band == WHOLE_AXIS and not sampled
        self._own_parts, self._projected = self.parts, None
        self._solved: dict[float, Array] = {}
        if self.parts and not sampled:
            self._projected = projected(system.state_space(), self.parts, objective)
        if self._projected:
            self.parts = self._projected.parts

    @property
    def frame(self) -> Frame:
        return self.surrogate.frame if self.surrogate else self._range[0]

    @property
    def objective(self) -> Objective:
        return self._asked.in_frame(self.frame)

    @cached_property
    def gain_curve(self) -> Curve:
        if self.surrogate:
            return self.surrogate.gain_curve
        guide = self._resolved(NORM_ACCURACY * self._sampler.peak)
        w = guide.grid()
        return Curve(w, self.objective.gains(w, guide.response(w)))

    @cached_property
    def norm(self) -> float:
        if self._asked.relative and self.parts and self.parts.kept.states:
            return 1.0
        if self.surrogate:
            return self.surrogate.norm
        w, peak = self.gain_curve.frequencies, self.gain_curve.peak.value
        if self.parts and len(self.parts.polynomial) and self._asked.band[1] < math.inf:
            whole = self._sampler.response(w) + self.parts.kept.response(
                self.frame.source_frequency(w)
            )
            return min(peak, float(self.objective.gains(w, whole).max()))
        return peak

    def exact_for(self, system: System) -> ExactGauge | None:
        return None if system.large or not self.surrogate else self.surrogate.exact_for(system)

    def samples(self, tolerance: float | None) -> Samples:
        """The stable part in the gauge's frame, resolved well below the error that is wanted.

        It is the same object, with all that methods have cached on it, until there are new samples.
        """
        guide = self._guide_for(tolerance)
        return guide.samples.cached("stand-in", lambda: self._stand_in(guide))

    def densely_sampled(self, tolerance: float | None) -> bool:
        """Whether a method that takes samples would get many true values, or many ports."""
        if self.surrogate:
            return False
        count = len(self._guide_for(tolerance).samples.frequencies)
        return count >= DENSE_ENOUGH or min(self.shape) >= MANY_PORTS

    @property
    def reciprocal(self) -> bool:
        """Whether the true samples so far have G = G'."""
        values = self._sampler.samples.values
        return (
            self.shape[0] == self.shape[1]
            and asymmetry(values) <= SOLVE_ERROR * gains(values).max()
        )

    def _guide_for(self, tolerance: float | None) -> AdaptiveSamples:
        return self._resolved(
            GUIDE_ERROR * tolerance if tolerance else FIRST_ACCURACY * self._sampler.peak
        )

    def _stand_in(self, guide: AdaptiveSamples) -> Samples:
        true = guide.samples
        w = at_least(guide.grid(), FEWEST_SAMPLES)
        if len(true.frequencies) >= DENSE_ENOUGH and len(w) * math.prod(self.shape) > MOST_VALUES:
            w = guide.doubled()
        values = guide.response(w)
        values[np.searchsorted(w, true.frequencies).clip(max=len(w) - 1)] = true.values
        if self.objective.band[1] == math.inf and self.parts:
            w = np.append(w, np.inf)
            values = np.concatenate([values, self.values(w[-1:])])
        return Samples(w, values, ports=self._system.ports)

    def values(self, frequencies: Array) -> Array:
        """True samples of the stable part. None is solved for twice."""
        w = self.frame.source_frequency(frequencies)
        if self.parts is None:
            w = np.minimum(w, self.frame.source_frequency(self._range[1][1]))
        if new := [x for x in dict.fromkeys(w.tolist()) if x not in self._solved]:
            self._solved.update(zip(new, self._stable_response(np.array(new))))
        return np.array([self._solved[x] for x in w.tolist()], complex).reshape(-1, *self.shape)

    def trace(self, poles: Array, peaks: Array) -> tuple[Array, Array]:
        if self.surrogate:
            w, values = self.surrogate.trace(poles, peaks)
        else:
            grid = self._sampler.grid(poles)
            w, values = (
                self.frame.source_frequency(grid[grid > 0]),
                self._sampler.response(grid[grid > 0]),
            )
        return w, values + (np.nan_to_num(self.parts.kept.response(w)) if self.parts else 0)

    def hankel_values(self) -> Array:
        return self.surrogate.hankel_values() if self.surrogate else np.zeros(0)

    def floor(self, order: int) -> float:
        """Only ADI's factors rise to the Gramians from below, whatever their residuals."""
        if self._projected or not (self.parts and self.parts.proved and self._asked.plain):
            return 0.0
        if not (self.surrogate and lyapunov_solver(self.parts.stable.pencil).name == "adi"):
            return 0.0
        balancing = balance(self.parts.stable)
        rounding = balancing.floor + GRAMIAN_ERROR * balancing.value(0) + self._solve_rounding
        return max(balancing.value(order) - rounding, 0.0)

    def levels(self, certificate: Certificate, order: int) -> Array:
        """From true solves at the certificate's frequencies, so they need no proof of stability."""
        if certificate not in self._checked:
            if self.parts and not self._worth_solving(certificate, order):
                return np.zeros(0)
            accuracy = SOLVE_ERROR * self.norm if self.parts else 0.0
            self._checked[certificate] = self._levels(certificate, self.values, accuracy)
        return self._checked[certificate]

    def _worth_solving(self, certificate: Certificate, order: int) -> bool:
        if structure_of(self._system.state_space()) and self.parts and self.parts.kept.states:
            return False  # Beside rigid modes the values come from a projection.
        if not (self.surrogate and (floor := self.floor(order))):
            return True
        promised = entry_or_zero(self.surrogate.levels(certificate, order), order)
        return bool(promised > WORTH_SOLVING * floor)

    def _nearest(self, frequencies: Array) -> Array:
        return frequencies if self.parts else np.minimum(frequencies, self._range[1][1])

    def error(self, model: StateSpace, whole: bool) -> tuple[Peak, ErrorKind]:
        with collect_notices():
            own = decompose(model)
            if infinite := unbounded_error(own, self.parts if whole else None, self._asked.band):
                return infinite, "estimated"
        kept = self.parts.kept if whole and self.parts else StateSpace.gain(0 * model.D, model.dt)

        def approximation(w: Array) -> Array:
            source = self.frame.source_frequency(w)
            return model.response(source) - kept.response(source)

        peak = (
            self._by_surrogate(model, approximation)
            if not (own.kept.states or kept.states)
            else None
        )
        peak = peak or self._by_interpolant(approximation, self.frame.poles(model.poles))
        return self._in_user_units(peak), "estimated"

    def _stable_response(self, w: Array) -> Array:
        """At frequencies in rad/s."""
        if (parts := self._own_parts) is None:
            return self._system.response(w)
        values, finite = np.empty((len(w), *self.shape), complex), np.isfinite(w)
        values[:] = parts.stable.D
        values[finite] = stable_response(self._system.state_space(), parts, w[finite])
        return values

    @cached_property
    def _solve_rounding(self) -> float:
        """How far the rounding of a plain solve can change the response at the slow end."""
        model = self._system.state_space()
        point = float(bool(model.dt))
        factors = model.pencil.factor(point)
        X, Y = np.abs(factors.solve(model.B)), np.abs(factors.solve(model.C.T, transposed=True))
        sizes = abs(model.A) + point * abs(model.pencil.at(np.inf))
        return ROUNDING * norm(Y.T @ (sizes @ X))

    def _true_errors(self, w: Array, approximation: Callable[[Array], Array]) -> Curve:
        return Curve(w, self.objective.gains(w, self.values(w) - approximation(w)))

    def _by_surrogate(
        self, model: StateSpace, approximation: Callable[[Array], Array]
    ) -> Peak | None:
        if (surrogate := self.surrogate) is None:
            return None
        curve = surrogate.curve(surrogate.frame.forward(model.standard()))
        # Low-rank Gramians can miss a slow pole altogether, which shows at the lowest frequency.
        checked = np.union1d(curve.maxima(1 - AGREEMENT, most=2), [0])
        true = self._true_errors(curve.frequencies[checked], approximation)
        mismatch, noise = np.abs(true.values - curve.values[checked]).max(), NOISE * self.norm
        doubt = self._projected.doubt if self._projected else 0.0
        if mismatch <= AGREEMENT * true.peak.value + noise and (
            doubt <= GUIDE_ERROR * true.peak.value + noise
        ):
            return true.peak
        # The surrogate is not good enough for this error, so samples take over.
        self.surrogate, self.stale, self.parts = None, True, self._own_parts
        return None

    def _by_interpolant(self, approximation: Callable[[Array], Array], poles: Array) -> Peak:
        guide, objective = self._sampler, self.objective

        def gain(w: Array) -> Array:
            return objective.gains(w, guide.response(w) - approximation(w))

        seen = len(guide.samples.frequencies)
        for _ in range(MOST_ROUNDS):
            known = self._true_errors(guide.samples.frequencies, approximation)
            self._resolved(GUIDE_ERROR * known.peak.value)
            grid = guide.grid(poles)
            curve = Curve(grid, gain(grid)).refined(gain, tolerance=PEAK_ACCURACY)
            w = curve.frequencies[curve.maxima(1 - 2 * GUIDE_ERROR, CHECKED_PEAKS)]
            true = self._true_errors(w, approximation)
            noise = max(NOISE * guide.peak, guide.noise)
            reached = true.peak.value >= (1 - AGREEMENT) * curve.peak.value - noise
            mismatch = np.abs(true.values - gain(w)).max()
            if reached and mismatch <= GUIDE_ERROR * true.peak.value + noise:
                break
            guide.add(w, GUIDE_ERROR * true.peak.value)
        self.stale |= len(guide.samples.frequencies) > seen
        places = [guide.samples.frequencies, w]
        if objective.band[1] == math.inf and self.parts:
            places += [np.array([np.inf]), np.abs(poles[np.abs(poles) > guide.band[1]])]
        everywhere = np.concatenate(places)
        return self._true_errors(everywhere[everywhere >= objective.band[0]], approximation).peak

    def _resolved(self, tolerance: float) -> AdaptiveSamples:
        guide = self._sampler
        guide.resolve(tolerance)
        if guide.exhausted and guide.accuracy > tolerance:
            notify(
                f"Sampling stopped at {len(guide.samples.frequencies)} frequencies, which predict "
                f"others only to {guide.accuracy:.2g}. The error may be larger between them; a "
                "narrower band would help.",
                Code.SAMPLED_ONLY,
            )
        return guide

    @cached_property
    def surrogate(self) -> ExactGauge | None:
        """The gauge of a dense model that stands in, for as long as that is good enough."""
        if self._projected:
            return self._projected.gauge
        if not (self._by_gramians and self.parts):
            return None
        try:
            balancing = balance(self.parts.stable)
        except ConvergenceError:
            return None
        return ExactGauge(balancing.realisation(GRAMIAN_ERROR * balancing.value(0)), self._asked)

    @cached_property
    def _sampler(self) -> AdaptiveSamples:
        _, band, slowest = self._range
        return AdaptiveSamples(self.values, band, slowest, self.objective)

    @cached_property
    def _fastest(self) -> float:
        system = self._system
        if system.dt:
            return math.pi / system.dt
        if isinstance(system, SecondOrder):
            return fastest_pole(system)
        return system.pencil.fastest if isinstance(system, StateSpace) else math.inf

    @cached_property
    def _range(self) -> tuple[Frame, tuple[float, float], float]:
        """The frame, the finite band to sample in it, and where the response starts to move."""
        system, plain = self._system, Frame(self._system.dt)
        low, high = plain.frequency(self._asked.band).tolist()
        if high == math.inf:
            high = max(self._top(), PAST_THE_POLES * low)
        slowest = low or self._where_flat(high)
        frame = Frame(system.dt, natural_scale(np.array([max(slowest, high / WIDEST_FRAME), high])))
        return frame, (low / frame.scale, high / frame.scale), slowest / frame.scale

    def _top(self) -> float:
        """What stands for infinity, in the frame without a scale."""
        if self._system.dt:
            return NEAR_NYQUIST
        return PAST_THE_POLES * self._fastest if self.parts else _settling_frequency(self._system)

    def _where_flat(self, top: float) -> float:
        """Down by decades, until the response stops moving."""
        plain, w, recent, peak = Frame(self._system.dt), top, list[Array](), 0.0
        for _ in range(MOST_DECADES):
            recent = [*recent[-2:], self._stable_response(plain.source_frequency([w]))]
            peak = max(peak, float(gains(recent[-1])[0]))
            if len(recent) == 3 and gains(recent[0] - recent[2])[0] <= STILL * peak:
                from_dc = gains(recent[2] - self._stable_response(np.zeros(1)))[0]
                if from_dc <= FLAT * peak and w < top / LEAST_SPAN:
                    break
            w /= 10
        return w


def _settling_frequency(system: System) -> float:
    """A frequency beyond which a function is constant, as far as one sample a decade shows."""
    w = OFF_ROUND * 10.0 ** np.arange(-6, 17)
    values = system.response(w)
    moving = np.flatnonzero(gains(values - values[-1]) > FLAT * gains(values).max())
    if len(moving) and moving[-1] >= len(w) - 3:
        raise InputError(
            "The function does not settle at high frequency, so no finite model can follow it "
            "everywhere. Give the band that matters, as in band=(0, 1e3)."
        )
    high = float(w[moving[-1] + 1]) if len(moving) else 1.0
    notify(
        f"No band was given. The function settles by {high:.2g} rad/s, and is sampled up to there.",
        Code.INPUT_INTERPRETED,
    )
    return high
