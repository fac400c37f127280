"""The second-order models among which a fit chooses. Each of them is stable.

    M = I,    K = diag(k),    D = L L' + 2 z sqrt(K) + a skew part

A sensor that sits at a force in the structure does so in the model.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

import mor_core as mor
from mor_core.kit import Array, dense, is_symmetric

SAME_PLACE = 1e-10
"""A sensor is at a force if their vectors are parallel to this share."""
MOST_COUPLED = 24
"""Past so many degrees of freedom, the damping is diagonal."""
STRIDE = 0.5
SEED = 0.02
"""The couplings of L start at least at this share of its diagonal, since 0 is a saddle."""


class Sensor(NamedTuple):
    """One nonzero row of C, Cv or Ca."""

    output: int
    power: int
    force: int | None
    """The column of B of which it is a multiple."""
    factor: float


def sensors_of(structure: mor.SecondOrder) -> list[Sensor]:
    B, found = structure.B, []
    for power, C in enumerate((structure.C, structure.Cv, structure.Ca)):
        for output in np.flatnonzero(C.any(axis=1)).tolist():
            factors = C[output] @ B / (np.sum(B * B, axis=0) + np.finfo(float).tiny)
            gaps = np.linalg.norm(C[output, :, None] - B * factors, axis=0)
            k = int(np.argmin(gaps))
            tied = gaps[k] <= SAME_PLACE * np.linalg.norm(C[output])
            found.append(Sensor(output, power, k if tied else None, float(factors[k])))
    return found


class Matrices(NamedTuple):
    k: Array
    L: Array
    D: Array
    B: Array
    C: Array
    """C, Cv and Ca, stacked along the first axis."""


@dataclasses.dataclass(frozen=True)
class Form:
    """The unknowns are log k, the entries of L, those of the skew part, B, and the free sensors.

    The first `rigid` coordinates have k = 0, and keep their drag and their ports.
    """

    size: int
    rigid: int
    shape: tuple[int, int]
    sensors: tuple[Sensor, ...]
    skew: bool
    least_ratio: float
    limits: tuple[float, float]
    """Those of log k."""

    @staticmethod
    def like(structure: mor.SecondOrder, size: int, least_ratio: float, span: Array) -> Form:
        rigid = int(np.count_nonzero(structure.K.diagonal() == 0))
        skew = not (structure.symmetric and is_symmetric(structure.D))
        sensors, (low, high) = tuple(sensors_of(structure)), 2 * np.log(span)
        return Form(size, rigid, structure.shape, sensors, skew, least_ratio, (low, high))

    @property
    def lower(self) -> tuple[Array, Array]:
        rows, columns = np.tril_indices(self.size)
        used = (rows == columns) | (columns < self.rigid) | (self.size <= MOST_COUPLED)
        return rows[used], columns[used]

    @property
    def upper(self) -> tuple[Array, Array]:
        return np.triu_indices(self.size * self.skew, 1)

    @property
    def loose(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.force is None]

    @property
    def free(self) -> Array:
        """Marks the unknowns that may move."""
        rows = np.arange(self.size)
        ports = np.tile(rows, self.shape[1] + len(self.loose))
        return np.concatenate([rows, self.lower[0], self.upper[1], ports]) >= self.rigid

    def unknowns(self, start: mor.SecondOrder) -> Array:
        """The nearest to a model that has M = I and a diagonal K."""
        k, D, rigid = start.K.diagonal(), dense(start.D), self.rigid
        logs = np.log(k.clip(min=np.exp(self.limits[0]))).clip(*self.limits)
        floor = self._floor(logs)
        losses = (D + D.T) / 2 - np.diag(floor)
        L = np.zeros_like(D)
        L[:rigid, :rigid] = np.linalg.cholesky(losses[:rigid, :rigid])
        L[rigid:, :rigid] = np.linalg.solve(L[:rigid, :rigid], losses[:rigid, rigid:]).T
        rest, root = (losses - L @ L.T)[rigid:, rigid:], np.sqrt(floor[rigid:])
        if self.size > MOST_COUPLED:
            rest = np.diag(np.diag(rest))
        values, V = np.linalg.eigh(rest / root / root[:, None])
        L[rigid:, rigid:] = root[:, None] * np.linalg.cholesky(V * values.clip(min=SEED) @ V.T)
        outputs = start.C, start.Cv, start.Ca
        rows = [outputs[sensor.power][sensor.output] for sensor in self.loose]
        return np.concatenate([logs, L[self.lower], ((D - D.T) / 2)[self.upper], *start.B.T, *rows])

    def matrices(self, x: Array) -> Matrices:
        size, (p, m) = self.size, self.shape
        logs, entries, turns, forces, rows = self._parts(x)
        logs, B = logs.clip(*self.limits), forces.reshape(m, size).T
        L, skew, C = np.zeros((size, size)), np.zeros((size, size)), np.zeros((3, p, size))
        L[self.lower], skew[self.upper] = entries, turns
        loose = iter(rows.reshape(-1, size))
        for output, power, force, factor in self.sensors:
            C[power, output] = next(loose) if force is None else factor * B[:, force]
        k = np.exp(logs) * (np.arange(size) >= self.rigid)
        return Matrices(k, L, L @ L.T + np.diag(self._floor(logs)) + skew - skew.T, B, C)

    def reach(self, model: Matrices) -> Array:
        """How far one step may move each unknown. A mode that hardly shows would go anywhere."""
        reach = np.full(len(self.free), np.inf)
        logs, entries, *_ = self._parts(reach)
        logs[:], entries[:] = (
            STRIDE,
            STRIDE * np.sqrt(np.sqrt(model.k) + model.D.diagonal())[self.lower[0]],
        )
        return reach

    def with_mode(
        self, x: Array, row: int, w: float, rate: float, value: Array, at: float
    ) -> Array:
        """With one coordinate as an uncoupled mode s^2 + rate s + w^2, near this value `at`."""
        x, (a, b), (c, d) = x.copy(), self.lower, self.upper
        logs, entries, turns, forces, rows = self._parts(x)
        logs[row], entries[(a == row) | (b == row)], turns[(c == row) | (d == row)] = (
            2 * np.log(w),
            0,
            0,
        )
        entries[(a == row) & (b == row)] = np.sqrt(rate)
        powers = np.zeros((self.shape[0], 1))
        for sensor in self.sensors:
            powers[sensor.output] = sensor.power
        U, sizes, Vt = np.linalg.svd(
            (value * (w * w - at * at + 1j * at * rate) / (1j * at) ** powers).real
        )
        tied = [abs(sensor.factor) for sensor in self.sensors if sensor.force is not None]
        balance = np.sqrt(np.mean(tied)) if tied else 1.0
        forces.reshape(-1, self.size)[:, row] = np.sqrt(sizes[0]) * Vt[0] / balance
        outputs = [sensor.output for sensor in self.loose]
        rows.reshape(-1, self.size)[:, row] = np.sqrt(sizes[0]) * U[outputs, 0] * balance
        return x

    def _parts(self, x: Array) -> list[Array]:
        counts = self.size, len(self.lower[0]), len(self.upper[0]), self.size * self.shape[1]
        return np.split(x, np.cumsum(counts))

    def slopes(self, model: Matrices, s: Array, u: Array, v: Array, y: Array, x: Array) -> Array:
        """Those of u G(s) v, for rows u and v, with y = u C(s) Z^-1 and x = Z^-1 B v."""
        (a, b), (c, d), s = self.lower, self.upper, s[:, None]
        floor = self.least_ratio * np.sqrt(model.k)
        forces = v[:, :, None] * y[:, None]
        sensed = []
        for output, power, force, factor in self.sensors:
            slope = u[:, [output]] * s**power * x
            if force is None:
                sensed.append(slope)
            else:
                forces[:, force] += factor * slope
        losses = -s * (y[:, a] * (x @ model.L)[:, b] + x[:, a] * (y @ model.L)[:, b])
        turns = -s * (y[:, c] * x[:, d] - y[:, d] * x[:, c])
        stiffness = -y * x * (model.k + s * floor)
        return np.hstack([stiffness, losses, turns, forces.reshape(len(s), -1), *sensed])

    def _floor(self, logs: Array) -> Array:
        return np.asarray(
            2 * self.least_ratio * np.exp(logs / 2) * (np.arange(self.size) >= self.rigid)
        )
