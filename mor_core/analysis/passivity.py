"""An exact passivity test that names the bands where passivity fails."""

import dataclasses
from typing import Literal, TypeAlias

import numpy as np

from mor_core.analysis.circuit import has_circuit_form, has_scattering_form
from mor_core.analysis.decomposition import decompose
from mor_core.analysis.parts import Parts
from mor_core.analysis.peaks import Curve
from mor_core.base.arrays import TINY, Array
from mor_core.base.errors import NotApplicableError
from mor_core.base.options import parse
from mor_core.frequency.frame import Frame, natural_frame
from mor_core.frequency.grids import pole_aware, within
from mor_core.linalg import adjoint, crossing_frequencies, gains, norm
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.hamiltonian import reciprocal_crossings
from mor_core.linalg.resolvent import substitute
from mor_core.linalg.schur import complex_schur
from mor_core.systems import Samples, StateSpace, System
from mor_core.systems.base import axis_points

Passivity: TypeAlias = Literal["positive-real", "bounded-real"]
"""The two senses of passivity: G + G* >= 0, or a gain of at most 1."""

TOLERANCE = 1e-11
"""A violation below this share of the peak gain is rounding."""
DOUBTFUL = 1e5
"""A verdict within this factor of that level is taken again in extended precision."""
LOCAL_TOLERANCE = 1e-12
"""A violation counts in any case if it is above this share of the terms of the response there."""
HALF_SIZE_STATES, HALF_SIZE_SPAN = 150, 3e4
VISIBLE = 2 * ROUNDING
"""A violation above this share of the peak gain is more than that of the last digits."""
STRUCTURE_TOLERANCE = 1e-7
"""The share that is rounding in the residues of poles on the axis and at infinity."""
_FORMS = {"positive-real": has_circuit_form, "bounded-real": has_scattering_form}


@dataclasses.dataclass(frozen=True)
class PassivityReport:
    """`bands` are the intervals of violation in rad/s.

    `violation` is the largest excess of the gain over 1, or of the Hermitian part below 0; it is
    negative when there is room to spare, and 0 if the matrices' form settled it. `reason` names
    a fault that no band describes.
    """

    kind: Passivity
    bands: tuple[tuple[float, float], ...]
    violation: float
    reason: str | None = None

    @property
    def passive(self) -> bool:
        """Whether no violation was found. It is also the report's truth value."""
        return not self.bands and self.reason is None

    def __bool__(self) -> bool:
        return self.passive


def natural_passivity(system: System) -> Passivity:
    """Bounded real for scattering data, and positive real otherwise."""
    return "bounded-real" if system.ports and system.ports.kind == "S" else "positive-real"


def require_power_waves(system: System) -> None:
    """Only for those does a gain of at most 1 mean that no power comes out."""
    if system.ports and system.ports.waves != "power":
        raise NotApplicableError(
            f"The S-parameters are of {system.ports.waves} waves at complex references, whose gain "
            "says nothing of passivity. Renormalise them to real references first."
        )


def violations(values: Array, kind: Passivity) -> Array:
    """By how much each matrix of a response breaks passivity."""
    if kind == "bounded-real":
        return gains(values) - 1
    return np.asarray(-np.linalg.eigvalsh(values + adjoint(values))[:, 0] / 2)


def check_passivity(system: System, kind: Passivity | None = None) -> PassivityReport:
    """Test a model at all frequencies, or samples at theirs.

        positive real:  G(jw) + G(jw)* >= 0
        bounded real:   the largest singular value of G(jw) <= 1

    For a model the verdict is exact up to the response's rounding: the edges of the violations
    are eigenvalues of a Hamiltonian matrix (Boyd, Balakrishnan and Kabamba, 1989). The model must
    also be stable and proper, but for lossless poles on the axis or at infinity if positive real.

    Args:
        system: samples, or a model with matrices. A large sparse one is refused unless the form
            of its matrices proves it passive.
        kind: "positive-real" or "bounded-real". By default the second for scattering data only.

    Returns:
        A report that is true if the system is `passive`. `bands` are the intervals of violation
        in rad/s, `violation` is the largest excess found (an estimate of the worst), and `reason`
        names a fault that no band describes.
    """
    require_power_waves(system)
    sense: Passivity = parse("passivity", kind or natural_passivity(system), Passivity)
    if sense == "positive-real" and system.inputs != system.outputs:
        raise NotApplicableError(
            f"A system with {system.outputs} outputs and {system.inputs} inputs cannot be positive "
            "real. Select a square part, or use passivity=bounded-real."
        )
    if isinstance(system, Samples):
        curve = Curve(system.frequencies, violations(system.values, sense))
        level = TOLERANCE * gains(system.values).max()
        return PassivityReport(sense, _bands(curve, level, Frame(), widen=False), curve.peak.value)
    if isinstance(system, StateSpace) and _FORMS[sense](system):
        return PassivityReport(sense, (), 0.0)
    report, level = _checked(system, sense)
    model = system.state_space()
    narrow = level < abs(report.violation) <= DOUBTFUL * level
    return _checked(model.sharpened(), sense)[0] if narrow and not model.large else report


def _checked(system: System, sense: Passivity) -> tuple[PassivityReport, float]:
    parts = decompose(system)
    frame = natural_frame(parts.stable)
    stable = parts.stable
    if (offset := lossless_offset(parts)).any():
        stable = stable.replace(D=stable.D + offset)
    curve, level = violation_curve(frame.forward(stable), sense)
    bands = _bands(curve, level, frame, widen=True)
    return PassivityReport(sense, bands, curve.peak.value, kept_part_fault(parts, sense)), level


def is_passive(system: StateSpace, kind: Passivity, thorough: bool = True) -> bool | None:
    """The verdict alone, which a plain violation settles without any eigenvalue problem.

    Unless `thorough`, it is None where it would take one. A violation that is within the
    tolerance of `check_passivity`, yet is really there, is refused as too close to call.
    """
    require_power_waves(system)
    parts, slight = decompose(system), 0.0
    if not (parts.kept.states or system.large):
        model = natural_frame(parts.stable).forward(parts.stable)
        values = model.response(grid := pole_aware(model.poles))
        excess, peak = violations(values, kind), gains(values).max()
        if excess.max() > STRUCTURE_TOLERANCE * peak:
            return False
        if excess.max() > VISIBLE * peak:
            w = natural_frame(parts.stable).source_frequency(grid[np.argmax(excess)])
            true, errors = system.refined_response(w)
            slight = float(violations(true.high, kind)[0] - norm(errors))
            slight *= slight > VISIBLE * peak
    if _FORMS[kind](system):
        return True
    if kept_part_fault(parts, kind):
        return False
    verdict = check_passivity(system, kind).passive if thorough else None
    if verdict and slight:
        raise NotApplicableError(f"It misses by {slight:.2g}, which may be a matter of rounding.")
    return verdict


def made_passive(
    system: StateSpace, kind: Passivity, curve: tuple[Curve, float] | None = None
) -> StateSpace:
    """A stable, continuous model with D raised, or its gain lowered, just enough to be passive.

    `curve` is its `violation_curve`, if that is at hand.
    """
    values, level = curve or violation_curve(system, kind)
    if (excess := values.peak.value) <= level / 2:
        return system
    excess = excess * (1 + 1e-4) + 100 * level
    if kind == "bounded-real":
        return system * (1 / (1 + excess))
    return system.replace(D=system.D + excess * np.eye(system.inputs))


def violation_curve(system: StateSpace, kind: Passivity) -> tuple[Curve, float]:
    """The violation of a stable, continuous model, and the level above which it counts.

    The grid holds every crossing of that level and a point between each two of them.
    """

    def violation(w: Array) -> Array:
        return violations(system.response(w), kind)

    grid = pole_aware(system.poles)
    values = system.response(grid)
    size = float(gains(values).max()) or 1.0
    level, unit = TOLERANCE * size, np.eye(system.inputs)
    scale = size if kind == "positive-real" else 1.0
    A, B, C, (D, *_) = system.replace(C=system.C / scale, D=system.D / scale).deflated()
    if kind == "positive-real":
        found = crossing_frequencies(A, B, 0 * A, C.T, D + D.T + 2 * TOLERANCE * unit)
    elif _has_half_size_test(system, values):
        found = reciprocal_crossings(A, B, C, D, 1 + level)
    else:
        found = crossing_frequencies(A, B, -C.T @ C, -C.T @ D, (1 + level) ** 2 * unit - D.T @ D)
    probes = within(
        np.concatenate([found, (found[1:] + found[:-1]) / 2, 2 * found[-1:]]), (0, np.inf)
    )
    curve = Curve(grid, violations(values, kind)).merged(probes, violation(probes))
    if kind == "positive-real" and curve.peak.value > 0:
        curve, level = _judged_locally(system, curve, level)
    if curve.peak.value > level:  # Refinement wants positive values.
        clipped = Curve(curve.frequencies, np.maximum(curve.values, 0))
        more = clipped.refined(lambda w: np.maximum(violation(w), 0), tolerance=1e-6)
        curve = curve.merged(*more)
    return curve, level


def _has_half_size_test(system: StateSpace, values: Array) -> bool:
    """For a large reciprocal model whose poles span so little that their squares keep digits."""
    if system.states < HALF_SIZE_STATES or system.inputs != system.outputs:
        return False
    sizes, direct = np.abs(system.poles), gains(system.D[None])[0]
    symmetric = gains(values - values.mT).max() <= TOLERANCE / 10 * gains(values).max()
    return bool(symmetric and sizes.max() < HALF_SIZE_SPAN * sizes.min() and direct < 1 - 1e-3)


def _judged_locally(system: StateSpace, curve: Curve, level: float) -> tuple[Curve, float]:
    """A lower level, if a violation that is small beside the peak is large beside its own terms.

    Violations within their own rounding are scaled to lie below the new level.
    """
    w, values = curve.frequencies, curve.values.copy()
    small = np.flatnonzero((values > 0) & (values <= level))
    own = np.minimum(_rounding_levels(system, w[small]), level)
    counts = values[small] > own
    lower = float(own[counts].min(initial=level))
    values[small[~counts]] *= lower / own[~counts]
    return Curve(w, values), lower


def _rounding_levels(system: StateSpace, w: Array) -> Array:
    """From the sizes of the terms D, C x and y'A x, where x and y solve the state equations."""
    levels = np.full(len(w), LOCAL_TOLERANCE * norm(system.D))
    if system.states and (finite := np.isfinite(w)).any():
        T, B, C = complex_schur(*system.working_copy.form[:3])
        gaps = 1 / (axis_points(w[finite]) - np.diag(T)[:, None])

        def sizes(T: Array, B: Array, gaps: Array) -> Array:
            states = substitute(T, np.repeat(B, gaps.shape[1], axis=1), gaps)
            return np.asarray(np.abs(states).reshape(len(T), B.shape[1], -1).max(axis=1))

        x, y = sizes(T, B, gaps), sizes(T[::-1, ::-1].T, C.T[::-1], gaps[::-1])[::-1]
        levels[finite] += LOCAL_TOLERANCE * (np.abs(C).max(axis=0) @ x)
        levels[finite] += ROUNDING * np.sum(y * (np.abs(T) @ x), axis=0)
    return np.asarray(levels + TINY)


def kept_part_fault(parts: Parts, kind: Passivity) -> str | None:
    """Why the unstable and polynomial parts are not lossless, or None if they are."""
    if not parts.kept.states:
        return None
    if kind == "bounded-real":
        return "a bounded-real system must be stable and proper"
    if len(parts.polynomial) > (0 if parts.stable.dt else 1):
        return "its response grows too fast with frequency"
    if not all(map(_is_nonnegative, parts.polynomial)):
        return "the coefficient of s in its response is not symmetric positive semidefinite"
    unstable = parts.unstable
    if not unstable.states:
        return None
    fault = "it has an unstable pole, or a repeated pole on the axis"
    if len(parts.marginal) < unstable.states:
        return fault
    A, B, C, _ = unstable.deflated()
    poles, X = np.linalg.eig(A)
    poles = parts.marginal[np.abs(poles[:, None] - parts.marginal).argmin(axis=1)]
    reach = STRUCTURE_TOLERANCE * np.abs(poles - bool(unstable.dt))
    groups = np.abs(poles[:, None] - poles) <= reach[:, None]
    if any(np.linalg.cond(X[:, same]) > STRUCTURE_TOLERANCE**-0.5 for same in groups):
        return fault
    left, right = C @ X, np.linalg.solve(X, B)
    for pole, same in zip(poles, groups):
        if not _is_nonnegative(left[:, same] @ right[same] / (pole if unstable.dt else 1)):
            return "a pole on the axis has a residue that is not positive semidefinite"
    return None


def lossless_offset(parts: Parts) -> Array:
    """The constant Hermitian part that simple poles on the unit circle contribute.

    R z0 / (z - z0) has the Hermitian part -R / 2 all round the circle. In continuous time it is 0.
    """
    unstable = parts.unstable
    if not (unstable.dt and unstable.states) or kept_part_fault(parts, "positive-real"):
        return np.zeros(unstable.shape)
    return np.asarray(-unstable.C @ np.linalg.solve(unstable.A, unstable.B) / 2)


def _is_nonnegative(M: Array) -> bool:
    slack = STRUCTURE_TOLERANCE * norm(M)
    return bool(norm(M - adjoint(M)) <= slack and np.linalg.eigvalsh(M)[0] >= -slack)


def _bands(
    curve: Curve, level: float, frame: Frame, widen: bool
) -> tuple[tuple[float, float], ...]:
    bad = np.concatenate([[False], curve.values > level, [False]])
    starts, stops = np.flatnonzero(bad[1:] & ~bad[:-1]), np.flatnonzero(~bad[1:] & bad[:-1]) - 1
    if widen:  # A crossing itself may fall on either side of the level.
        near = np.abs(curve.values - level) <= 1e-6 * np.abs(curve.values).max()
        starts = starts - ((starts > 0) & near[starts - 1] & ~near[starts])
        after = np.minimum(stops + 1, len(near) - 1)
        stops = np.where(near[after] & ~near[stops], after, stops)
    w = frame.source_frequency(curve.frequencies)
    return tuple(zip(w[starts].tolist(), w[stops].tolist()))
