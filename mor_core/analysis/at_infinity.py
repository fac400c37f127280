"""The polynomial part of a large descriptor model, from samples beyond its fastest pole."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mor_core.base.arrays import TINY, Array
from mor_core.base.errors import UnmetError
from mor_core.linalg import norm
from mor_core.linalg.deflation import singular_pencil
from mor_core.systems import StateSpace

RATIO = 4.0
MOST_SAMPLES = 24
SETTLED, USABLE = 1e-11, 1e-6
# Values at R, 4R and 16R give the coefficients of R^2, 1 and R^-2.
_FIT = np.linalg.inv(RATIO ** np.outer([0, 1, 2], [2.0, 0.0, -2.0]))


def split_polynomial(model: StateSpace) -> tuple[StateSpace, Array]:
    """The proper part, on the same pencil, and the coefficients of s, s^2 and s^3.

    Far out on the axis the state is x3 s^3 + x2 s^2 + x1 s + x0 + O(1 / s), with its even terms in
    the real part and its odd ones in the imaginary part. B + A x0 drives only the finite modes,
    and likewise for C. This works whatever the index.
    """
    pencil = model.pencil
    if pencil.definite_mass or not pencil.is_singular_at(np.inf):
        return model, np.zeros((0, *model.shape))
    if pencil.is_singular():
        raise singular_pencil()
    fits = _until_settled(_fits(model, RATIO * pencil.fastest))
    response = min(fits, key=lambda fit: fit.response_change)
    if not response.response_change < USABLE:
        raise UnmetError(
            "The response does not settle to a polynomial of degree 3 or less at high frequency "
            f"(it still changes by {response.response_change:.2g}). Reduce it with prima, which "
            "takes E as it is."
        )
    # The states lose digits at high frequency sooner than the response does.
    if min(fit.drive_change for fit in fits) > USABLE:
        lower = itertools.islice(_fits(model, pencil.fastest / RATIO**7), 7)
        fits += [
            fit for fit in lower if norm(fit.constant - response.constant) <= USABLE * fit.size
        ]
    drive, m = min(fits, key=lambda fit: fit.drive_change).drive, model.inputs
    degree = max(np.flatnonzero(response.polynomial.any(axis=(1, 2))), default=-1) + 1
    proper = model.replace(
        B=drive[:, :m], C=drive[:, m:].T, D=model.D + response.constant, ports=None
    )
    return proper, response.polynomial[:degree]


class _Fit(NamedTuple):
    """The expansion from three neighbouring samples, and how it differs from the one before."""

    drive: Array
    constant: Array
    polynomial: Array
    size: float
    drive_change: float = np.inf
    response_change: float = np.inf


def _until_settled(fits: Iterator[_Fit]) -> list[_Fit]:
    seen: list[_Fit] = []
    for fit in itertools.islice(fits, MOST_SAMPLES):
        best = min((other.response_change for other in seen), default=np.inf)
        seen.append(fit)
        if fit.response_change < SETTLED or best < min(fit.response_change, USABLE):
            break
    return seen


def _fits(model: StateSpace, radius: float) -> Iterator[_Fit]:
    pencil, m, ports = model.pencil, model.inputs, np.hstack([model.B, model.C.T])
    window: list[tuple[Array, Array]] = []
    last, size = None, 0.0
    while True:
        factors = pencil.factor(1j * radius, keep=False)
        states = np.hstack([factors.solve(model.B), factors.solve(model.C.T, transposed=True)])
        size = size or norm(model.C) * norm(states[:, :m].real) + TINY
        window = [*window[-2:], (states.real, model.C @ states[:, :m].imag / radius)]
        if len(window) == 3:
            even, odd = (np.tensordot(_FIT, np.array(part), 1) for part in zip(*window))
            square = -((radius / RATIO**2) ** 2)
            polynomial = np.array([odd[1], model.C @ even[0][:, :m] / square, odd[0] / square])
            drive = ports + np.hstack(
                [pencil.apply(even[1][:, :m]), pencil.apply(even[1][:, m:], True)]
            )
            fit = _Fit(drive, model.C @ even[1][:, :m], polynomial, size)
            if last is not None:
                sizes = np.linalg.norm(drive, axis=0) + np.linalg.norm(ports, axis=0) + TINY
                # A true coefficient is the same in both fits; rounding and truncation are not.
                steady = [norm(a - b) < 1e-3 * norm(a) for a, b in zip(polynomial, last.polynomial)]
                yield fit._replace(
                    polynomial=polynomial * np.reshape(steady, (3, 1, 1)),
                    drive_change=float(np.max(np.linalg.norm(drive - last.drive, axis=0) / sizes)),
                    response_change=norm(fit.constant - last.constant) / size,
                )
            last = fit
        radius *= RATIO
