"""Example models without parameters."""

import functools
import operator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.errors import InputError
from mor_core.systems import Ports, SecondOrder, StateSpace, TransferFunction


def second_difference(n: int) -> Any:
    """The sparse matrix tridiag(-1, 2, -1)."""
    if n < 2:
        raise InputError(f"The example's size is {n}, but must be at least 2.")
    return scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def fom() -> StateSpace:
    """Penzl's model of 1006 states: three resonances above a thousand real poles."""
    pairs = [[[-1, w], [-w, -1]] for w in (100, 200, 400)]
    B = np.r_[np.full(6, 10.0), np.ones(1000)]
    return StateSpace(scipy.linalg.block_diag(*pairs, np.diag(-np.arange(1.0, 1001))), B, B)


def chain(masses: int = 50) -> SecondOrder:
    """The mass-spring chain of Sootla's thesis (Example 3.1), driven and measured at one end."""
    T = second_difference(masses)
    S = np.eye(masses, 2, k=2 - masses)
    mass = 2 / masses
    M = mass * scipy.sparse.eye_array(masses)
    return SecondOrder(M, 300 * T, 400 * T, 3 * mass * S, 0 * S.T, 280 * S.T)


def fractionator() -> StateSpace:
    """The Shell oil fractionator: nine lags with delays, sampled exactly every 4 time units."""
    gains = [[4.05, 1.77, 5.88], [5.39, 5.72, 6.90], [4.38, 4.42, 7.20]]
    lags = [[50, 60, 50], [50, 60, 40], [33, 44, 19]]
    delays = [[27, 28, 27], [18, 14, 15], [20, 22, 0]]
    dt, entries = 4.0, []
    for i, j in np.ndindex(3, 3):
        whole, part = divmod(delays[i][j], dt)
        pole, late = np.exp(-dt / lags[i][j]), np.exp(-(dt - part) / lags[i][j])
        # A held input reaches the lag `part` into each period, so two inputs act in each.
        numerator = gains[i][j] * np.array([1 - late, late - pole])
        lag = TransferFunction(numerator, np.r_[1, -pole, np.zeros(int(whole) + 1)], dt)
        into, out_of = (StateSpace.gain(M, dt) for M in (np.eye(3)[:, [i]], np.eye(3)[[j]]))
        entries.append(into * lag * out_of)
    return functools.reduce(operator.add, entries)


def himat() -> StateSpace:
    """The pitch dynamics of NASA's HiMAT aircraft, with its two unstable poles."""
    A = [
        [-2.2567e-02, -3.6617e01, -1.8897e01, -3.2090e01, 3.2509e00, -7.6257e-01],
        [9.2572e-05, -1.8997e00, 9.8312e-01, -7.2562e-04, -1.7080e-01, -4.9652e-03],
        [1.2338e-02, 1.1720e01, -2.6316e00, 8.7582e-04, -3.1604e01, 2.2396e01],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0, 0, -30, 0],
        [0, 0, 0, 0, 0, -30],
    ]
    return StateSpace(A, 30 * np.eye(6, 2, k=-4), np.eye(6)[[1, 3]])


def ladder(sections: int = 30) -> StateSpace:
    """The two-port impedance of a lossy 50-ohm line of 1 ns, as an RLC ladder."""
    second_difference(sections)
    nodes, delay = sections + 1, 1e-9 / sections
    incidence = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(nodes, sections))
    leak, loss = np.full(nodes, 2e-3 / nodes), np.full(sections, 20 / sections)
    leak[[0, -1]] += 1 / 100
    diagonal = scipy.sparse.diags_array
    A = scipy.sparse.block_array([[-diagonal(leak), -incidence], [incidence.T, -diagonal(loss)]])
    E = diagonal(np.r_[np.full(nodes, delay / 50), np.full(sections, delay * 50)])
    B = np.zeros((nodes + sections, 2))
    B[[0, sections], [0, 1]] = 1
    return StateSpace(A, B, B.T, E=E, ports=Ports("Z", (50.0, 50.0)))


def convection_diffusion(side: int = 100) -> StateSpace:
    """Heat carried across the unit square, on `side` x `side` points; one source, one sensor."""
    h, unit = 1 / (side + 1), scipy.sparse.eye_array(side)
    diffusion = second_difference(side) / h**2
    drift = scipy.sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(side, side)) / (2 * h)
    A = -scipy.sparse.kron(diffusion + 10 * drift, unit) - scipy.sparse.kron(
        unit, diffusion + 5 * drift
    )
    x = h * np.arange(1, side + 1)
    source, sensor = (np.kron(v, v) for v in (np.exp(-(((x - c) / 0.1) ** 2)) for c in (0.3, 0.7)))
    return StateSpace(A, 100 * source, sensor / sensor.sum())
