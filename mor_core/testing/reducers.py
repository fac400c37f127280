"""Checks of a reduction method against what it declares, by plain linear algebra."""

from __future__ import annotations

from typing import Any

import numpy as np

from mor_core.analysis import check_passivity, hinf_norm
from mor_core.arrays import Array, dense
from mor_core.errors import NotApplicableError, UnmetError
from mor_core.linalg import adjoint, gains
from mor_core.parametric import AffineSystem
from mor_core.pipeline import Result, reduce
from mor_core.reducer import ErrorBound, Feature, Kind, Reducer
from mor_core.systems import StateSpace
from mor_core.testing.failure import ConformanceError, require

SLACK = 1e-5
ROUNDING = 1e-7
"""Relative to the system's norm."""


def direct_response(system: StateSpace, frequencies: Array) -> Array:
    """The response by one dense solve for each frequency, sharing no code with the core."""
    s = np.exp(1j * frequencies * system.dt) if system.dt else 1j * frequencies
    E = np.eye(system.states) if system.E is None else dense(system.E)
    return np.asarray(
        system.C @ np.linalg.solve(s[:, None, None] * E - dense(system.A), system.B) + system.D
    )


def check_reducer(
    reducer: Reducer, system: StateSpace, order: int, **settings: Any
) -> Result | None:
    """Reduce a stable, dense system and check the result; then again with each request it accepts.

    Returns the plain result, or None if the method refused, which it may do with a reason.
    A parametric method gets the system with a damping parameter added.
    """
    if Kind.PARAMETRIC in reducer.capabilities.takes:
        return _check_parametric(reducer, system, order, settings)
    result = _checked(reducer, system, order, Feature.NONE, settings)
    if result is None:
        return None
    again = reduce(system.replace(A=system.A), order, method=reducer, **settings).model
    require(
        again.A.shape == result.model.A.shape and np.allclose(again.A, result.model.A),
        reducer,
        "is not deterministic",
    )
    size, accepts = hinf_norm(system), reducer.capabilities.accepts
    if Feature.MATCH_DC in accepts:
        _checked(reducer, system, order, Feature.MATCH_DC, settings | {"match_dc": True})
    if Feature.STRICTLY_PROPER in accepts:
        _checked(
            reducer, system, order, Feature.STRICTLY_PROPER, settings | {"strictly_proper": True}
        )
    if Feature.BOUNDED_REAL in accepts and size:
        _checked(
            reducer,
            system * (0.95 / size),
            order,
            Feature.BOUNDED_REAL,
            settings | {"passivity": "bounded-real"},
        )
    if (
        Feature.POSITIVE_REAL in accepts
        and np.array_equal(system.C, system.B.T)
        and check_passivity(system)
    ):
        _checked(
            reducer, system, order, Feature.POSITIVE_REAL, settings | {"passivity": "positive-real"}
        )
    return result


def _checked(
    reducer: Reducer, system: StateSpace, order: int, asked: Feature, settings: dict[str, Any]
) -> Result | None:
    try:
        result = reduce(system, order, method=reducer, **settings)
    except NotApplicableError:
        return None
    except UnmetError as error:
        raise ConformanceError(
            f"{reducer.name} failed where it declares that it works: {error}"
        ) from error
    model, size, features = result.model, hinf_norm(system), reducer.capabilities.promises | asked
    assert result.error is not None
    require(
        result.order <= order and model.dt == system.dt,
        reducer,
        "changed the order or the time base",
    )
    poles = model.poles
    if Feature.STABLE in features:
        require(
            np.all(np.abs(poles) < 1 if model.dt else poles.real < 0),
            reducer,
            f"promises stability, but has poles {poles}",
        )
    if not result.stable:
        return result
    w, noise = _grid(system, model), ROUNDING * size
    if result.error <= noise:  # The source itself came back, and is as passive as it was.
        features = asked
    G, Gr = direct_response(system, w), direct_response(model, w)
    seen = float(gains(G - Gr).max())
    require(
        seen <= result.error * (1 + SLACK) + noise,
        reducer,
        f"has error {seen}, but {result.error} was reported",
    )
    require(
        (result.lower_bound or 0) <= result.error, reducer, "has an error below the lower bound"
    )
    if (bound := result.error_bound) is not None and (bound.of, bound.kind) == (
        ErrorBound.ERROR,
        "proved",
    ):
        require(
            result.error <= bound * (1 + SLACK) + noise,
            reducer,
            f"claims the bound {bound}, but has error {result.error}",
        )
    if Feature.MATCH_DC in features:
        require(np.abs(G[0] - Gr[0]).max() <= 10 * noise, reducer, "misses the DC gain")
    if Feature.STRICTLY_PROPER in features:
        require(np.abs(model.D).max() <= noise, reducer, "has a feedthrough")
    if Feature.BOUNDED_REAL in features:
        require(gains(Gr).max() <= 1 + noise, reducer, "has a gain above 1")
    if Feature.POSITIVE_REAL in features:
        require(
            np.linalg.eigvalsh(Gr + adjoint(Gr)).min() >= -noise, reducer, "is not positive real"
        )
    return result


def _grid(*systems: StateSpace) -> Array:
    dt, poles = systems[0].dt, np.concatenate([system.poles for system in systems])
    poles = np.log(poles[poles != 0]) / dt if dt else poles
    sizes = np.abs(poles) if len(poles) else np.ones(1)
    near = poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 33)
    w = np.r_[0, np.geomspace(sizes.min() / 100, 1e3 * sizes.max(), 400), np.abs(near).ravel()]
    return np.asarray(np.minimum(w, np.pi / dt) if dt else w)


def _check_parametric(
    reducer: Reducer, system: StateSpace, order: int, settings: dict[str, Any]
) -> Result | None:
    A = dense(system.A)
    slope = -0.1 * A if system.dt else system.poles.real.max() * np.eye(len(A))
    family = AffineSystem(
        [A, slope], system.B, system.C, system.D, parameters={"p": (0, 1)}, dt=system.dt
    )
    try:
        result = reduce(family, order, method=reducer, **settings)
    except NotApplicableError:
        return None
    w, size = _grid(system)[::5], hinf_norm(system)
    for p in np.random.default_rng(system.states).uniform(0, 0.999, 5):
        here, near = (result.model.at(p=value) for value in (p, p + 1e-7))
        require(here.states <= order, reducer, "changed the order")
        if Feature.STABLE in reducer.capabilities.promises:
            stable = np.all(np.abs(here.poles) < 1 if system.dt else here.poles.real < 0)
            require(
                stable and result.stable, reducer, f"promises stability, but is unstable at p = {p}"
            )
            jump = gains(direct_response(here, w) - direct_response(near, w)).max()
            require(jump <= 1e-3 * size, reducer, f"jumps by {jump} at p = {p}")
    return result
