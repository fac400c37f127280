"""Series expansions and time responses."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from mor_core.analysis.decomposition import decompose, schur_form
from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError
from mor_core.base.notices import collect_notices
from mor_core.linalg.boundary import stability_margins
from mor_core.systems import StateSpace, System

TIME_POINTS = 600
SETTLING = 6.0
"""A default time response lasts this many time constants of the slowest pole that matters."""


def moments(system: System, count: int, point: complex = 0.0) -> Array:
    """The Taylor coefficients of the transfer function at a point, exact up to rounding.

        G(s) = sum m_k (s - point)^k,  m_k = C (-R E)^k R B,  R = (point E - A)^-1

    m_0 includes D as well.

    Args:
        system: a model with matrices, dense or sparse.
        count: how many coefficients.
        point: a value of s in rad/s, or of z in discrete time, that is not a pole.

    Returns:
        m_0 to m_(count-1), of shape (count, outputs, inputs).
    """
    model = system.state_space()
    factors = model.pencil.factor(point)
    X, terms = factors.solve(model.B), []
    for k in range(count):
        terms.append(model.C @ X + (model.D if k == 0 else 0))
        X = -factors.solve(model.pencil.mass(X))
    return np.reshape(terms, (count, *model.shape))


def markov_parameters(system: System, count: int) -> Array:
    """The coefficients of the transfer function's series at infinity, exact up to rounding.

        G(s) = sum h_k s^-k,  h_0 = D,  h_k = C (E^-1 A)^(k-1) E^-1 B

    Args:
        system: a proper model with matrices. A large sparse one needs an invertible E.
        count: how many coefficients.

    Returns:
        h_0 to h_(count-1), of shape (count, outputs, inputs).
    """
    model = system.state_space()
    model = model if model.large else model.standard()
    X, terms = model.B, [model.D]
    for _ in range(count - 1):
        X = model.pencil.solve_mass(X)
        terms.append(model.C @ X)
        X = model.pencil.apply(X)
    return np.array(terms)[:count]


def step_response(system: System, times: ArrayLike | None = None) -> tuple[Array, Array]:
    """The outputs after a unit step in each input, from rest.

        y(t) = D + integral from 0 to t of C exp(A u) B du

    Matrix exponentials, or powers in discrete time, make it exact up to rounding at any spacing.

    Args:
        system: a proper model with matrices, not a large sparse one.
        times: in seconds, not negative and not falling. A discrete model holds its output between
            samples. By default up to 600, over about six time constants of the slowest pole, or
            of the fastest growing one.

    Returns:
        The times in seconds, and the response of shape (times, outputs, inputs).
    """
    return _simulate(system, times, step=True)


def impulse_response(system: System, times: ArrayLike | None = None) -> tuple[Array, Array]:
    """The outputs after a unit impulse in each input, from rest; exact up to rounding.

        y(t) = C exp(A t) B

    In continuous time D's own impulse is left out. In discrete time the input is 1 for one sample,
    so the response is D, CB, CAB and so on.

    Args:
        system: a proper model with matrices, not a large sparse one.
        times: in seconds, as for `step_response`.

    Returns:
        The times in seconds, and the response of shape (times, outputs, inputs).
    """
    return _simulate(system, times, step=False)


def _simulate(system: System, times: ArrayLike | None, step: bool) -> tuple[Array, Array]:
    model = system.state_space().standard()
    t = _default_times(model) if times is None else finite_array("times", times).ravel()
    if np.any(np.diff(t, prepend=0) < 0):
        raise InputError("The times must not be negative or fall. Sort them, from 0 on.")
    A, B, C, (D, *_) = schur_form(model).deflated()
    n, m, dt = len(A), model.inputs, model.dt
    # The input joins the state, so one matrix exponential or power advances both.
    M = np.block([[A, B], [np.zeros((m, n)), np.eye(m) * bool(dt and step)]])
    x = np.eye(n + m, m, k=-n) if step or dt else np.vstack([B, np.zeros((m, m))])
    gaps = np.diff(np.floor(t / dt + 1e-9) if dt else t, prepend=0)
    outputs, advance, last = [], np.eye(n + m), 0.0
    for gap in gaps:
        if abs(gap - last) > 1e-12 * gap:
            advance = np.linalg.matrix_power(M, int(gap)) if dt else scipy.linalg.expm(M * gap)
            last = gap
        x = advance @ x
        outputs.append(np.hstack([C, D]) @ x)
    return t, np.reshape(outputs, (len(t), *model.shape))


def _default_times(model: StateSpace) -> Array:
    margins = stability_margins(model.poles, model.dt) / (model.dt or 1)
    with collect_notices():
        rates = stability_margins(decompose(model).stable.poles, model.dt) / (model.dt or 1)
    end = SETTLING / max(rates.min() if len(rates) else 1.0, -margins.min(initial=0))
    if model.dt:
        samples = max(end / model.dt, model.states + 10)
        return np.asarray(
            model.dt * np.ceil(samples / TIME_POINTS) * np.arange(min(samples, TIME_POINTS))
        )
    return np.linspace(0, end, TIME_POINTS)
