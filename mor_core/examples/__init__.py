"""Models that the package generates from formulas, loaded as `example:NAME`."""

import inspect
import typing
from collections.abc import Callable
from typing import Any

from mor_core.base.options import parse, unknown
from mor_core.examples.models import chain, convection_diffusion, fom, fractionator, himat, ladder
from mor_core.examples.networks import backplane, power_plane
from mor_core.examples.parametric import damped_modes, inductor, varying_mass
from mor_core.examples.solid import solid
from mor_core.systems import System

EXAMPLES: dict[str, Callable[..., System]] = {
    "fom": fom,
    "chain": chain,
    "fractionator": fractionator,
    "himat": himat,
    "ladder": ladder,
    "convection-diffusion": convection_diffusion,
    "solid": solid,
    "backplane": backplane,
    "power-plane": power_plane,
    "inductor": inductor,
    "damped-modes": damped_modes,
    "varying-mass": varying_mass,
}


def example(name: str, **options: Any) -> System:
    """Build an example. `options` are the arguments of its function, such as its size."""
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    build = EXAMPLES[name]
    hints, known = typing.get_type_hints(build), inspect.signature(build).parameters
    for key in options:
        if key not in known:
            raise unknown(f"option of example:{name}", key, known)
    return build(**{key: parse(key, value, hints[key]) for key, value in options.items()})
