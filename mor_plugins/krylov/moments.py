"""Methods that match moments at given points."""

from typing import Literal

import numpy as np

import mor_core as mor
from mor_core.kit import Array, has_circuit_form, has_scattering_form
from mor_plugins.krylov.spaces import arnoldi, interpolate, lanczos, usable_point

SPLIT = mor.Capabilities(
    mor.Kind.DENSE | mor.Kind.SPARSE, mor.Step.STANDARD | mor.Step.STABLE, accepts=mor.Feature.BAND
)
MOST_DEFAULT_POINTS = 8
_POINT = "The expansion point s (z in discrete time); inf is allowed. By default DC, or mid-band."
_TWO_SIDED = "Project from both sides, which matches twice as many moments."


def expansion_point(task: mor.Task, given: complex | None) -> complex:
    if given is not None:
        return task.frame.point(given)
    (low, high), dt = task.objective.band, task.system.dt
    middle = (low + high) / 2 if high < np.inf else low
    point = complex(np.exp(min(middle * dt, np.pi)) if dt else middle)
    return usable_point(task.model.pencil, point, dt)


def spread_points(task: mor.Task, count: int) -> list[complex]:
    """Real points that mirror the band, or else the range of the poles."""
    pencil, dt, (low, high) = task.model.pencil, task.system.dt, task.objective.band
    slowest, fastest = (1e-2 / dt, np.pi / dt) if dt else pencil.spectral_range()
    high = min(high, fastest) if low < fastest else 2 * low
    sizes = np.geomspace(max(low, min(slowest, high / 10)), high, 2 * count + 1)[1::2]
    return [complex(size) for size in (np.exp(sizes * dt) if dt else sizes)]


class Pade(mor.Reducer):
    """The Pade approximant at one point: 2r moments with one channel, by Lanczos or Arnoldi.

        V = Krylov(K^-1 E, K^-1 B),    W = Krylov(K^-T E', K^-T C'),    K = s0 E - A

    Several channels use the block forms, with deflation. There is no bound, and the result may be
    unstable. The Lanczos form is by Feldmann and Freund (1995).
    """

    name = "pade"
    capabilities = SPLIT
    point: complex | None = mor.option(None, _POINT)
    process: Literal["arnoldi", "lanczos"] = mor.option(
        "arnoldi", "Lanczos can break down; Arnoldi not."
    )
    two_sided: bool = mor.option(True, _TWO_SIDED)

    def check(self, task: mor.Task) -> None:
        if self.process == "lanczos" and (not self.two_sided or (self.point or 0j).imag):
            raise mor.NotApplicableError(
                "Lanczos is two-sided and needs a real point. Use process=arnoldi."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        point = expansion_point(task, self.point)
        if self.process == "lanczos":
            return lanczos(task.model, point, task.order)
        return interpolate(task.model, [point] * task.order, task.order, self.two_sided)


class RationalKrylov(mor.Reducer):
    """Moment matching at several points, each with its multiplicity (Grimme, 1997).

        V = the sum over the points s of Krylov(K^-1 E, K^-1 B),    K = s E - A,    W as its dual

    A point of multiplicity k gives k block moments, or 2k if two-sided, and takes k states for each
    input. A complex point brings its conjugate, and takes twice that. There is no bound, and the
    result may be unstable.
    """

    name = "rational-krylov"
    capabilities = SPLIT
    points: tuple[complex, ...] = mor.option(
        (), "The points. By default real ones spread over the poles."
    )
    multiplicities: tuple[int, ...] = mor.option(
        (),
        "One for each point. By default the points take turns until the order is reached.",
        minimum=1,
    )
    two_sided: bool = mor.option(True, _TWO_SIDED)

    def implied_order(self, system: mor.System) -> int | None:
        counts = self._counts() or dict.fromkeys(self._distinct(), 1)
        width = max(system.shape) if self.two_sided else system.inputs
        return width * sum(k * (2 if point.imag else 1) for point, k in counts.items()) or None

    def check(self, task: mor.Task) -> None:
        if (needed := self.implied_order(task.system) or 0) > task.order and self.points:
            raise mor.NotApplicableError(
                f"These points and multiplicities take {needed + task.kept} states, and the order "
                f"is {task.order + task.kept}. Raise the order, or leave it out."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        order, counts = task.order, self._counts()
        if counts:
            order = self.implied_order(task.system) or 0
        points = [task.frame.point(point) for point in self._distinct()]
        spread = min(max(order // max(task.system.shape), 1), MOST_DEFAULT_POINTS)
        first = [task.frame.point(point) for point, k in counts.items() for _ in range(k)]
        schedule = first + (points or spread_points(task, spread)) * order
        return interpolate(task.model, schedule, order, self.two_sided)

    def _distinct(self) -> list[complex]:
        return list(dict.fromkeys(complex(point.real, abs(point.imag)) for point in self.points))

    def _counts(self) -> dict[complex, int]:
        if self.multiplicities and len(self.multiplicities) != len(self.points):
            raise mor.InputError(
                f"There are {len(self.points)} points and {len(self.multiplicities)} "
                "multiplicities. Give one for each point."
            )
        return {complex(p.real, abs(p.imag)): k for p, k in zip(self.points, self.multiplicities)}


class Prima(mor.Reducer):
    """PRIMA: block Arnoldi and a congruence, (V'EV, V'AV, V'B, CV).

        V = Krylov(K^-1 E, K^-1 B),    K = s0 E - A

    A circuit in the form E = E' >= 0, A + A' <= 0, C = B' keeps that form, and so stays passive.
    So does one with terminated ports, whose response is S. With match_dc the first block is at
    s = 0, so an RC net keeps its DC resistances and its total capacitance. There is no bound. The
    model is taken as given, with E and all its poles. Odabasioglu, Celik and
    Pileggi (1998).
    """

    name = "prima"
    capabilities = mor.Capabilities(
        mor.Kind.DENSE | mor.Kind.SPARSE,
        mor.Step.NONE,
        accepts=mor.Feature.PASSIVE | mor.Feature.BAND | mor.Feature.MATCH_DC,
    )
    point: complex | None = mor.option(None, _POINT)

    def check(self, task: mor.Task) -> None:
        if task.passivity == "bounded-real" and not has_scattering_form(task.model):
            raise mor.NotApplicableError(
                "prima keeps a model bounded real only if that is a circuit with terminated ports, "
                "as a netlist gives. Use hinf."
            )
        if task.interpolation and task.order < task.system.inputs:
            raise mor.NotApplicableError(
                f"prima needs {task.system.inputs} states, one for each input, to keep DC."
            )

    def reduce(self, task: mor.Task) -> mor.Reduction:
        system = task.model
        scattering = has_scattering_form(system)
        circuit = scattering or has_circuit_form(system)
        if not circuit:
            mor.notify(
                "The model is not of the form E = E' >= 0, A + A' <= 0, C = B', so prima promises "
                "neither passivity nor stability."
            )
        schedule = [expansion_point(task, self.point)] * task.order
        if task.interpolation:  # The first block is at DC.
            schedule.insert(0, usable_point(system.pencil, task.interpolation[0][0], system.dt))
        if circuit:
            V = arnoldi(system.pencil, system.B, schedule, task.order)
            result = _congruence(system, V, scattering)
        else:
            result = interpolate(system, schedule, task.order, two_sided=False)
        if (states := result.model.states) < task.order:
            mor.notify(
                f"The Krylov space ends at {states} state(s): the model is not minimal.",
                mor.Code.FEWER_STATES,
            )
        return result


def _congruence(system: mor.StateSpace, V: Array, scattering: bool) -> mor.Reduction:
    """The projection on V, in coordinates where E is a diagonal of ones and zeros.

    The circuit's form is kept exactly, where rounding would spoil it.
    """
    if not V.size:
        return mor.Reduction(mor.StateSpace.gain(system.D))
    model = system.project(V)
    energies, U = np.linalg.eigh(model.pencil.at(np.inf))
    stores = energies > 1e-14 * energies.max()
    T = U / np.sqrt(np.where(stores, energies, energies.max() or 1.0))
    A, B = T.T @ model.A @ T, T.T @ model.B
    terminations = scattering * B @ B.T / 2
    losses, Q = np.linalg.eigh(T.T @ (model.A + model.A.T) @ T / 2 + terminations)
    A = (A - A.T) / 2 + Q * np.minimum(losses, 0) @ Q.T - terminations
    return mor.Reduction(mor.StateSpace(A, B, B.T, model.D, np.diag(stores * 1.0)), V=V @ T)
