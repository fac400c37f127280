"""What is expected of a network's model: read off its data, and checked on the result."""

import numpy as np

from mor_core.analysis.network import (
    asymmetry,
    blocks_dc,
    delays,
    rising_tails,
    tell_of_coarse_steps,
)
from mor_core.analysis.passivity import violations
from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, NotApplicableError, UnmetError
from mor_core.base.notices import Code, notify
from mor_core.frequency.frame import Frame
from mor_core.frequency.grids import pole_aware
from mor_core.linalg import gains, norm
from mor_core.methods.capabilities import Capabilities, Feature
from mor_core.methods.physics import Physics
from mor_core.methods.task import Task
from mor_core.pipeline.request import Request
from mor_core.pipeline.result import Result
from mor_core.systems import Samples, System
from mor_core.verification.estimate import EstimateGauge

EXACTLY = 1e-11
"""A model is reciprocal if G - G' is below this share of its peak."""
CLOSE = 0.2
"""DC is matched closely if it is within this share of the largest error."""
NEGLIGIBLE = 2e-9
"""To that is added this share of the peak."""
SMALLEST_ENTRY = 1e-6
"""With `relative`, entries count down to this share of the peak."""
PROBED_POLES = 50
"""Reciprocity is tried around about so many of the poles."""
SHOWN_PORTS = 4
_TERMINATIONS = {("S", "open"): 1.0, ("S", "short"): -1.0, ("Y", "open"): 0.0, ("Z", "short"): 0.0}


def expected(request: Request, capabilities: Capabilities, task: Task) -> Physics:
    """By default only for network data, and only from a method that can impose it."""
    system, settings, tolerance = request.system, request.settings, task.tolerance
    given = _given_dc(request)
    required = settings.reciprocal is True or given is not None
    able = Feature.PHYSICS in capabilities.accepts and system.inputs == system.outputs
    able &= isinstance(system, Samples) and not (settings.match_dc or system.dt)
    if required and not able:
        raise NotApplicableError(
            "reciprocal and dc are imposed by hinf and channel-fit, on continuous samples with as "
            "many inputs as outputs, and without match_dc. Set them to auto."
        )
    if not isinstance(system, Samples):
        return Physics(reciprocal=_stands_in_symmetrically(request, task))
    if given is not None and tolerance and not system.frequencies[0]:
        _refuse_if_contradicted(request, system, given, tolerance)
    tails = rising_tails(system) if settings.tail else (False, False)
    physics = Physics(settings.reciprocal is True, dc=given, required=required, tails=tails)
    if not (able and _is_network(system)):
        return physics
    if system.inputs > 1 and settings.reciprocal == "auto":
        gap = request.objective.gains(system.frequencies, system.values - system.values.mT).max()
        if tolerance:
            physics = physics.replace(reciprocal=bool(gap < tolerance / 2))
        else:
            physics = physics.replace(reciprocal_above=2 * float(gap))
    if system.inputs > 1 and settings.relative and settings.by_entry is None and not tolerance:
        physics = physics.replace(small_entries=_least_entry(system))
    if settings.delays and (behind := delays(system) > 0).any():
        physics = physics.replace(delayed=behind | behind.T)
    return physics.replace(dc=_own_dc(request, system)) if _is(settings.dc, "auto") else physics


def _stands_in_symmetrically(request: Request, task: Task) -> bool:
    """Whether a model was sampled densely, and has G = G', which halves the work of a fit."""
    gauge = request.gauge
    if not (isinstance(gauge, EstimateGauge) and isinstance(task.system, Samples)):
        return False
    wanted = request.settings.reciprocal == "auto" and task.system.inputs > 1
    return (
        wanted
        and not task.interpolation
        and gauge.densely_sampled(task.tolerance)
        and gauge.reciprocal
    )


def _least_entry(samples: Samples) -> float:
    return SMALLEST_ENTRY * float(np.abs(samples.values).max())


def _is_network(system: System) -> bool:
    return isinstance(system, Samples) and bool(system.ports and system.ports.kind in "SYZ")


def _is(setting: object, word: str) -> bool:
    return isinstance(setting, str) and setting.strip().lower() == word


def _given_dc(request: Request) -> Array | None:
    """The setting `dc` as a matrix: open, short, or numbers, with a semicolon between rows."""
    value, system = request.settings.dc, request.system
    if value is False or any(_is(value, word) for word in ("auto", "free", "false")):
        return None
    kind, unit = system.ports.kind if system.ports else "", np.eye(*system.shape)
    named = [x for (k, word), x in _TERMINATIONS.items() if k == kind and _is(value, word)]
    try:
        if isinstance(value, str) and not named:
            value = [row.replace(",", " ").split() for row in value.split(";")]
        matrix = named[0] * unit if named else np.atleast_2d(np.array(value, float))
    except (ValueError, TypeError):
        matrix = np.zeros(0)
    if matrix.shape != system.shape or not np.isfinite(matrix).all():
        raise InputError(
            f"dc is {request.settings.dc!r}. Give auto, free, open (for S or Y), short (for S or "
            f"Z), or a real {system.outputs}x{system.inputs} matrix, as in '0,1;1,0'."
        )
    if request.passivity and violations(matrix[None] + 0j, request.passivity)[0] > EXACTLY:
        raise InputError("No passive model has that value at DC. Change dc, or leave out passive.")
    return matrix


def _refuse_if_contradicted(request: Request, data: Samples, given: Array, error: float) -> None:
    """A model within `error` of the 0 Hz row cannot be close to a value that is far from it."""
    miss = request.objective.gains(data.frequencies[:1], data.values[:1] - given)[0]
    if miss > (1 + CLOSE) * error:
        raise InputError(
            f"dc is {request.settings.dc!r}, but the data's own row at 0 Hz is "
            f"{_text(data.values[0])}. Leave out dc, or give a band that starts above 0."
        )


def _own_dc(request: Request, samples: Samples) -> Array | None:
    """An open circuit if the data tends to one; or the 0 Hz row, made real and maybe passive."""
    assert samples.ports is not None
    if blocks_dc(samples):
        return _TERMINATIONS[samples.ports.kind, "open"] * np.eye(samples.inputs)
    if samples.frequencies[0]:
        return None
    value = samples.distinct().values[0].real
    if request.passivity == "bounded-real":
        U, sizes, Vt = np.linalg.svd(value)
        return np.asarray(U * sizes.clip(max=1) @ Vt)
    return np.asarray(value)


def with_physics(request: Request, physics: Physics, result: Result) -> Result:
    """Whether the model is reciprocal, and which of the expectations it is seen to meet."""
    model = result.model
    if model.parameters or model.inputs != model.outputs or model.large or result.error is None:
        return result
    matrices, frame = model.state_space(), Frame(model.dt)
    poles = frame.poles(matrices.poles)
    w = frame.source_frequency(pole_aware(poles[:: len(poles) // PROBED_POLES + 1])[1:-1])
    values = np.nan_to_num(matrices.response(w), posinf=0, neginf=0)
    reciprocal = model.inputs == 1 or asymmetry(values) <= EXACTLY * gains(values).max()
    result, data = result.replace(reciprocal=bool(reciprocal)), request.system
    if not isinstance(data, Samples):
        return result
    if _is_network(data):
        tell_of_coarse_steps(data)
    if request.settings.reciprocal is True and not reciprocal:
        raise UnmetError(f"{result.method} found no reciprocal model. Try another order.", result)
    wanted = model.inputs > 1 and (physics.reciprocal or physics.reciprocal_above is not None)
    misfit = matrices.response(data.frequencies) - data.values
    silent = physics.delayed is not None and not matrices.D[physics.delayed].any()
    sizes = np.abs(data.values).clip(min=_least_entry(data))
    each_is_close = bool(np.all(np.abs(misfit) <= Physics.ENTRY_SHARE * sizes))
    seen = {
        "reciprocal": reciprocal and wanted,
        "no feedthrough across a delay": silent,
        "a tail that rises past the band": any(physics.tails),
        f"each entry within {Physics.ENTRY_SHARE:.0%}": physics.small_entries and each_is_close,
    }
    result = result.replace(imposed=tuple(words for words, holds in seen.items() if holds))
    if request.settings.relative and not each_is_close:
        _tell_of_small_entries(data)
    if physics.dc is None and not (_is_network(data) and data.frequencies[0]):
        return result
    allowed = CLOSE * gains(misfit).max() + NEGLIGIBLE * gains(data.values).max()
    return _with_dc(result, data, physics.dc, allowed)


def _with_dc(result: Result, data: Samples, wanted: Array | None, allowed: float) -> Result:
    value, given = result.model.response(0.0), not _is(result.request.settings.dc, "auto")
    if wanted is None:
        return result.replace(details={**result.details, "at DC, extrapolated": _text(value)})
    own = "open at DC" if data.frequencies[0] else "close to the 0 Hz row"
    words = "close to the given DC value" if given else own
    if norm(value - wanted) <= allowed:
        return result.replace(imposed=(*result.imposed, words))
    text = f"The model is not {words}: there it is {_text(value)}."
    if given:
        raise UnmetError(f"{text} Check dc, or ask for another order or tol.", result)
    notify(text, Code.REQUEST_IGNORED)
    return result


def _text(value: Array) -> str:
    """As the setting `dc` takes it; of many ports, the first column."""
    rows = value.real if len(value) <= 2 else value.real[:SHOWN_PORTS, :1].T
    text = "; ".join(", ".join(f"{x:.4g}" for x in row) for row in rows)
    if len(value) <= 2:
        return text
    return f"{text} from port 1" + (", ..." if len(value) > SHOWN_PORTS else "")


def _tell_of_small_entries(data: Samples) -> None:
    if data.shape != (1, 1):
        notify(
            "relative measures the error against the largest gain at each frequency, and small "
            "entries are far off. To make each count, set by_entry to the least size that matters.",
            Code.REQUEST_IGNORED,
        )
