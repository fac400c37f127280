"""Example models with parameters."""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError
from mor_core.examples.models import second_difference
from mor_core.parametric import AffineSystem, ParametricFamily
from mor_core.systems import Ports, StateSpace

MU_OVER_4PI = 1e-7
PERMITTIVITY = 3.9 * 8.854e-12
CONDUCTIVITY = 3.5e7
MICRON = 1e-6


def varying_mass() -> ParametricFamily:
    """Eight masses in a chain, of which the sixth is `theta` (Sootla's thesis, Example 4.3)."""
    T, S = second_difference(8).toarray(), np.eye(8)[:, [7, 6]]

    def build(theta: float) -> StateSpace:
        inverse = 1 / np.r_[np.full(5, 0.3), theta, 0.3, 0.3][:, None]
        A = np.block([[0 * T, np.eye(8)], [-1.7 * inverse * T, -0.9 * inverse * T]])
        B = np.vstack([0 * S, inverse * S])
        return StateSpace(A, B, B.T)

    return ParametricFamily(build, {"theta": (0.1, 0.5)})


def damped_modes(modes: int = 20) -> AffineSystem:
    """A beam's modes with the modal damping `alpha`, after Example 5.1 of Sootla's thesis."""
    if modes < 1:
        raise InputError(f"modes is {modes}, but must be at least 1.")
    k = np.arange(1, modes + 1)
    speeds, shape = np.diag(10.0 * k**2), np.sin(0.3 * np.pi * k)
    stiff, damping = np.kron([[0, 1], [-1, 0]], speeds), np.kron([[0, 0], [0, -1]], speeds)
    B, C = np.r_[0 * shape, shape], np.r_[shape / np.diag(speeds), 0 * shape]
    return AffineSystem([stiff, damping], B, C, parameters={"alpha": (0.01, 0.05)})


def inductor() -> ParametricFamily:
    """The impedance of a four-turn square spiral, over its width W and spacing D in micrometres."""
    return ParametricFamily(_spiral, {"W": (1.0, 5.0), "D": (1.0, 5.0)})


def _spiral(W: float, D: float, turns: int = 4, filaments: int = 3) -> StateSpace:
    """Partial elements: R + sL along each filament, and potential coefficients P between the sides.

    The spiral is 160 micrometres across, 1 thick, and lies in oxide 4 above a substrate that
    carries charge but no current. Its inner end is grounded.
    """
    width, pitch, thickness, height = W * MICRON, (W + D) * MICRON, MICRON, 4 * MICRON
    side = np.arange(4 * turns)
    lengths = 160 * MICRON - pitch * (np.maximum(side - 1, 0) // 2)
    directions = 1j**side
    starts = np.r_[0, np.cumsum(lengths * directions)[:-1]]
    offsets = width * ((np.arange(filaments) + 0.5) / filaments - 0.5)
    strands = (starts[:, None] + 1j * directions[:, None] * offsets).ravel()
    along, long = np.repeat(directions, filaments), np.repeat(lengths, filaments)
    # The geometric mean distance of a rectangle from itself is 0.2235 times its half perimeter.
    L = MU_OVER_4PI * _neumann(strands, along, long, 0.2235 * (width / filaments + thickness))
    L *= (along[:, None] * along.conj()).real
    R = np.diag(long * filaments / (CONDUCTIVITY * width * thickness))
    radius = 0.25 * (width + thickness)
    direct, image = (
        _neumann(starts, directions, lengths, radius, depth) for depth in (0.0, 2 * height)
    )
    capacitance = np.linalg.inv(
        (direct - image) / np.outer(lengths, lengths) / (4 * np.pi * PERMITTIVITY)
    )
    nodes = np.eye(len(side)) - np.eye(len(side), k=-1)
    middles, incidence = np.abs(nodes) / 2, np.repeat(nodes, filaments, axis=1)
    A = np.block([[-R, incidence.T], [-incidence, np.zeros(nodes.shape)]])
    B = np.eye(len(A), 1, k=-len(R))
    E = scipy.linalg.block_diag(L, middles @ capacitance @ middles.T)
    return StateSpace(A, B, B.T, E=E, ports=Ports("Z", (50.0,)))


def _neumann(
    starts: Array, directions: Array, lengths: Array, radius: float, depth: float = 0.0
) -> Array:
    """The double integral of 1 / distance along pairs of parallel lines; 0 for crossing ones."""
    turn = (directions * directions[:, None].conj()).real
    gap = (starts - starts[:, None]) * directions[:, None].conj()
    distance = np.hypot(np.where(np.abs(gap.imag) > 1e-3 * radius, gap.imag, radius), depth)
    near, far = gap.real, gap.real + turn * lengths

    def primitive(x: Array) -> Array:
        return np.asarray(x * np.arcsinh(x / distance) - np.hypot(x, distance))

    own = lengths[:, None]
    return np.asarray(
        np.abs(primitive(far) - primitive(far - own) - primitive(near) + primitive(near - own))
    )
