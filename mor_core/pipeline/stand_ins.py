"""The steps that give a method samples, or a smaller model, in place of the system."""

import numpy as np

from mor_core.base.errors import InputError, NotApplicableError
from mor_core.frequency.frame import Frame, natural_scale
from mor_core.frequency.grids import at_least, pole_aware
from mor_core.methods.capabilities import Kind
from mor_core.methods.task import Task
from mor_core.parametric import Chebyshev, ParametricSamples, ParametricSystem
from mor_core.pipeline.transforms import Plan, Undo, in_frame, unchanged, without_bases
from mor_core.systems import Samples, StateSpace
from mor_core.verification.estimate import EstimateGauge
from mor_core.verification.instances import sampled_at, unseen_points
from mor_core.verification.samples import SampleGauge

SAMPLES_PER_STATE, SPARE_SAMPLES = 4, 50
"""A model that is sampled for a method gets at least this many frequencies."""
ON_THE_SAMPLES = 0.85
"""The share of a tolerance to meet on samples that miss the peaks of the error."""
GRID_SIZES = {1: 13, 2: 7, 3: 5}
"""Training points in each parameter, by the number of parameters; 3 for more."""
MOST_POINTS = 800
POOLED_SAMPLES_PER_STATE = 8
"""Scattered data has few frequencies at any one point, and is judged by all of them."""


def given_samples(task: Task, plan: Plan) -> tuple[Task, Undo]:
    samples, gauge = task.samples, plan.gauge
    assert isinstance(gauge, SampleGauge)
    if task.order > samples.max_order:
        raise InputError(
            f"The order is {task.order}, but {len(samples.frequencies)} samples support at most "
            f"order {samples.max_order}. Lower the order, or give more samples."
        )
    return in_frame(task, gauge.frame, gauge.samples)


def surrogate_or_samples(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For a large model or a function: a dense model from low-rank Gramians, or else samples."""
    gauge = plan.gauge
    assert isinstance(gauge, EstimateGauge)
    if gauge.surrogate:
        return task.replace(system=gauge.surrogate.parts.stable), without_bases
    if Kind.SAMPLES not in plan.capabilities.takes:
        raise NotApplicableError(
            "This request is met by sampling, and the method takes no samples. Use hinf."
        )
    samples = gauge.samples(task.tolerance)
    if task.tolerance and gauge.densely_sampled(task.tolerance):
        task = task.replace(tolerance=ON_THE_SAMPLES * task.tolerance)
    return in_frame(task, gauge.frame, samples)


def sample_model(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """For a method that takes samples and no matrices."""
    system, takes = task.system, plan.capabilities.takes
    wanted = Kind.SAMPLES in takes and Kind.DENSE not in takes
    if not (wanted and isinstance(system, StateSpace)) or system.large:
        return task, unchanged
    grid = pole_aware(system.poles, task.objective.band)
    grid = at_least(grid, SAMPLES_PER_STATE * task.order + SPARE_SAMPLES)
    return task.replace(system=Samples(grid, system.response(grid))), unchanged


def sample_parameters(task: Task, plan: Plan) -> tuple[Task, Undo]:
    """Training and validation samples. The method's model is in the user's units as it comes."""
    source, band, validation = task.system, task.objective.band, None
    assert isinstance(source, ParametricSystem)
    if isinstance(source, ParametricSamples):
        training = sampled_at(source, source.points, band)
        pooled = sum(len(r.frequencies) for r in training.responses) // POOLED_SAMPLES_PER_STATE
        if task.order > (most := max(min(r.max_order for r in training.responses), pooled)):
            raise InputError(
                f"The order is {task.order}, but the samples support at most {most}. Lower it."
            )
    else:
        count = len(source.parameters)
        if (size := GRID_SIZES.get(count, 3)) ** count > MOST_POINTS:
            raise InputError(
                f"A grid over {count} parameters needs {size**count} points, and the limit is "
                f"{MOST_POINTS}. Fix or tie some of them, or use param-krylov."
            )
        training = sampled_at(source, Chebyshev.over(source.box).grid(size), band)
        validation = sampled_at(source, unseen_points(source, seed=1), band)
    spans = [Frame(source.dt).samples(response).span for response in training.responses]
    frame = Frame(source.dt, natural_scale(np.ravel(spans)))

    def framed(data: ParametricSamples) -> ParametricSamples:
        responses = [frame.samples(response) for response in data.responses]
        return ParametricSamples(list(data.parameters), data.points, responses)

    unseen = validation and framed(validation)
    return task.replace(system=framed(training), frame=frame, validation=unseen), unchanged
