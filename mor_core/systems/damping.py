"""Damping that leaves the modes of a structure uncoupled."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mor_core.base.arrays import Array, Matrix
from mor_core.base.errors import InputError
from mor_core.base.options import parse
from mor_core.linalg.elasticity import Modes

PROPORTIONAL = 16.0
"""D is Rayleigh's if each entry is within so many roundings of its two diagonal entries."""
CUT_NODES, CUT_REACH = 24, (0.03, 1e4)
"""The points of the integral along the cut, and their range over the frequency."""


class Damping(NamedTuple):
    """Rayleigh's D = alpha M + beta K, or else the same `ratio` in every mode."""

    alpha: float = 0.0
    beta: float = 0.0
    ratio: float = 0.0

    @staticmethod
    def of(value: Any) -> Damping:
        """From a ratio, "2%", "rayleigh:ALPHA,BETA" or (ALPHA, BETA)."""
        given = value.strip().lower() if isinstance(value, str) else value
        try:
            if isinstance(given, Damping):
                law = given
            elif isinstance(given, tuple | list) or str(given).startswith("rayleigh:"):
                pair = given.removeprefix("rayleigh:") if isinstance(given, str) else given
                alpha, beta = parse("", pair, tuple[float, ...])
                law = Damping(alpha, beta)
            elif str(given).endswith("%"):
                law = Damping(ratio=parse("", given[:-1], float) / 100)
            else:
                law = Damping(ratio=parse("", given, float))
        except (InputError, ValueError):
            law = Damping(math.nan)
        if not (all(0 <= x < math.inf for x in law) and law.ratio < 1):
            raise InputError(
                f"damping is {value!r}. Give a ratio from 0 to below 1, as 0.02 or 2%, or "
                "rayleigh:ALPHA,BETA for D = ALPHA M + BETA K, with neither negative."
            )
        return law

    @staticmethod
    def within(M: Matrix, D: Matrix, K: Matrix, precision: float) -> Damping | None:
        """The coefficients of a D that is Rayleigh's up to rounding."""
        if not D.count_nonzero():
            return Damping()
        scale = 1 / np.sqrt(np.where(D.diagonal() > 0, D.diagonal(), np.inf))
        probe = scale * np.random.default_rng(0).choice([-1.0, 1.0], len(scale))
        *terms, target = (scale * (X @ probe) for X in (M, K, D))
        sizes = np.linalg.norm(terms, axis=1) + np.finfo(float).tiny
        columns, found = np.transpose(terms) / sizes, np.zeros(2)
        for _ in range(2):
            found += np.linalg.lstsq(columns, target - columns @ found)[0]
        alpha, beta = (
            np.where(found > PROPORTIONAL * precision * np.abs(found).max(), found, 0) / sizes
        )
        gaps, root = (D - alpha * M - beta * K).tocoo(), np.sqrt(np.abs(D.diagonal()))
        close = np.all(
            np.abs(gaps.data) <= PROPORTIONAL * precision * root[gaps.row] * root[gaps.col]
        )
        return Damping(float(alpha), float(beta)) if close else None

    def rates(self, squares: Array) -> Array:
        """d in s^2 + d s + w^2, for these w^2."""
        return np.asarray(self.alpha + self.beta * squares + 2 * self.ratio * np.sqrt(squares))

    def resolvents(self, s: Array) -> tuple[Array, Array]:
        """Points z and sizes |c|, a row for each s, with 1 / (s^2 + d s + w^2) = sum c / (w^2 - z).

        With a ratio, the left side is (1 / (w - p) - 1 / (w - q)) / (p - q). For Re p < 0,
        1 / (w - p) is the integral over t > 0 of 2 t^2 / (pi (t^2 + p^2) (w^2 + t^2)); for
        Re p > 0, 2 p / (w^2 - p^2) is added to that.
        """
        s = s[:, None]
        if not self.ratio:
            stiffening = 1 + s * self.beta
            return -(s * s + s * self.alpha) / stiffening, 1 / np.abs(stiffening)
        turn = -self.ratio + 1j * math.sqrt(1 - self.ratio**2)
        roots = np.hstack([turn * s, turn.conjugate() * s])
        gap = 2 * turn.imag
        low, high = map(math.log, CUT_REACH)
        nodes, step = np.linspace(low, high, CUT_NODES, retstep=True)
        t = np.abs(s) * np.exp(nodes)
        with np.errstate(all="ignore"):
            jumps = 1 / (t**2 + roots[:, :1] ** 2) - 1 / (t**2 + roots[:, 1:] ** 2)
            cut = np.nan_to_num(2 / np.pi * step * t**3 * np.abs(jumps / (gap * s)))
        return np.hstack([roots**2, -(t**2)]), np.hstack([2 / gap * (roots.real >= 0), cut])


def modal_damping(M: Matrix, modes: Modes, law: Damping) -> Array:
    """M V diag(d) V'M, from all the modes."""
    momenta = M @ modes.shapes * np.sqrt(law.rates(modes.squares))
    return np.asarray(momenta @ momenta.T)


def damping_text(law: Damping | None) -> str:
    if law is None or not any(law):
        return "a matrix" if law is None else "none"
    return f"{100 * law.ratio:g}%" if law.ratio else f"rayleigh:{law.alpha:.9g},{law.beta:.9g}"
