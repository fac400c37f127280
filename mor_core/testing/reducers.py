"""Checks of a reduction method against what it declares, by plain linear algebra."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from mor_core.analysis import check_passivity, hinf_norm
from mor_core.analysis.circuit import has_scattering_form
from mor_core.base.arrays import Array, dense
from mor_core.base.errors import NotApplicableError, UnmetError
from mor_core.base.notices import Code
from mor_core.frequency.frame import natural_frame
from mor_core.linalg import adjoint, gains
from mor_core.methods.capabilities import Feature, Kind
from mor_core.methods.reducer import Reducer
from mor_core.parametric import AffineSystem
from mor_core.pipeline import Result, reduce
from mor_core.systems import SecondOrder, StateSpace, System
from mor_core.testing.failure import ConformanceError, require

SLACK = 1e-5
ROUNDING = 1e-7
"""Relative to the system's norm."""
PARAMETER_STEP, JUMP = 1e-7, 1e-3
"""Over this step an instance may move by this share of the norm."""


def direct_response(system: StateSpace, frequencies: Array) -> Array:
    """The response by one dense solve for each frequency, sharing no code with the core."""
    s = np.exp(1j * frequencies * system.dt) if system.dt else 1j * frequencies
    E = np.eye(system.states) if system.E is None else dense(system.E)
    return np.asarray(
        system.C @ np.linalg.solve(s[:, None, None] * E - dense(system.A), system.B) + system.D
    )


def check_reducer(
    reducer: Reducer,
    system: StateSpace,
    order: int,
    *,
    refusals: Collection[str] | None = None,
    **settings: Any,
) -> Result | None:
    """Reduce a stable, dense system and check the result; then again with each request it accepts.

    A parametric method gets the system with a damping parameter added. One that takes only M, D
    and K gets a structure made from it, twice the order, and only the plain request.

    Args:
        refusals: regular expressions for the refusals that are allowed. Left out, the method may
            refuse the plain request for any reason, but not a feature that it declares once it
            has taken the plain request.
        settings: those of `reduce`.

    Returns:
        The plain result, or None if the method refused.
    """
    parametric = Kind.PARAMETRIC in reducer.capabilities.takes
    structured = reducer.capabilities.takes == Kind.SECOND_ORDER
    order = 2 * order if structured else order

    def reduced(source: StateSpace, extra: dict[str, Any]) -> Result:
        given: System = source
        if parametric:
            given = _with_damping(source)
        elif structured:
            given = _structure_from(source)
        return reduce(given, order, method=reducer, **settings | extra)

    def checked(source: StateSpace, asked: Feature, extra: dict[str, Any]) -> Result | None:
        try:
            result = reduced(source, extra)
        except NotApplicableError as error:
            listed = any(re.search(pattern, str(error)) for pattern in refusals or ())
            what = " and ".join(asked.words) or "the plain request"
            require(listed or (refusals is None and not asked), reducer, f"refused {what}: {error}")
            return None
        except UnmetError as error:
            raise ConformanceError(
                f"{reducer.name} failed where it declares that it works: {error}"
            ) from error
        if structured:
            _check_structure(reducer, order, result)
            return result
        require(
            result.order <= order and result.model.dt == source.dt,
            reducer,
            "changed the order or the time base",
        )
        check = _check_instances if parametric else _check_model
        check(reducer, source, result, asked)
        return result

    if (result := checked(system, Feature.NONE, {})) is None:
        return None
    if not parametric:
        again = reduced(system.replace(A=system.A), {}).model
        require(_same(again, result.model), reducer, "is not deterministic")
    for source, feature, extra in () if structured else _requests(system):
        if feature in reducer.capabilities.accepts:
            checked(source, feature, extra)
    return result


def _same(first: System, second: System) -> bool:
    models = first.state_space(), second.state_space()
    pairs = ([dense(getattr(model, name)) for model in models] for name in "ABCD")
    return all(M.shape == N.shape and np.allclose(M, N) for M, N in pairs)


def _structure_from(system: StateSpace) -> SecondOrder:
    """M = I and K = I + A A', with a force and a sensor at the first coordinate."""
    A, unit = dense(system.A), np.eye(system.states)
    K = unit + A @ A.T / np.sum(A * A)
    return SecondOrder(unit, K / 20 + np.diag(unit[-1]) / 10, K, unit[0], unit[0])


def _check_structure(reducer: Reducer, order: int, result: Result) -> None:
    model = result.model
    require(isinstance(model, SecondOrder) and result.order <= order, reducer, "changed the form")
    first_order = result.replace(model=model.first_order().standard(), V=None)
    _check_model(reducer, result.request.system.first_order(), first_order, Feature.NONE)


def _check_bases(
    reducer: Reducer, system: StateSpace, result: Result, w: Array, noise: float
) -> None:
    V, W, A = result.V, result.W, dense(system.A)
    if V is None or W is None:
        return
    E = np.eye(len(A)) if system.E is None else dense(system.E)
    projected = StateSpace(
        W.T @ A @ V, W.T @ system.B, system.C @ V, system.D, E=W.T @ E @ V, dt=system.dt
    )
    wanted = direct_response(result.model, w)
    try:
        gap = gains(direct_response(projected, w) - wanted).max()
    except np.linalg.LinAlgError:
        gap = np.inf
    allowed = noise + SLACK * gains(wanted).max()
    require(
        gap <= allowed, reducer, "gives bases on which the system does not project to its model"
    )


def _requests(system: StateSpace) -> Iterator[tuple[StateSpace, Feature, dict[str, Any]]]:
    """For each feature that suits the system: the system to reduce, and the settings that ask."""
    yield system, Feature.MATCH_DC, {"match_dc": True}
    yield system, Feature.STRICTLY_PROPER, {"strictly_proper": True}
    if has_scattering_form(system):
        yield system, Feature.BOUNDED_REAL, {"passivity": "bounded-real"}
    elif size := hinf_norm(system):
        yield system * (0.95 / size), Feature.BOUNDED_REAL, {"passivity": "bounded-real"}
    if np.array_equal(system.C, system.B.T) and check_passivity(system):
        yield system, Feature.POSITIVE_REAL, {"passivity": "positive-real"}
    frame = natural_frame(system)
    yield system, Feature.BAND, {"band": (0.0, float(frame.source_frequency(3.0)))}
    lag = StateSpace([[-1.0]], [[1.0]], [[2.0]], [[1.0]])
    yield system, Feature.WEIGHTS, {"weight_out": frame.backward(lag)}


def _check_model(reducer: Reducer, system: StateSpace, result: Result, asked: Feature) -> None:
    model, features = result.model, reducer.capabilities.promises | asked
    if Feature.STABLE in features:
        require(_is_stable(model), reducer, f"promises stability, but has poles {model.poles}")
    if not result.stable:
        return
    w, noise = _grid(system, model), ROUNDING * hinf_norm(system)
    G, Gr = direct_response(system, w), direct_response(model, w)
    _check_figures(reducer, result, w, G - Gr, noise)
    _check_bases(reducer, system, result, w, noise)
    if gains(G - Gr).max() <= noise:  # The source itself came back, and is as passive as it was.
        features = asked
    if Feature.MATCH_DC in features:
        require(np.abs(G[0] - Gr[0]).max() <= 10 * noise, reducer, "misses the DC gain")
    _check_features(reducer, features, model, Gr, noise)


def _check_figures(reducer: Reducer, result: Result, w: Array, errors: Array, noise: float) -> None:
    error, objective, bound = result.error, result.request.objective, result.error_bound
    assert error is not None
    inside = (w >= objective.band[0]) & (w <= objective.band[1])
    seen = float(objective.gains(w[inside], errors[inside]).max(initial=0))
    require(
        seen <= error * (1 + SLACK) + noise, reducer, f"has error {seen}, but {error} was reported"
    )
    # The core withholds a bound that an exact error contradicts, and the plain objective has one.
    missing = result.lower_bound is None and objective.plain and result.error_kind == "exact"
    require(
        not missing and (result.lower_bound or 0) <= error,
        reducer,
        "has an error below the lower bound",
    )
    if bound is not None and any(notice.code is Code.BOUND_EXCEEDED for notice in result.notices):
        require(
            error <= bound * (1 + SLACK) + noise,
            reducer,
            f"claims the bound {bound}, but has error {error}",
        )


def _check_features(
    reducer: Reducer, features: Feature, model: StateSpace, values: Array, noise: float
) -> None:
    if Feature.STRICTLY_PROPER in features:
        require(np.abs(model.D).max() <= noise, reducer, "has a feedthrough")
    if Feature.BOUNDED_REAL in features:
        require(gains(values).max() <= 1 + noise, reducer, "has a gain above 1")
    if Feature.POSITIVE_REAL in features:
        least = np.linalg.eigvalsh(values + adjoint(values)).min()
        require(least >= -noise, reducer, "is not positive real")


def _is_stable(model: StateSpace) -> bool:
    return bool(np.all(np.abs(model.poles) < 1 if model.dt else model.poles.real < 0))


def _grid(*systems: StateSpace) -> Array:
    dt, poles = systems[0].dt, np.concatenate([system.poles for system in systems])
    poles = np.log(poles[poles != 0]) / dt if dt else poles
    sizes = np.abs(poles) if len(poles) else np.ones(1)
    near = poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 33)
    w = np.r_[0, np.geomspace(sizes.min() / 100, 1e3 * sizes.max(), 400), np.abs(near).ravel()]
    return np.asarray(np.minimum(w, np.pi / dt) if dt else w)


def _with_damping(system: StateSpace) -> AffineSystem:
    A = dense(system.A)
    slope = -0.1 * A if system.dt else system.poles.real.max() * np.eye(len(A))
    return AffineSystem(
        [A, slope], system.B, system.C, system.D, parameters={"p": (0, 1)}, dt=system.dt
    )


def _check_instances(reducer: Reducer, system: StateSpace, result: Result, asked: Feature) -> None:
    w, size = _grid(system)[::5], hinf_norm(system)
    features = reducer.capabilities.promises | asked
    for p in np.random.default_rng(system.states).uniform(0, 0.999, 5):
        here, near = (result.model.at(p=value) for value in (p, p + PARAMETER_STEP))
        require(here.states <= result.order, reducer, "changed the order")
        values = direct_response(here, w)
        _check_features(reducer, features, here, values, ROUNDING * size)
        if Feature.STABLE in features:
            stable = _is_stable(here) and result.stable
            require(stable, reducer, f"promises stability, but is unstable at p = {p}")
            jump = gains(values - direct_response(near, w)).max()
            require(jump <= JUMP * size, reducer, f"jumps by {jump} at p = {p}")
