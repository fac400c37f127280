"""Where `hinf` hands over to the modal fit: for high orders, and to impose what cones cannot."""

import contextlib
from collections.abc import Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Loewner, Physics, gains, norm, pole_aware
from mor_plugins.channels.fitter import LARGEST_BALANCING, MANY_STATES, Fitter
from mor_plugins.channels.goal import Goal
from mor_plugins.channels.master import BoundedFit, Master
from mor_plugins.channels.method import ChannelFit
from mor_plugins.channels.modal import Modal
from mor_plugins.channels.polish import Polished, polished

ROUNDS, MOST_COST = 24, 1.25
"""Rounds of the modal fit for a small model; and what a default may multiply its error by."""
FIRST_RADIUS = 0.85
"""Relative to the error that the cone programs left."""
ENTRY_GAIN = 0.1
"""A weighting by entry may leave as little as this share of it."""
AS_GOOD = 1.01
"""A start needs no rounds if it is within this factor of the error."""
CLOSE = 0.1
"""It must also be within this share of the error at DC."""
EXACT, NEGLIGIBLE = 1e-12, 1e-9
"""The asymmetry, and the error, that count as none."""
OUTSIDE = (1e-8, 1e-4, 0.1)
"""The weights of the frequencies past the band with which a symmetric part is cut down."""
SHARP = 0.5
"""A peak is not resolved if its neighbours are below this share of it."""
NOTABLE = 0.1
"""It counts if it stands out by this share of the largest entry."""
SMALLEST_TOLERANCE = 1e-5
"""Relative to the data. The modal fit's normal equations resolve no more."""
BEST_EFFORT = 1e-4
"""What it aims at in place of a smaller one. Aiming lower gives it more poles and larger errors."""
RANK_GAP = 1e3
"""Samples are those of a rational function if its Loewner values fall at once by this factor."""


def suits_channel_fit(task: mor.Task) -> bool:
    """Its strengths are networks, passivity and size. Sharp peaks are better left to Loewner."""
    if not _can_be_modal(task):
        return False
    if within_reach(task).tolerance != task.tolerance and not is_a_line(task):
        return False
    wanted = task.system.ports or task.passivity or task.order > MANY_STATES
    return bool(wanted) and not _has_sharp_peaks(task.samples) and _can_be_balanced(task)


def _has_sharp_peaks(samples: mor.Samples) -> bool:
    sizes = np.abs(samples.values)
    middle, around = sizes[1:-1], (sizes[:-2] + sizes[2:]) / 2
    return bool(np.any((SHARP * middle > around) & (middle - around > NOTABLE * sizes.max())))


def _can_be_modal(task: mor.Task) -> bool:
    if not isinstance(task.system, mor.Samples):
        return False
    try:
        ChannelFit().check(task)
    except mor.NotApplicableError:
        return False
    return True


def within_reach(task: mor.Task) -> mor.Task:
    """With a tolerance that the modal fit can work toward."""
    if not task.tolerance:
        return task
    peak = float(task.objective.gains(task.samples.frequencies, task.samples.values).max())
    too_fine = task.tolerance < SMALLEST_TOLERANCE * peak
    return task.replace(tolerance=BEST_EFFORT * peak) if too_fine else task


def is_a_line(task: mor.Task) -> bool:
    """Whether the samples have a true delay, for which Loewner's models are poor starts."""

    def rational() -> bool:
        values = Loewner(task.samples.subset(np.isfinite(task.samples.frequencies))).values
        return bool(np.any(values[:-1] > RANK_GAP * values[1:].clip(min=EXACT * values[0])))

    return task.physics.delayed is not None and not task.samples.cached("rational", rational)


def _can_be_balanced(task: mor.Task) -> bool:
    """Each mode may need a common pole of its own, and there is room only for so many."""
    most = LARGEST_BALANCING // task.system.inputs
    enough = task.order < most or task.passivity is not None
    return enough or bool(
        task.tolerance and len(Fitter.of(within_reach(task)).common.poles) + 2 <= most
    )


def error_on(task: mor.Task, model: mor.StateSpace) -> float:
    w = task.samples.frequencies
    return float(task.objective.gains(w, task.samples.values - model.response(w)).max())


def by_entry(task: mor.Task) -> mor.Task | None:
    """The task with a weighting by entry, if small entries are expected to count."""
    if (least := task.physics.small_entries) is None:
        return None
    objective = task.objective.by_entry(task.samples, least)
    return task.replace(objective=objective, tolerance=Physics.ENTRY_SHARE / 2, certify=False)


def pinned_at_dc(task: mor.Task) -> mor.Task:
    """A DC value that no sample shows is a condition for the cone programs."""
    if task.physics.dc is None or not (task.samples.frequencies[0] or task.physics.required):
        return task
    return task.replace(interpolation=(*task.interpolation, (0j, task.physics.dc)))


def with_physics(task: mor.Task, model: mor.StateSpace, error: float) -> mor.StateSpace:
    """The model made reciprocal and close at DC, unless a default would cost too much."""
    physics = task.physics
    if physics.reciprocal_above is not None and error > physics.reciprocal_above:
        physics = physics.replace(reciprocal=True)
    wanted = physics.reciprocal or physics.dc is not None or task.objective.entries
    if not (wanted and model.states and _can_be_modal(task)):
        return model
    met = task.tolerance and error <= task.tolerance
    both = physics.reciprocal and physics.dc is not None and not physics.required
    for aim in [physics, *[physics.replace(dc=None)] * both]:
        goal = Goal.of(task.replace(physics=aim)).near(model)
        allowed = task.tolerance if met else max(MOST_COST * error, NEGLIGIBLE * goal.error_unit)
        found, after = _obeying(goal, model, error)
        if after <= (allowed or 0) or (physics.required and after < np.inf):
            return found
    if physics.reciprocal and not _is_reciprocal(model, goal):
        mor.notify(
            "No reciprocal model was found with about this error, so that is not imposed. Set "
            "reciprocal=true to insist.",
            mor.Code.REQUEST_IGNORED,
        )
    return model


def _obeying(goal: Goal, model: mor.StateSpace, error: float) -> tuple[mor.StateSpace, float]:
    """A model near this one that obeys the goal, and its error, which is infinite if none is."""

    def close_at_dc(value: Array) -> bool:
        allowed = CLOSE * error / goal.error_unit + NEGLIGIBLE
        return goal.dc is None or norm(value - goal.dc) <= allowed

    optimised = goal.entries is None  # Cone programs cannot weight by entry.
    if optimised and _is_reciprocal(model, goal) and close_at_dc(model.response(0.0) / goal.unit):
        return model, error
    unit = np.sqrt(goal.top * goal.unit)
    scaled = mor.StateSpace(model.A / goal.top, model.B / unit, model.C / unit, model.D / goal.unit)
    starts = list(_modal_forms(scaled, goal))
    if not starts:
        return model, np.inf
    start = min(starts, key=lambda modal: modal.error(goal))
    found = Polished(safe := start.repaired(goal), safe.error(goal))
    usable = close_at_dc(safe.response(np.zeros(1))[0])
    if not (usable and optimised) or found.error > AS_GOOD * error / goal.error_unit + NEGLIGIBLE:
        with contextlib.suppress(np.linalg.LinAlgError):
            radius = FIRST_RADIUS * error / goal.error_unit * (1 if optimised else ENTRY_GAIN)
            better = polished(start, goal, radius, ROUNDS)
            found = found if usable and found.error < better.error else better
    return found.model.state_space(goal), found.error * goal.error_unit


def _is_reciprocal(model: mor.StateSpace, goal: Goal) -> bool:
    """Or else it need not be."""
    values = model.response(pole_aware(model.poles))
    return not goal.reciprocal or gains(values - values.mT).max() <= EXACT * gains(values).max()


def _modal_forms(model: mor.StateSpace, goal: Goal) -> Iterator[Modal]:
    """Its own modes, and for reciprocity those of truncations of its symmetric part."""
    with contextlib.suppress(np.linalg.LinAlgError):  # Repeated poles have no modal form.
        yield Modal.of(model.A, model.B, model.C, model.D, goal)
    for outside in OUTSIDE if goal.reciprocal else ():
        with contextlib.suppress(np.linalg.LinAlgError):
            master = Master(goal, BoundedFit.symmetric_part(model), outside)
            yield master.truncation(model.states)[0]
