"""Example networks, as the samples that a field solver would give."""

from typing import Any

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.systems import Ports, Samples

SIDES, HEIGHT, PORT_WIDTH = np.array([0.1, 0.08]), 2e-4, 2e-3
"""The board and its ports, in metres."""
PERMITTIVITY, PERMEABILITY = 4.3 * 8.8541878188e-12, 1.25663706127e-6
LOSS_RATE = 4e8
"""The dielectric's conductance over its capacitance, in 1/s: a loss tangent of 0.02 at 3 GHz."""
MODES, TOP_HERTZ, REFERENCE = 40, 3e9, 1.0
VIA_FARADS = 1.5e-13
_SPREAD = np.array([0.7548776662, 0.5698402910])
"""Multiples of this pair fill a square evenly."""


def power_plane(ports: int = 8, points: int = 300) -> Samples:
    """The S parameters, at 1 ohm, between ports spread over a pair of power planes, to 3 GHz.

        Z_ij = sum over the modes of s f_i f_j / (C (s^2 + loss s + w^2))

    f is the mode's shape averaged over a port, and C the capacitance of the planes. This is the
    cavity model of Lei, Techentin and Gilbert (1999).
    """
    if ports < 1 or points < 2:
        raise InputError("The example needs at least one port and two points.")
    places = SIDES * (0.05 + 0.9 * ((0.5 + np.arange(ports)[:, None] * _SPREAD) % 1))
    indices = np.argwhere(np.ones((MODES, MODES)))
    k = np.pi * indices / SIDES
    along = np.cos(k * places[:, None]) * np.sinc(k * PORT_WIDTH / (2 * np.pi))
    shapes = np.prod(along * np.where(indices, 2**0.5, 1.0), axis=2)
    squares = np.sum(k**2, axis=1) / (PERMITTIVITY * PERMEABILITY)
    capacitance = PERMITTIVITY * SIDES.prod() / HEIGHT
    w = 2 * np.pi * np.linspace(TOP_HERTZ / points, TOP_HERTZ, points)
    modal = (s / (capacitance * (s * s + LOSS_RATE * s + squares)) for s in 1j * w)
    Z, R = np.array([shapes * terms @ shapes.T for terms in modal]), REFERENCE * np.eye(ports)
    return Samples(w, np.linalg.solve(Z + R, Z - R), ports=Ports("S", (REFERENCE,) * ports))


def backplane(delay: float = 2e-9, points: int = 501) -> Samples:
    """The S parameters of two coupled, lossy lines with a via at each end, from 0 to 10 GHz.

    Ports 1 and 2 are the near ends. The even and the odd mode are each a line between two vias,
    with skin effect and a dielectric that relaxes over five decades, so the data is causal.
    """
    if not delay > 0 or points < 2:
        raise InputError("The example needs a positive delay and at least two points.")
    w = 2 * np.pi * np.linspace(0, 1e10, points)
    s, modes = 1j * w, []
    via = _chain(1, 0, s * VIA_FARADS * 50, 1)
    for ohms, slowness in (54.0, 1.01), (46.0, 0.99):
        series = 1 + 2e-4 * np.sqrt(s + 1e7) + s * ohms * delay * slowness
        shunt = s * delay * slowness / ohms * (1 + 0.01 * np.log((1e12 + s) / (1e7 + s)))
        angle = np.sqrt(series) * np.sqrt(shunt)
        cosh, sinh = np.cosh(angle), np.sinc(1j * angle / np.pi)  # The second is over the angle.
        (a, b), (c, d) = np.moveaxis(
            via @ _chain(cosh, series * sinh / 50, shunt * sinh * 50, cosh) @ via, 0, -1
        )
        modes.append(_chain(a + b - c - d, 2, 2, d + b - c - a) / (a + b + c + d)[:, None, None])
    values = sum(np.kron(mode, np.array([[1, k], [k, 1]]) / 2) for mode, k in zip(modes, (1, -1)))
    return Samples(w, values, ports=Ports("S", (50.0,) * 4))


def _chain(*entries: Any) -> Array:
    """A matrix of 2 x 2 for each frequency, by rows."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1).reshape(-1, 2, 2)
