"""Choosing the steps before a method runs, and undoing them afterwards."""

import dataclasses
from typing import NamedTuple

from mor_core.methods.capabilities import Capabilities, Kind, Step
from mor_core.methods.reducer import Reduction
from mor_core.methods.task import Task
from mor_core.parametric import ParametricSystem
from mor_core.pipeline import energy, stand_ins, structures, transforms
from mor_core.pipeline.request import Request, is_on_slow_end
from mor_core.pipeline.transforms import Plan, Transform, Undo
from mor_core.systems import Form, ModallyDamped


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
        return Route([], [structures.natural_coordinates] * (Step.MODAL in steps), whole=True)
    untouched = not (steps & (Step.STABLE | Step.STANDARD) or Kind.SAMPLES in takes)
    first_order: Transform = transforms.first_order
    as_it_is = untouched and system.large and not isinstance(system, ModallyDamped)
    if not as_it_is and is_on_slow_end(request):
        first_order = structures.slow_end
    if untouched:
        return Route(
            [first_order],
            [transforms.as_given, transforms.pin_values, transforms.absorb_mass],
            True,
        )
    if Step.STABLE not in steps and Plan(request, capabilities).parts.unstable.states:
        units = transforms.natural_units if Step.CONTINUOUS in steps else transforms.as_given
        shaping: list[Transform] = [units, transforms.absorb_mass]
        return Route([first_order, transforms.keep_polynomial], shaping, whole=True)
    shaping = [transforms.natural_units, stand_ins.sample_model, *finish]
    if system.large and Kind.SPARSE not in takes and not is_on_slow_end(request):
        shaping.insert(0, stand_ins.surrogate_or_samples)
    return Route([first_order, transforms.keep_unstable], shaping)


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
    if request.settings.structure == "port-hamiltonian":
        splitting, shaping = [energy.lossless_part, *splitting], [energy.energy_form, *shaping]
    splitting, inverses = [transforms.keep_signals, *splitting], []
    for transform in splitting + shaping:
        task, undo = transform(task, plan)
        inverses.append(undo)
    return Prepared(task, inverses[: len(splitting)], inverses[len(splitting) :], whole)
