"""`reduce`: from any input to a verified result."""

import os
import time
from collections.abc import Sequence
from typing import Any

from mor_core.base.errors import InputError, UnmetError
from mor_core.base.notices import Code, Notice, collect_notices, notify
from mor_core.methods.capabilities import Kind, Step
from mor_core.methods.reducer import Reducer
from mor_core.pipeline.applicability import require_applicable
from mor_core.pipeline.attempt import attempt
from mor_core.pipeline.circuits import in_band_alone
from mor_core.pipeline.defaults import chosen_method
from mor_core.pipeline.figures import with_passivity
from mor_core.pipeline.request import Request, make_request
from mor_core.pipeline.result import Result
from mor_core.pipeline.tolerance import kept_states, meet_tolerance
from mor_core.runtime.context import Progress, job
from mor_core.runtime.registry import Registry
from mor_core.runtime.resources import blas_threads_for
from mor_core.sampling.cluster import connected
from mor_core.systems import SecondOrder, StateSpace


def reduce(
    system: Any,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: Any = None,
    positivity: Any = None,
    solver: Any = None,
    channel: tuple[int, int] | None = None,
    passive: bool | None = None,
    match_dc: bool | None = None,
    band: Any = None,
    weight_in: Any = None,
    weight_out: Any = None,
    verify: bool | None = None,
    progress: Progress | None = None,
    config: str | os.PathLike[str] | None = None,
    registry: Registry | None = None,
    **options: Any,
) -> Result:
    """Reduce a system to `order` states, or to the smallest order found to meet `tol`.

    Args:
        system: a `System`, a file name, a function of s, or an object of python-control,
            scipy.signal, pyMOR or scikit-rf.
        order: the states of the result, kept unstable ones included.
        tol: the largest relative error.
        method, positivity, solver: a registered name or an object.
        channel: (output, input), counted from 0.
        passive: positive real, or bounded real for scattering data.
        match_dc: keep the DC gain.
        band: (low, high) in rad/s, or text such as "1MHz:2GHz".
        weight_in, weight_out: systems, samples or functions of s.
        verify: False skips the measurement, and leaves its fields None.
        progress: called with an activity and the share of it that is done.
        config: a file of settings, in place of `mor.toml`.
        registry: the plugins, in place of the installed ones.
        options: the method's options, and any other setting.

    An argument left at None comes from the environment, the configuration file or the default.
    """
    given = {
        "order": order,
        "tol": tol,
        "method": method,
        "positivity": positivity,
        "solver": solver,
        "channel": channel,
        "passive": passive,
        "match_dc": match_dc,
        "band": band,
        "weight_in": weight_in,
        "weight_out": weight_out,
        "verify": verify,
    }
    with job(
        config=config, registry=registry, progress=progress, options=options, **given
    ) as settings:
        started = time.perf_counter()
        with collect_notices() as notices:
            request = make_request(system, settings)
            reducer = chosen_method(request)
        with connected():
            return run(request, reducer, started, notices)


def run(request: Request, reducer: Reducer, started: float, earlier: Sequence[Notice]) -> Result:
    """Carry out a request with one method."""
    require_applicable(request, reducer)
    if Kind.SAMPLES in reducer.capabilities.takes or reducer.capabilities.steps == Step.NONE:
        request = in_band_alone(request)
    system, order, tol = request.system, request.settings.order, request.settings.tol

    def finished(result: Result) -> Result:
        result = with_passivity(result)
        told = tuple(dict.fromkeys([*earlier, *notices, *result.notices]))
        return result.replace(seconds=time.perf_counter() - started, notices=told)

    with collect_notices() as notices, blas_threads_for(system.states or 0):
        try:
            implied = reducer.implied_order(system) if order is None and tol is None else None
            order = order if implied is None else implied + kept_states(request, reducer)
            _check_size(order, tol)
            if tol is not None and tol >= 1:
                text = f"tol is {tol:g} times the peak gain. For {tol:g}%, give {tol / 100:g}."
                notify(text, Code.INPUT_INTERPRETED)
            if tol is not None:
                return finished(meet_tolerance(request.verified(), reducer, tol))
            assert order is not None
            return finished(attempt(request, reducer, order, None))
        except UnmetError as error:
            error.result = error.result and finished(error.result)
            raise
        finally:
            # Sparse factorisations are too big to outlive the job; Gramians and samples are not.
            if isinstance(system, StateSpace) and system.pencil.large:
                system.pencil.release()
            if isinstance(system, SecondOrder) and system.large:
                system.elasticity.release()


def _check_size(order: int | None, tol: float | None) -> None:
    if (order is None) == (tol is None):
        raise InputError(
            f"{'Neither order nor' if order is None else 'Both order and'} tol "
            f"{'was' if order is None else 'were'} given. Give exactly one: the number of states "
            "(--order), or the relative error (--tol)."
        )
    if order is not None and order < 0:
        raise InputError(
            f"The order is {order}, but a number of states cannot be negative. Give 0 or more."
        )
