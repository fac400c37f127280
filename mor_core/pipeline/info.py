"""The facts that help to choose an order and a method."""

import math
from typing import Any

import numpy as np

from mor_core.analysis import check_passivity, decompose, h2_norm, hankel_singular_values, peak_gain
from mor_core.analysis.network import asymmetry, delays, noise_floor, tell_of_coarse_steps
from mor_core.analysis.passivity import natural_passivity, violations
from mor_core.base.arrays import EPS, Array
from mor_core.base.errors import ConvergenceError, NotApplicableError
from mor_core.base.notices import Code, collect_notices, notify
from mor_core.base.plain import to_json
from mor_core.frequency.objective import Objective
from mor_core.linalg import gains
from mor_core.pipeline.figures import passivity_or_none
from mor_core.pipeline.request import chosen_system
from mor_core.runtime.context import job
from mor_core.runtime.resources import blas_threads_for
from mor_core.systems import Samples, SecondOrder, StateSpace, System
from mor_core.systems.damping import Damping, damping_text
from mor_core.verification import gauge_for
from mor_core.verification.structure import ModalGauge, has_slow_end, tell_of_rigid_modes

SUGGESTED_ERRORS = (0.1, 0.01, 0.001)
SHOWN_DELAYS, SHOWN_MODES = 8, 12


def info(system: Any, **settings: Any) -> dict[str, Any]:
    """Size, stability, norms, Hankel singular values and passivity, as plain JSON values.

    What has no meaning for the input is None. Hankel singular values and suggested orders are
    those of the stable part.

    Args:
        system: as for `reduce`.
        settings: those of `reduce`, such as `channel` and `dt`.
    """
    with job(**settings) as chosen, collect_notices() as notices:
        source = chosen_system(system, chosen)
        facts = _basics(source)
        with blas_threads_for(source.states or 0):
            if isinstance(source, Samples):
                facts |= _of_samples(source)
            elif isinstance(source, SecondOrder):
                facts |= _of_structure(source)
            elif isinstance(source, StateSpace):
                facts |= _of_model(source)
    plain: dict[str, Any] = to_json(facts | {"notices": list(dict.fromkeys(notices))})
    return plain


def _basics(system: System) -> dict[str, Any]:
    unknown = [
        *("stable", "unstable_states", "hinf_norm", "h2_norm", "norm_kind", "passivity", "passive"),
        *("hankel_singular_values", "suggested_orders", "samples", "frequency_range", "peak_gain"),
    ]
    return {
        "states": system.states,
        "inputs": system.inputs,
        "outputs": system.outputs,
        "input_names": system.input_names,
        "output_names": system.output_names,
        "dt": system.dt,
        "parameter_type": system.ports and system.ports.kind,
        "reference_impedances": system.ports and system.ports.reference,
        "parameters": system.parameters or None,
    } | dict.fromkeys(unknown)


def _passivity(system: System) -> dict[str, Any]:
    kind = natural_passivity(system)
    if kind == "positive-real" and system.inputs != system.outputs:
        return {}
    if system.states is None:
        return {"passivity": kind, "passive": check_passivity(system, kind).passive}
    return {"passivity": kind, "passive": passivity_or_none(system.state_space(), thorough=True)}


def _of_samples(samples: Samples) -> dict[str, Any]:
    return _passivity(samples) | {
        "samples": len(samples.frequencies),
        "frequency_range": samples.frequencies[[0, -1]],
        "peak_gain": gains(samples.values).max(),
        "noise_floor": noise_floor(samples),
        **(_of_network(samples) if samples.ports and samples.inputs == samples.outputs else {}),
    }


def _of_network(samples: Samples) -> dict[str, Any]:
    tell_of_coarse_steps(samples)
    seconds = delays(samples)
    longest = sorted(np.argwhere(np.tril(seconds)).tolist(), key=lambda k: -seconds[tuple(k)])
    excess = violations(samples.values, natural_passivity(samples))
    return {
        "passivity_violation": max(float(excess.max()), 0.0),
        "asymmetry": asymmetry(samples.values),
        "delays": {f"{j + 1} to {i + 1}": seconds[i, j] for i, j in longest[:SHOWN_DELAYS]} or None,
    }


def _of_structure(structure: SecondOrder) -> dict[str, Any]:
    M, names = structure.M, structure.dof_names
    facts = {
        "degrees_of_freedom": M.shape[0],
        "dof_names": names,
        "massless_dofs": int(np.count_nonzero(M.diagonal() == 0)),
        "damping": damping_text(structure.law),
        "rigid_modes": None,
        "natural_frequencies_hz": None,
    }
    if not structure.symmetric:
        notify("M or K is not symmetric, so there are no real modes to list.", Code.NOT_AVAILABLE)
    elif M.count_nonzero():
        try:
            modes = structure.modes(SHOWN_MODES)
            facts["rigid_modes"] = modes.rigid
            tell_of_rigid_modes(structure, modes.shapes[:, : modes.rigid])
            facts["natural_frequencies_hz"] = np.sqrt(modes.squares[modes.rigid :]) / (2 * math.pi)
        except NotApplicableError as error:
            notify(str(error), Code.NOT_AVAILABLE)
    if not structure.inputs or (structure.precision > EPS and not M.count_nonzero()):
        return facts
    if structure.law == Damping() and has_slow_end(structure):
        return facts | {"stable": False}
    if has_slow_end(structure) and isinstance(
        gauge := gauge_for(structure, Objective()), ModalGauge
    ):
        return facts | _of_model(gauge.modal) | {"norm_kind": "estimated"}
    return facts | _of_model(structure)


def _of_model(model: StateSpace | SecondOrder) -> dict[str, Any]:
    parts = decompose(model)
    kept = parts.unstable.states
    facts: dict[str, Any] = {"stable": kept == 0, "unstable_states": kept}
    try:
        values, peak = hankel_singular_values(model), peak_gain(parts.stable).value
    except ConvergenceError as error:
        notify(f"Norms and Hankel singular values are not available. {error}", Code.NOT_AVAILABLE)
        return facts
    if parts.kept.states:
        notify(
            "The norms are infinite. The Hankel singular values are those of the stable part.",
            Code.PART_KEPT,
        )
    return facts | {
        **({} if model.large else _passivity(model)),
        "hinf_norm": math.inf if parts.kept.states else peak,
        "h2_norm": h2_norm(model),
        "norm_kind": "estimated" if model.large else "exact",
        "hankel_singular_values": values,
        "suggested_orders": {
            f"{tol:g}": _orders(values, tol * peak, kept) for tol in SUGGESTED_ERRORS
        },
    }


def _orders(values: Array, error: float, kept: int) -> dict[str, int]:
    """No order below `least` reaches the error; at `enough` the Hankel approximation does."""
    tails = np.cumsum(values[::-1])
    return {
        "least": kept + int(np.sum(values > error)),
        "enough": kept + int(np.sum(tails > error)),
    }
