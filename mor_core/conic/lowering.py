"""Rewriting a program into the plainer forms that back ends take, and lifting solutions back."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array
from mor_core.conic.cones import Cone, ConeKind, pack, unpack
from mor_core.conic.problem import ConicProblem, ConicSolution, Status
from mor_core.linalg import norm

RANK_TOLERANCE = 1e-13
CONSISTENCY = 1e-7
"""A residual this small, relative to its data, does not make a program infeasible or unbounded."""


class Lowered(NamedTuple):
    """A rewritten `problem`, and the function `lift` that takes its solution to the original's."""

    problem: ConicProblem
    lift: Callable[[ConicSolution], ConicSolution]


class Decided(Exception):
    """Linear algebra alone has settled the program."""

    def __init__(self, status: Status) -> None:
        self.status = status


def expand_squares(problem: ConicProblem) -> Lowered:
    """Turn each cone of squares into equalities, with its Gram matrices as new unknowns."""
    cones, added, n = [], [], problem.unknowns
    for cone in problem.cones:
        if cone.kind is not ConeKind.SQUARES:
            cones.append(cone)
            continue
        rows = [cone.matrix(n)]
        for gram in cone.grams:
            packed = pack(gram, False)
            count, size = packed.shape[1], gram.shape[1]
            own = np.eye(count, n + count, k=n)[None]
            kind = ConeKind.SEMIDEFINITE if size > 1 else ConeKind.NONNEGATIVE
            added.append(Cone(kind, np.zeros((1, count)), own, size))
            rows.append(-packed[None])
            n += count
        cones.append(Cone(ConeKind.ZERO, cone.offset, np.concatenate(rows, axis=2)))

    def lift(solution: ConicSolution) -> ConicSolution:
        x = None if solution.x is None else solution.x[: problem.unknowns]
        return dataclasses.replace(
            solution, x=x, duals=solution.duals and solution.duals[: len(cones)]
        )

    cost = np.pad(problem.cost, (0, n - problem.unknowns))
    return Lowered(ConicProblem(cost, (*cones, *added)), lift)


def embed_complex(problem: ConicProblem) -> Lowered:
    """Replace each Hermitian X + jY by the real [X -Y; Y X]."""
    cones, maps = list(problem.cones), {}
    for k, cone in enumerate(cones):
        if cone.kind is ConeKind.SEMIDEFINITE and cone.is_complex:
            M = unpack(np.eye(cone.dimension), cone.size)
            maps[k] = P = pack(np.block([[M.real, -M.imag], [M.imag, M.real]]), False) / 2**0.5
            rows = P.T @ cone.matrix(problem.unknowns)
            cones[k] = Cone(cone.kind, cone.offset @ P, rows, 2 * cone.size)

    def lift(solution: ConicSolution) -> ConicSolution:
        duals = solution.duals and [
            z @ maps[k].T if k in maps else z for k, z in enumerate(solution.duals)
        ]
        return dataclasses.replace(solution, duals=duals)

    return Lowered(ConicProblem(problem.cost, tuple(cones)), lift)


class Elimination(NamedTuple):
    """x = origin + directions y solves the equalities; `directions` is None if there are none."""

    rest: ConicProblem
    origin: Array
    directions: Array | None
    restore_duals: Callable[[tuple[Array, ...], Array], list[Array]]
    """Takes the duals of the other cones, and the part of the cost that they leave unexplained."""


def eliminate_equalities(problem: ConicProblem) -> Elimination:
    """Solve the equalities of a program, as x = origin + directions y for any y.

    Raises `Decided` if they contradict each other.

    Args:
        problem: the program, whose equalities are its cones of kind `ZERO`.

    Returns:
        The named tuple (rest, origin, directions, restore_duals). `rest` is the program of the
        other cones, still in x. `directions` has orthonormal columns, or is None if there are no
        equalities. `restore_duals` takes the duals of `rest` and the part of the cost that they
        leave unexplained, and gives the duals of all cones.
    """
    is_zero = [cone.kind is ConeKind.ZERO for cone in problem.cones]
    rest, equalities = (
        ConicProblem(problem.cost, tuple(c for c, z in zip(problem.cones, is_zero) if z == wanted))
        for wanted in (False, True)
    )
    h, F = equalities.stacked()
    if not len(h):
        return Elimination(rest, np.zeros(problem.unknowns), None, lambda duals, _: list(duals))
    lengths = np.linalg.norm(F, axis=1)
    lengths = np.where(lengths > RANK_TOLERANCE * lengths.max(), lengths, lengths.max() or 1.0)
    U, values, Vt = scipy.linalg.svd(F / lengths[:, None], check_finite=False)
    rank = int(np.count_nonzero(values > 100 * RANK_TOLERANCE))
    inverse = Vt[:rank].T / values[:rank] @ U[:, :rank].T / lengths
    origin = -inverse @ h
    if norm((F @ origin + h) / lengths) > CONSISTENCY * max(norm(h / lengths), CONSISTENCY):
        raise Decided(Status.INFEASIBLE)

    def restore_duals(duals: tuple[Array, ...], unexplained: Array) -> list[Array]:
        own, others = iter(equalities.split(inverse.T @ unexplained)), iter(duals)
        return [next(own if zero else others) for zero in is_zero]

    return Elimination(rest, origin, Vt[rank:].T, restore_duals)


def whiten(problem: ConicProblem) -> Lowered:
    """Remove the equalities, and change unknowns so that the coefficients are orthonormal.

    Fitting programs have columns that nearly cancel, by as much as the error is below the gain.
    A QR factorisation undoes that, where normal equations would square it.
    """
    rest, origin, directions, restore_duals = eliminate_equalities(problem)
    h, original = rest.stacked()
    F, cost = original, problem.cost
    if directions is not None:
        h, F, cost = h + F @ origin, F @ directions, cost @ directions
    lengths = np.linalg.norm(F, axis=0)
    lengths[lengths <= RANK_TOLERANCE**2 * lengths.max(initial=0)] = np.inf
    Q, R, order = _rank_revealing_qr(F / lengths)
    rank = len(R)
    scaled = (cost / np.where(np.isinf(lengths), 1, lengths))[order]
    new_cost = _solve_upper(R[:, :rank], scaled[:rank], "T")
    drifts = norm(scaled[rank:] - new_cost @ R[:, rank:]) > CONSISTENCY * norm(scaled)
    centre = -h @ Q  # Constants that the unknowns could cancel would only hide the true scale.
    h = h + Q @ centre
    cones = (
        dataclasses.replace(cone, offset=offset, rows=rows)
        for cone, offset, rows in zip(rest.cones, rest.split(h), rest.split(Q))
    )

    def lift(solution: ConicSolution) -> ConicSolution:
        if drifts and solution.status is Status.OPTIMAL:  # The cost falls where no cone reaches.
            return ConicSolution(Status.UNBOUNDED)
        x, duals = solution.x, solution.duals
        if x is not None:
            y = np.zeros(len(lengths))
            y[order[:rank]] = _solve_upper(R[:, :rank], x + centre, "N")
            x = y / lengths if directions is None else origin + directions @ (y / lengths)
        if duals is not None and directions is not None:
            z = np.concatenate([np.zeros(0), *(dual.ravel() for dual in duals)])
            duals = restore_duals(tuple(duals), problem.cost - z @ original)
        return dataclasses.replace(solution, x=x, duals=duals)

    return Lowered(ConicProblem(new_cost, tuple(cones)), lift)


def _rank_revealing_qr(F: Array) -> tuple[Array, Array, Array]:
    if F.size == 0:
        return F[:, :0], F[:0], np.arange(F.shape[1])
    Q, R = scipy.linalg.qr(F, mode="economic", check_finite=False)
    if len(R) == F.shape[1] and scipy.linalg.lapack.dtrcon(R)[0] > RANK_TOLERANCE:
        return np.ascontiguousarray(Q), R, np.arange(len(R))
    Q, R, order = scipy.linalg.qr(F, mode="economic", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(np.diag(R)) > RANK_TOLERANCE))
    return np.ascontiguousarray(Q[:, :rank]), R[:rank], order


def _solve_upper(R: Array, right: Array, trans: str) -> Array:
    return np.asarray(scipy.linalg.solve_triangular(R, right, trans, check_finite=False))
