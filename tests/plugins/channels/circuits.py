"""Networks in closed form."""

import numpy as np

import mor_core as mor

S = mor.Ports("S", (50.0, 50.0))


def from_chain(f, a, b, c, d):
    b, c, two = b / 50, c * 50, 2 + 0 * f
    values = np.array([[a + b - c - d, two], [two, d + b - c - a]]) / (a + b + c + d)
    return mor.Samples(2 * np.pi * f, values.transpose(2, 0, 1), ports=S)


def line(delay, points=200, first=0.0, noise=0.0):
    """A 60-ohm RLGC line, sampled to 2 GHz."""
    f = np.linspace(first, 2e9, points)
    s = 2j * np.pi * f
    z, y = 10 + s * 60 * delay, 1e-3 + s * delay / 60
    angle, impedance = np.sqrt(z) * np.sqrt(y), np.sqrt(z / y)
    cosh, sinh = np.cosh(angle), np.sinh(angle)
    clean = from_chain(f, cosh, impedance * sinh, sinh / impedance, cosh)
    random = np.random.default_rng(0).normal(size=(points, 2, 2, 2)) @ [1, 1j]
    return mor.Samples(clean.frequencies, clean.values + noise * random, ports=S)


def capacitor():
    """100 uF in series, with its losses and its leads."""
    f = np.geomspace(1e2, 6e9, 101)
    s = 2j * np.pi * f
    return from_chain(f, 1, 3e-3 + s * 0.5e-9 + (s / 1e3) ** 0.01 / (s * 1e-4), 0, 1)


def gains(values):
    return np.linalg.norm(values, 2, axis=(1, 2))
