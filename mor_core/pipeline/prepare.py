"""Choosing the steps before a method runs, and undoing them afterwards."""

import dataclasses
from typing import NamedTuple

from mor_core.methods.capabilities import Capabilities, Kind, Step
from mor_core.methods.reducer import Reduction
from mor_core.methods.task import Task
from mor_core.parametric import ParametricSystem
from mor_core.pipeline import stand_ins, transforms
from mor_core.pipeline.request import Request
from mor_core.pipeline.transforms import Plan, Transform, Undo
from mor_core.systems import Form


class Route(NamedTuple):
    """The steps that take away what is kept, and those that then put the rest into shape."""

    splitting: list[Transform]
    shaping: list[Transform]
    whole: bool = False
    """Whether the method gets the unstable poles too."""


def route(request: Request, capabilities: Capabilities) -> Route:
    """The steps for this form of system and this method."""
    system, takes, steps = request.system, capabilities.takes, capabilities.steps
    if isinstance(system, ParametricSystem):
        return Route([], [stand_ins.sample_parameters] if Kind.SAMPLES in takes else [], whole=True)
    finish: list[Transform] = [transforms.set_goals, transforms.absorb_mass]
    if system.form is Form.SAMPLES:
        return Route([], [stand_ins.given_samples, *finish])
    if system.form is Form.FUNCTION:
        return Route([], [stand_ins.surrogate_or_samples, *finish])
    if system.form is Form.SECOND_ORDER and Kind.SECOND_ORDER in takes:
        return Route([], [], whole=True)
    if not (steps & (Step.STABLE | Step.STANDARD) or Kind.SAMPLES in takes):
        return Route([transforms.first_order], [transforms.as_given, transforms.absorb_mass], True)
    if Step.STABLE not in steps and Plan(request, capabilities).parts.unstable.states:
        units = transforms.natural_units if Step.CONTINUOUS in steps else transforms.as_given
        shaping: list[Transform] = [units, transforms.absorb_mass]
        return Route([transforms.first_order, transforms.keep_polynomial], shaping, whole=True)
    shaping = [transforms.natural_units, stand_ins.sample_model, *finish]
    if system.large and Kind.SPARSE not in takes:
        shaping.insert(0, stand_ins.surrogate_or_samples)
    return Route([transforms.first_order, transforms.keep_unstable], shaping)


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A task, and the inverses of the steps of its `Route`."""

    task: Task
    splitting: list[Undo]
    shaping: list[Undo]
    whole: bool

    def restore(self, reduction: Reduction) -> tuple[Reduction, Reduction]:
        """A method's outcome in the user's units: on its own, and with the kept part."""
        for undo in reversed(self.shaping):
            reduction = undo(reduction)
        part = reduction
        for undo in reversed(self.splitting):
            reduction = undo(reduction)
        return part, reduction


def prepare(
    request: Request, capabilities: Capabilities, order: int, tolerance: float | None
) -> Prepared:
    plan, task = Plan(request, capabilities), request.task(order, tolerance)
    splitting, shaping, whole = route(request, capabilities)
    splitting, inverses = [transforms.keep_signals, *splitting], []
    for transform in splitting + shaping:
        task, undo = transform(task, plan)
        inverses.append(undo)
    return Prepared(task, inverses[: len(splitting)], inverses[len(splitting) :], whole)
