"""Closed loops, and reducing a controller with its loop in mind."""

from typing import Any

import numpy as np

from mor_core.analysis import decompose
from mor_core.base.errors import InputError
from mor_core.base.notices import Code, collect_notices, warning
from mor_core.io import as_system
from mor_core.pipeline import Result, reduce
from mor_core.systems import StateSpace


def feedback(plant: Any, controller: Any) -> StateSpace:
    """The plant under negative feedback, with all states of both.

        (I + P K)^-1 P

    Args:
        plant: P, as anything that `as_system` takes. It must be a proper model with matrices,
            and not a large sparse one.
        controller: K, likewise, from the plant's outputs to its inputs: u = r - K y.

    Returns:
        The model from r to y.
    """
    P, K = (as_system(system).state_space().standard() for system in (plant, controller))
    loop = K * P
    if loop.inputs != loop.outputs:
        raise InputError(f"{K!r} does not fit {P!r}. Its outputs must be the plant's inputs.")
    try:
        S = np.linalg.inv(np.eye(loop.inputs) + loop.D)
    except np.linalg.LinAlgError:
        raise InputError(
            "The loop is not well posed: I + D_K D_P is singular. Change a gain."
        ) from None
    C = np.hstack([np.zeros((P.outputs, K.states)), P.C]) - P.D @ S @ loop.C
    return StateSpace(loop.A - loop.B @ S @ loop.C, loop.B @ S, C, P.D @ S, dt=P.dt)


def is_closed_loop_stable(plant: Any, controller: Any) -> bool:
    """Internal stability under negative feedback: hidden modes count too.

    The verdict is from the closed loop's poles. One within rounding of the axis is not stable.

    Args:
        plant, controller: as for `feedback`.
    """
    with collect_notices():
        parts = decompose(feedback(plant, controller))
    return not (parts.unstable.states or parts.hidden)


def reduce_controller(
    plant: Any, controller: Any, order: int | None = None, **options: Any
) -> Result:
    """Reduce a controller with its loop in mind, keeping its integrators and unstable poles.

        error = || (I + P K)^-1 P (K - Kr) ||

    By the small-gain theorem, an `error` below 1 over the whole axis proves that the loop stays
    stable (Anderson and Liu, 1989). The loop is checked in any case.

    Args:
        plant: P, as for `feedback`.
        controller: K, which must stabilise the plant with u = -K y.
        order: the states of the reduced controller, kept unstable ones included.
        options: those of `reduce`, except `weight_out`.

    Returns:
        The `Result` for Kr. Its `error_kind` says whether the error is exact, and
        `details["closed_loop_stable"]` has the verdict on the loop.
    """
    if not is_closed_loop_stable(plant, controller):
        raise InputError(
            "The controller does not stabilise the plant under negative feedback, u = -K y. "
            "If it was designed for u = +K y, pass -K."
        )
    result = reduce(controller, order, weight_out=feedback(plant, controller), **options)
    stable = is_closed_loop_stable(plant, result.model)
    text = "the reduced controller does not stabilise the plant. Raise the order."
    return result.replace(
        details={**result.details, "closed_loop_stable": stable},
        notices=result.notices if stable else (*result.notices, warning(text, Code.LOOP_UNSTABLE)),
    )
