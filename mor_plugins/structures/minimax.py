"""The least largest error of a second-order form, as the limit of Schatten norms.

It minimises the q-norm of all the singular values on a grid by Levenberg-Marquardt steps, and
doubles q. The Gauss-Newton matrix has the norm's exact curvature (Lewis and Sendov, 2001).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, adjoint, gains, resonances, within
from mor_plugins.structures.form import Form, Matrices

SLIGHT, MOST_ROWS = 1e-4, 6000
"""Terms of the curvature below this share of the largest are left out, and those past so many."""
FIRST_DAMPING, DAMPINGS, TRIES = 1e-3, (1e-10, 1e6), 10
SETTLED = 2e-3
"""A norm is done when the last steps have lowered it by less than this share."""
RECENT = 4
"""How many steps those are."""


class Target(NamedTuple):
    """What is to be fitted, at real frequencies."""

    response: Callable[[Array], Array]
    weights: Callable[[Array], tuple[Array, Array | None]]
    frequencies: Array
    band: tuple[float, float]
    poles: Array


class _Point(NamedTuple):
    x: Array
    model: Matrices
    errors: Array
    values: Array
    """The singular values of the weighted errors, or 0 where they are far below the largest."""


class Descent:
    def __init__(self, form: Form, target: Target, x: Array) -> None:
        self._form, self._target, self._damping = form, target, FIRST_DAMPING
        self._x, self.best, self.error = x, x, np.inf
        self._new_grid()

    def run(self, q: float, steps: int, enough: float = 0.0) -> None:
        """Lower the q-norm. `best` and `error` are those of the least largest error so far."""
        point = self._at(self._x)
        trail = [_norm(point.values, q)]
        for _ in range(steps if self.error > enough else 0):
            if (better := self._stepped(point, q)) is None:
                break
            point = better
            trail.append(_norm(point.values, q))
            if len(trail) > RECENT and trail[-1] > (1 - SETTLED) * trail[-1 - RECENT]:
                break
        self._x = point.x
        self._new_grid()
        mor.report_progress(f"Fitting M, D and K: error {self.error:.3g}")

    def relocated(self) -> Descent:
        """A new start: the coordinate that is missed least becomes a mode at the error's peak."""
        form, point = self._form, self._at(self.best)
        k = int(np.argmax(point.values[:, 0]))
        w, poles = self._w[k], self._target.poles
        if k in (0, len(self._w) - 1):  # At an edge of the band, a mode beyond it is missing.
            beyond = (np.abs(poles) > w) == bool(k)
            poles = poles[beyond] if beyond.any() else poles
        pole = poles[np.argmin(np.abs(poles - 1j * w))]
        place = abs(pole) if k in (0, len(self._w) - 1) else w
        rate = 2 * place * -pole.real / abs(pole)

        def loss(row: int) -> float:
            return float(
                self._at(
                    form.with_mode(self.best, row, place, rate, 0 * point.errors[k], w)
                ).values.max()
            )

        row = min(range(form.rigid, form.size), key=loss)
        left, right = (np.linalg.pinv(W[k]) for W in (self._left, self._right))
        missing = -left @ point.errors[k] @ right
        return Descent(form, self._target, form.with_mode(self.best, row, place, rate, missing, w))

    def _new_grid(self) -> None:
        """With the model's own resonances, on which its error is then known."""
        target, poles = self._target, _modes(self._form.matrices(self._x))[0]
        near = within(resonances(poles[poles.imag > 0]), target.band)
        self._w = np.union1d(target.frequencies, near[(near > 0) & np.isfinite(near)])
        self._G, (self._left, right) = target.response(self._w), target.weights(self._w)
        unit = np.eye(self._form.shape[1])
        self._right = np.broadcast_to(unit, (len(self._w), *unit.shape)) if right is None else right
        if (error := float(self._at(self._x).values.max())) < self.error:
            self.best, self.error = self._x, error

    def _at(self, x: Array) -> _Point:
        model, s = self._form.matrices(x), 1j * self._w[:, None]
        poles, shapes, shares = _modes(model)
        residues = np.einsum("kpi,im->kipm", model.C @ shapes, shares @ model.B)
        terms = 1 / (s - poles)
        values = sum(
            (s**power * terms) @ R.reshape(len(poles), -1)
            for power, R in enumerate(residues)
            if not power or R.any()
        )
        errors = self._left @ (np.reshape(values, self._G.shape) - self._G) @ self._right
        if min(errors.shape[1:]) == 1:
            return _Point(x, model, errors, gains(errors)[:, None])
        gram = (
            adjoint(errors) @ errors
            if errors.shape[2] <= errors.shape[1]
            else errors @ adjoint(errors)
        )
        return _Point(x, model, errors, np.sqrt(np.abs(np.linalg.eigvalsh(gram)[:, ::-1])))

    def _stepped(self, point: _Point, q: float) -> _Point | None:
        free, before = self._form.free, _norm(point.values, q)
        if not before:
            return None
        gradient, curvature = self._derivatives(point, q)
        gradient, curvature = gradient[free], curvature[np.ix_(free, free)]
        scale = np.sqrt(np.abs(curvature.diagonal()))
        scale, reach = np.where(scale > 0, scale, 1.0), self._form.reach(point.model)[free]
        curvature = curvature / scale / scale[:, None]
        for _ in range(TRIES):
            x = point.x.copy()
            try:
                factors = scipy.linalg.cho_factor(curvature + self._damping * np.eye(len(scale)))
                step = scipy.linalg.cho_solve(factors, gradient / scale) / scale
                x[free] -= step.clip(-reach, reach)
                x[: self._form.size] = x[: self._form.size].clip(*self._form.limits)
                with np.errstate(all="ignore"):
                    trial = self._at(x)
                if _norm(trial.values, q) < before:
                    self._damping = max(self._damping / 4, DAMPINGS[0])
                    return trial
            except (np.linalg.LinAlgError, ValueError):
                pass
            self._damping = min(5 * self._damping, DAMPINGS[1])
        self._damping = FIRST_DAMPING
        return None

    def _derivatives(self, point: _Point, q: float) -> tuple[Array, Array]:
        """Of the norm, times a common factor. Both are sums over pairs of singular vectors."""
        peak = point.values.max()
        active = np.flatnonzero((point.values[:, 0] / peak) ** (q - 2) > SLIGHT)
        U, values, Vh = np.linalg.svd(point.errors[active] / peak)
        side = max(U.shape[1], Vh.shape[1])
        sizes = np.pad(values, ((0, 0), (0, side - values.shape[1])))
        u = np.pad(adjoint(U) @ self._left[active], ((0, 0), (0, side - U.shape[1]), (0, 0)))
        v = np.pad(
            (self._right[active] @ adjoint(Vh)).mT, ((0, 0), (0, side - Vh.shape[1]), (0, 0))
        )
        model, s = point.model, 1j * self._w[active]
        poles, shapes, shares = _modes(model)
        terms = 1 / (s[:, None, None] - poles)
        sensed = sum(s[:, None, None] ** k * (u @ (C @ shapes)) for k, C in enumerate(model.C))
        y, x = (sensed * terms) @ shares, (v @ (shares @ model.B).T * terms) @ shapes.T

        def slopes(k: Array, i: Array, j: Array) -> Array:
            return self._form.slopes(model, s[k], u[k, i] / peak, v[k, j], y[k, i] / peak, x[k, j])

        first, second = np.triu_indices(side)
        along, across = _bends(sizes[:, first], sizes[:, second], q)
        k, i = np.nonzero(sizes ** (q - 1) > SLIGHT / q)
        gradient = sizes[k, i] ** (q - 1) @ slopes(k, i, i).real
        ranked = np.argsort(-along, axis=None)[:MOST_ROWS]
        k, pair = np.unravel_index(ranked[along.flat[ranked] > SLIGHT], along.shape)
        i, j = first[pair], second[pair]
        one, other = slopes(k, i, j), slopes(k, j, i).conj()
        rows = []
        for bends, T in (along, one + other), (across, one - other):
            T = T * np.sqrt(bends[k, pair] * np.where(i == j, 0.25, 0.5))[:, None]
            rows += [part[part.any(axis=1)] for part in (T.real, T.imag)]
        J = np.vstack(rows)
        flattening = (q - 1) * np.outer(gradient, gradient) / np.sum(sizes**q)
        return gradient, J.T @ J - (1 - SLIGHT * q) * flattening * (q > 2)


def _bends(a: Array, b: Array, q: float) -> tuple[Array, Array]:
    """The curvatures of sum(sizes^q) / q for Hermitian and skew changes between sizes a >= b."""
    with np.errstate(all="ignore"):
        divided = (a ** (q - 1) - b ** (q - 1)) / (a - b)
        across = np.nan_to_num((a ** (q - 1) + b ** (q - 1)) / (a + b))
    return np.where(a - b > SLIGHT * a, divided, (q - 1) * a ** (q - 2) * (a > 0)), across


def _modes(model: Matrices) -> tuple[Array, Array, Array]:
    """(s^2 + s D + K)^-1 = shapes diag(1 / (s - poles)) shares."""
    size = len(model.k)
    speeds = np.where(model.k > 0, np.sqrt(model.k), np.abs(model.D.diagonal()))
    A = np.block([[0 * model.D, np.diag(speeds)], [-np.diag(model.k / speeds), -model.D]])
    poles, V = np.linalg.eig(A)
    return poles + 0j, V[:size] / speeds[:, None], np.linalg.inv(V)[:, size:]


def _norm(values: Array, q: float) -> float:
    peak = float(values.max())
    return peak * float(np.sum((values / peak) ** q)) ** (1 / q) if 0 < peak < np.inf else peak
