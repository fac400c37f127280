"""Models to start from. The iteration is local, so these decide where it ends."""

from collections.abc import Callable, Iterator

import numpy as np

import mor_core as mor
from mor_core.kit import Array, Loewner, RationalBasis, balance, collect_notices, dynamic_range
from mor_plugins.balancing.projection import clean_cut, residualised
from mor_plugins.channels.fitter import Fitter
from mor_plugins.channels.method import ChannelFit
from mor_plugins.fitting.constraints import safely_stable
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.least_squares import (
    FASTEST,
    HEAVY,
    LIGHT,
    MODERATE,
    basis_with_poles,
    bounded_numerator,
    mirrored,
    rational_fit,
    relocation_flops,
    spread_poles,
)
from mor_plugins.hankel.glover import hankel_approximation

START_ERROR = 1e-2
"""Starts are computed from a truncation that is this close, relative to the least error."""
RELOCATIONS, WARM_RELOCATIONS, REWEIGHTINGS = 12, 4, 8
RELOCATION_FLOPS = 2e10
"""Relocation gets fewer steps, down to none, so that it costs no more than this."""
MANY_STATES = 300
"""Past this order the start is a modal fit, as a Loewner model has many false poles."""
HIGHER_ORDER_STEPS = 5
GAIN_ROOM = 0.7
"""Starts keep to this share of the gain limit."""
LEAST_SPAN = 1.01
"""The ends of a band differ by at least this factor."""
CLUSTERED = 1.5
"""Poles within this factor of each other do not show a band."""
LADDER = 1.4
"""Loewner pencils have sizes that are powers of this, so that a search over orders reuses them."""

Start = Callable[[Fit], mor.StateSpace]


def default_starts(fit: Fit) -> tuple[list[Start], list[Start]]:
    """The starts that are always compared, and those tried only while the result is in doubt."""
    warm = [from_neighbour] * (fit.task.neighbour is not None)
    if isinstance(fit.original.system, mor.Samples):
        return [least_squares, interpolation, *warm], [] if fit.large else [damped_least_squares]
    if fit.task.objective.plain:
        return [hankel, perturbation, truncation], [] if fit.large else [
            *warm,
            higher_order,
            refined_balancing,
        ]
    if fit.banded:
        return [modal_fit, refined_balancing, least_squares], [] if fit.large else [hankel, *warm]
    return [refined_balancing, least_squares, hankel, truncation, *warm], [
        interpolation,
        perturbation,
    ]


def modal_fit(fit: Fit) -> mor.StateSpace:
    """The minimax fit of `channel-fit`, whose steps cost far less than cone programs."""
    task = fit.sampled.replace(tolerance=None, certify=False)
    ChannelFit().check(task)
    return fit.oriented(ChannelFit().reduce(task).model)


def build(fit: Fit, starts: list[Start]) -> Iterator[mor.StateSpace]:
    """The starts that can be had, each stable and of the full order."""
    for start in starts:
        try:
            yield complete(fit, start(fit))
        except (mor.MorError, np.linalg.LinAlgError):
            continue


def chosen(fit: Fit, start: str | mor.System) -> mor.StateSpace:
    """The user's model, or the result of the method with this name."""
    task = fit.original
    if isinstance(start, mor.System):
        model = task.adopt(start)
        if model.states > task.order:
            raise mor.NotApplicableError(
                f"The given model has {model.states} stable states, more than the {task.order} "
                f"asked for. Reduce it first, or ask for order {model.states + task.kept}."
            )
        return complete(fit, fit.oriented(model))
    method = task.method(start)
    takes = method.capabilities.takes
    if not isinstance(task.system, mor.Samples) and mor.Kind.DENSE not in takes:
        task = fit.sampled
    if (mor.Kind.SAMPLES if isinstance(task.system, mor.Samples) else mor.Kind.DENSE) not in takes:
        raise mor.NotApplicableError(
            f"{start} cannot be the start for this input. With samples, use vector-fit, loewner or "
            "aaa; with matrices, hankel or bt."
        )
    task = task.replace(passivity=None, interpolation=(), certify=False, tolerance=None)
    with collect_notices():
        method.check(task)
        return complete(fit, fit.oriented(method.reduce(task).model.standard()))


def _padded(fit: Fit, model: mor.StateSpace) -> mor.StateSpace:
    if missing := fit.task.order - model.states:
        spare = basis_with_poles(spread(fit, missing, MODERATE), model.inputs)
        return model + spare.model(np.zeros((model.outputs, spare.size)))
    return model


def complete(fit: Fit, model: mor.StateSpace) -> mor.StateSpace:
    """The model, with unstable poles reflected and missing states added."""
    model = _padded(fit, model)
    if safely_stable(model, fit.target):
        return model
    return numerator(fit, RationalBasis.from_model(mirrored(model, fit.target.dense))[0])


def hankel(fit: Fit, order: int | None = None) -> mor.StateSpace:
    balancing = balance(fit.original.model)
    cut = clean_cut(balancing, fit.task.order if order is None else order)
    allowance = START_ERROR * balancing.value(cut)
    return fit.oriented(hankel_approximation(balancing, cut, allowance, proved=False))


def truncation(fit: Fit) -> mor.StateSpace:
    balancing = balance(fit.original.model)
    return fit.oriented(balancing.stable_truncation(clean_cut(balancing, fit.task.order)))


def perturbation(fit: Fit) -> mor.StateSpace:
    balancing = balance(fit.original.model)
    cut = clean_cut(balancing, fit.task.order)
    model = balancing.realisation(START_ERROR * balancing.value(cut))
    return fit.oriented(residualised(model, min(cut, model.states)))


def higher_order(fit: Fit) -> mor.StateSpace:
    """The Hankel approximation of a fit with one more state."""
    descent = Descent(fit, hankel(fit, fit.task.order + 1))
    descent.run(steps=HIGHER_ORDER_STEPS)
    balancing = balance(descent.model)
    return hankel_approximation(balancing, clean_cut(balancing, fit.task.order), 0.0, proved=False)


def least_squares(fit: Fit, damping: float = LIGHT) -> mor.StateSpace:
    """Relocation from poles spread over the band."""
    poles = spread(fit, fit.task.order, damping)
    costly = 3 * relocation_flops(len(poles), fit.target.dense) > RELOCATION_FLOPS
    if costly or len(poles) > MANY_STATES:
        return interpolation(fit)  # Too few relocations are affordable to get anywhere from here.
    return _relocated(fit, basis_with_poles(poles, fit.target.shape[1]), RELOCATIONS)


def damped_least_squares(fit: Fit) -> mor.StateSpace:
    return least_squares(fit, HEAVY)


def refined_balancing(fit: Fit) -> mor.StateSpace:
    """Relocation, under the weights and in the band, from the poles of balanced truncation."""
    return _relocated(fit, RationalBasis.from_model(complete(fit, truncation(fit)))[0], RELOCATIONS)


def from_neighbour(fit: Fit) -> mor.StateSpace:
    """Relocation from the model of another order in the same search, cut down or filled up."""
    assert fit.task.neighbour is not None
    model = fit.oriented(fit.original.adopt(fit.task.neighbour))
    if model.states > fit.task.order:
        model = balance(model).stable_truncation(fit.task.order)
    return _relocated(fit, RationalBasis.from_model(complete(fit, model))[0], WARM_RELOCATIONS)


def loewner_model(fit: Fit) -> mor.StateSpace:
    """The poles and input directions of the Loewner model, with the least-squares C and D.

    A feedthrough adds to the rank of the pencil, so the ranks with and without one are both tried.
    """
    rows, order = fit.target.dense, fit.task.order
    needed = max(1.5 * order + 500, 2 * max(fit.target.shape))
    size = int(LADDER ** np.ceil(np.log(needed) / np.log(LADDER)))
    loewner = fit.target.source.cached(
        ("loewner", fit.target.span, size),
        lambda: Loewner(mor.Samples(rows.frequencies, rows.values), size),
    )
    fastest, models = FASTEST * _frequency_range(fit)[1], []
    for rank in (order + fit.target.shape[1], order):
        model = mirrored(_padded(fit, loewner.interpolant(rank).model(fastest, order)), rows)
        models.append(numerator(fit, RationalBasis.from_model(model)[0]))
    return min(models, key=lambda model: fit.target.errors(model).peak.value)


def interpolation(fit: Fit) -> mor.StateSpace:
    """Relocation from the poles of the Loewner model."""
    if fit.interpolated is None:
        if fit.task.order > MANY_STATES:
            fit.interpolated = _modal_fit(fit)
        else:
            fit.interpolated = _relocated(fit, RationalBasis.from_model(loewner_model(fit))[0], 2)
    return fit.interpolated


def _modal_fit(fit: Fit) -> mor.StateSpace:
    """That of `channel-fit`, with no constraint."""
    task = fit.sampled.replace(passivity=None, interpolation=())
    fitter = Fitter.of(task)
    return fit.oriented(fitter.at(task.order).model.state_space(fitter.goal))


def _relocated(fit: Fit, basis: RationalBasis, relocations: int) -> mor.StateSpace:
    rows, budget = fit.target.dense, (3 if fit.oversized else 1) * RELOCATION_FLOPS
    affordable = int(budget / max(relocation_flops(basis.states, rows), 1))
    relocations = min(relocations, affordable)
    reweightings = min(REWEIGHTINGS, affordable - relocations) if relocations else REWEIGHTINGS
    if fit.large and relocations and not fit.oversized:
        reweightings = 0  # The first cone programs do it better.
    return rational_fit(basis, rows, relocations, reweightings, gain_limit(fit))


def numerator(fit: Fit, basis: RationalBasis) -> mor.StateSpace:
    """The least-squares model in this basis."""
    return bounded_numerator(basis, fit.target.dense, fit.target.dense.emphasis, gain_limit(fit))


def spread(fit: Fit, count: int, damping: float) -> Array:
    """Poles across the band in which the target moves."""
    return spread_poles(*_frequency_range(fit), count, damping)


def gain_limit(fit: Fit) -> float:
    return GAIN_ROOM * fit.gain_limit * fit.target.peak


def _frequency_range(fit: Fit) -> tuple[float, float]:
    source = fit.target.source
    if isinstance(source, mor.Samples):
        low, high = source.span
        return min(low, high / LEAST_SPAN), high
    low, high = dynamic_range(source.poles, fit.target.span)
    sizes = np.abs(source.poles).clip(low, high) if source.states else np.ones(1)
    if sizes.max() < CLUSTERED * sizes.min():
        return low, high
    return float(sizes.min()), float(sizes.max())
