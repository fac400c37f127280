"""Least nuclear norm of the residues, for fixed poles."""

from __future__ import annotations

import dataclasses

import numpy as np

import mor_core as mor
from mor_core.conic import Affine, Cone, Program, block
from mor_core.kit import Array, RationalBasis, axis_points
from mor_plugins.fitting import starts
from mor_plugins.fitting.descent import Descent
from mor_plugins.fitting.fit import Fit
from mor_plugins.fitting.method import FittingMethod

NEGLIGIBLE = 2e-3
"""A part of a residue whose peak is below this share of the level counts as zero."""
SEARCH_STEPS, FIRST_LEVEL, CLOSE = 8, 1.002, 1.01
"""The bisection starts at this multiple of the least level. Levels in that ratio count as equal."""
EXCHANGE_ROUNDS, AT_THE_LEAST, NEAR_PEAK = 8, 1.001, 0.9
"""Peaks above NEAR_PEAK of the level become active until it holds, or AT_THE_LEAST of the least."""
TOLERANCE_ROOM = 0.98
"""The share of a tolerance that is aimed at, to leave room between the grid's frequencies."""
SAME_POLE, ACCURACY = 1e-9, 1e-7
"""The relative distance at which poles are merged, and what is asked of the solver."""


class NuclearNorm(FittingMethod):
    """Fixed poles, and the least nuclear norm of the residues for a given error.

        minimise sum of ||R||_*,    ||Wo (G - D - sum of |Re p| R / (s - p)) Wi|| <= level

    The McMillan degree is the sum of the residues' ranks, and the nuclear norm is the convex
    envelope of rank. The model is stable and within 1% of the level on the grid, but need not have
    the least degree. Without `level` or a tolerance, the lowest level that gives at most the order
    is found by bisection. Sandberg and Murray (2007); Sootla (2009), section 2.5.
    """

    name = "nuclear-norm"
    capabilities = dataclasses.replace(
        FittingMethod.capabilities, accepts=mor.Feature.BAND | mor.Feature.WEIGHTS
    )
    start: mor.System | str | None = mor.option(
        None, "The model whose poles are used, or the method that makes it. By default hankel."
    )
    level: float | None = mor.option(None, "The error to stay within.", above=0)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        fit = self.fit(task)
        program = _Residues(fit, self._poles(fit))
        wanted = self.level or (task.tolerance and TOLERANCE_ROOM * task.tolerance)
        if wanted:
            level, model = wanted, program.solve(wanted)
            if model is None or model.states > task.order:
                outcome = "cannot be reached" if model is None else f"takes {model.states} states"
                raise mor.UnmetError(
                    f"With these poles the level {level:.4g} {outcome}, and the order is "
                    f"{task.order}. Raise the level or the order."
                )
        else:
            level, model = self._search(program, task.order)
        return self.conclude(fit, Descent(fit, model), level=level)

    def _poles(self, fit: Fit) -> Array:
        if isinstance(self.start, mor.System):
            poles = fit.original.adopt(self.start).poles
        elif self.start is not None:
            poles = starts.chosen(fit, self.start).poles
        else:
            poles = starts.complete(fit, starts.default_starts(fit)[0][0](fit)).poles
        if np.any(poles.real >= 0):
            raise mor.NotApplicableError("The poles must be stable. Give another start.")
        upper = np.sort_complex(poles[poles.imag >= 0])
        return upper[np.abs(np.diff(upper, prepend=0)) > SAME_POLE * np.abs(upper)]

    def _search(self, program: _Residues, order: int) -> tuple[float, mor.StateSpace]:
        least = max(program.least_level(), program.fit.target.negligible)
        high, best = (
            program.fit.target.size,
            mor.StateSpace.gain(np.zeros(program.fit.target.shape)),
        )
        low, level = least, FIRST_LEVEL * least
        for _ in range(SEARCH_STEPS):
            model = program.solve(level)
            if model is not None and model.states <= order:
                high, best = level, model
            else:
                low = level
            if high < CLOSE * low:
                break
            upper = high if best.states else min(high, 4 * low)
            level = float(np.sqrt(low) * np.sqrt(upper))
        return high, best


class _Residues:
    """G = D + sum of |Re p| R / (s - p), with conjugates, so that ||R|| is each term's peak."""

    def __init__(self, fit: Fit, poles: Array) -> None:
        self.fit, self.poles = fit, poles
        both = np.concatenate([poles, poles[poles.imag > 0].conj()])
        self._basis = RationalBasis.from_poles(both)
        self._active = np.r_[self._basis.nodes(3 * len(both) + 3), fit.target.span]

    def least_level(self) -> float:
        model = self.solve(None)
        return self.fit.target.size if model is None else self.fit.target.errors(model).peak.value

    def solve(self, level: float | None) -> mor.StateSpace | None:
        """The model of least nuclear norm within the level; for None, that of least error."""
        target, model = self.fit.target, None
        for _ in range(EXCHANGE_ROUNDS):
            if (found := self._solve_on_active(level)) is None:
                return None
            model, reached = found
            curve = target.errors(model)
            if curve.peak.value <= reached * (AT_THE_LEAST if level is None else 1):
                return model
            peaks = target.peaks(curve, self._basis, NEAR_PEAK * reached / curve.peak.value)
            self._active = np.r_[self._active, peaks]
        return model if level is None or curve.peak.value <= CLOSE * level else None

    def _solve_on_active(self, level: float | None) -> tuple[mor.StateSpace, float] | None:
        target, program = self.fit.target, Program()
        rows, (p, m) = target.rows(self._active), target.shape
        s, unit = axis_points(np.minimum(rows.frequencies, 1e150)), target.peak or 1.0
        D = program.matrix(p, m)
        response, residues, cost = D * np.ones(len(s)), [], Affine.of(0.0)
        for pole in self.poles:
            R = real = program.matrix(p, m)
            term, mirror = (-pole.real / (s - z) for z in (pole, pole.conj()))
            if pole.imag:
                imaginary = program.matrix(p, m) * 1j
                R = real + imaginary
                response = response + R * term + (real - imaginary) * mirror
            else:
                response = response + R * term
            residues.append(R)
            if level is not None:
                cost = cost + (2 if pole.imag else 1) * _nuclear_norm(program, R)
        E = rows.weigh(rows.values - unit * response) * (1 / (level or target.size or 1.0))
        bound = program.scalars() if level is None else Affine.of(1 - 4 * NEGLIGIBLE)
        corners = [bound.times_identity(size) for size in E.shape]
        program.add(Cone.positive(block([[corners[1], None], [2 * E, corners[0]]])))
        program.minimise(bound if level is None else cost * (unit / level))
        if (x := self.fit.task.solver.solve(program.problem(), ACCURACY).x) is None:
            return None
        floor = 0.0 if level is None else NEGLIGIBLE * level / (rows.emphasis.max() or 1.0)
        model = mor.StateSpace.gain(unit * D.value(x)[0])
        for pole, R in zip(self.poles, residues):
            model = model + _realised(pole, unit * R.value(x)[0], floor)
        return model, level or float(bound.value(x).item()) * target.size


def _nuclear_norm(program: Program, R: Affine) -> Affine:
    """A variable at least ||R||_*: half the trace of a positive [Y R; R* Z]."""
    if min(R.shape) == 1:
        size = program.scalars()
        program.add(Cone.norm_at_most(R if R.shape[1] == 1 else R.H, size))
        return size
    corners = []
    for k in R.shape:
        corner = program.symmetric(k)
        if R.is_complex:
            corner = corner + program.matrix(k, k, np.tri(k, k=-1, dtype=bool)) * 1j
        corners.append(corner)
    program.add(Cone.positive(block([[corners[0], 2 * R], [None, corners[1]]])))
    return (corners[0].trace() + corners[1].trace()) * 0.5


def _realised(pole: complex, R: Array, floor: float) -> mor.StateSpace:
    """A minimal real model of one term and its conjugate, without singular values below `floor`."""
    U, values, Vh = np.linalg.svd(R, full_matrices=False)
    root = np.sqrt(-pole.real * values[values > floor])
    C, B, unit = U[:, : len(root)] * root, root[:, None] * Vh[: len(root)], np.eye(len(root))
    if not pole.imag:
        return mor.StateSpace(pole.real * unit, B.real, C.real)
    A = np.kron([[pole.real, -pole.imag], [pole.imag, pole.real]], unit)
    return mor.StateSpace(A, np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag]))
