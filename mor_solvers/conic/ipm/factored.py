"""Normal equations straight from the factors L X R of the cones.

The Schur complement of such a cone is a sum over its members of Kronecker products, which is one
matrix product with the members along the inner dimension.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from mor_core.conic import Affine, Cone, ConeKind, ConicProblem, eliminate_equalities, pack, unpack
from mor_core.kit import TINY, Array, adjoint, norm, require_memory
from mor_solvers.conic.ipm.iteration import System, cholesky
from mor_solvers.conic.ipm.scalings import (
    Scaling,
    SecondOrderScaling,
    SemidefiniteScaling,
    scaling_for,
)

WORTHWHILE_FLOPS = 1e7
LONG_VECTOR = 9


def is_factored(cone: Cone) -> bool:
    if not isinstance(cone.rows, Affine) or any(t.index.ndim > 2 for t in cone.rows.terms):
        return False
    if cone.kind is ConeKind.SECOND_ORDER:
        return cone.dimension >= LONG_VECTOR and cone.rows.is_complex
    return cone.kind is ConeKind.SEMIDEFINITE


def has_useful_factors(problem: ConicProblem) -> bool:
    rows = [(cone.offset.size, is_factored(cone)) for cone in problem.cones]
    factored, total = sum(size for size, yes in rows if yes), sum(size for size, _ in rows)
    return 2 * factored > total and factored * problem.unknowns**2 > WORTHWHILE_FLOPS


class FactoredSystem(System):
    def __init__(self, problem: ConicProblem) -> None:
        n = problem.unknowns
        if n > 1000:
            require_memory(64.0 * n * n, "The cone program", "Lower the order")
        self._elimination = eliminate_equalities(problem)
        rest, self._origin, self._directions, _ = self._elimination
        self._maps = [(_Factored if is_factored(c) else _Expanded)(c, n) for c in rest.cones]
        self.scalings = [scaling_for(cone) for cone in rest.cones]
        self.offset = np.concatenate([cone.slack(self._origin).ravel() for cone in rest.cones])
        self.cost = problem.cost if self._directions is None else problem.cost @ self._directions
        for cone in self.scalings:
            cone.update()
        gram = self.normal_matrix()
        self._lengths = np.sqrt(np.maximum(gram.diagonal(), TINY))
        gram = gram / self._lengths / self._lengths[:, None]
        self._factor = cholesky(gram)
        self.condition = 1 / max(lapack.dpocon(self._factor, np.linalg.norm(gram, 1))[0], TINY)

    def apply(self, x: Array) -> Array:
        padded = np.append(x if self._directions is None else self._directions @ x, 0.0)
        return np.concatenate([m.apply(padded).ravel() for m in self._maps])

    def adjoint(self, z: Array) -> Array:
        result = self._full_adjoint(z)
        return result if self._directions is None else result @ self._directions

    def normal_matrix(self) -> Array:
        M = np.zeros((len(self._origin),) * 2)
        for linear, cone in zip(self._maps, self.scalings):
            linear.add_normal_matrix(M, cone)
        return M if self._directions is None else self._directions.T @ M @ self._directions

    def dual_norm(self, residual: Array) -> float:
        return norm(lapack.dtrtrs(self._factor, residual / self._lengths, trans=1)[0])

    def solution(self, x: Array, z: Array) -> tuple[Array, Sequence[Array]]:
        rest = self._elimination.rest
        duals = self._elimination.restore_duals(rest.split(z), rest.cost - self._full_adjoint(z))
        return x if self._directions is None else self._origin + self._directions @ x, duals

    def _full_adjoint(self, z: Array) -> Array:
        return np.asarray(sum(m.adjoint(part) for m, (_, part) in zip(self._maps, self.parts(z))))


class _Expanded:
    def __init__(self, cone: Cone, unknowns: int) -> None:
        self._F = cone.matrix(unknowns)

    def apply(self, padded: Array) -> Array:
        return np.asarray(self._F @ padded[:-1])

    def adjoint(self, z: Array) -> Array:
        return np.tensordot(z, self._F, 2)

    def add_normal_matrix(self, M: Array, scaling: Scaling) -> None:
        scaled = scaling.scale(self._F).reshape(-1, len(M))
        M += scaled.T @ scaled


class _Factored:
    def __init__(self, cone: Cone, unknowns: int) -> None:
        assert isinstance(cone.rows, Affine)
        self._cone, self._unknowns, self._terms = cone, unknowns, cone.rows.terms
        members = (cone.members,)
        self._lefts = [np.broadcast_to(L, members + L.shape[1:]) for L, _, _ in self._terms]
        self._rights = [np.broadcast_to(R, members + R.shape[1:]) for _, _, R in self._terms]
        # With the members' right factors side by side, X R is a single product.
        self._wide = [np.hstack(list(R)) for R in self._rights]
        self._places = [_Places(term.index, term.selection(unknowns)) for term in self._terms]

    def apply(self, padded: Array) -> Array:
        cone, total = self._cone, np.zeros(())
        for L, term, wide in zip(self._lefts, self._terms, self._wide):
            inner = (padded[term.index] @ wide).reshape(len(term.index), cone.members, -1)
            total = total + L @ inner.swapaxes(0, 1)
        if cone.kind is ConeKind.SEMIDEFINITE:
            return pack(total + adjoint(total), cone.is_complex) / 2
        return np.hstack([total[:, :, 0].real, total[:, 1:, 0].imag])

    def adjoint(self, z: Array) -> Array:
        Z, result = self._as_matrices(z), np.zeros(self._unknowns + 1)
        for L, term, wide in zip(self._lefts, self._terms, self._wide):
            gradient = (wide @ (Z @ L).reshape(-1, L.shape[2])).real.T
            result += np.bincount(term.index.ravel() + 1, gradient.ravel(), len(result))
        return result[1:]

    def add_normal_matrix(self, M: Array, scaling: Scaling) -> None:
        if isinstance(scaling, SemidefiniteScaling):
            lefts = [adjoint(scaling.G) @ L / 2**0.5 for L in self._lefts]
            rights = [R @ scaling.G for R in self._rights]
        else:
            assert isinstance(scaling, SecondOrderScaling)
            # W^-2 = (2 Jw w'J - J) / beta^2: the plain product of the tails, and rank two.
            lefts, rights = [L[:, 1:] / scaling.beta[:, None] for L in self._lefts], self._rights
            head = np.eye(1, self._cone.dimension) / scaling.beta
            plus = self._member_rows(scaling.Jw * 2**0.5 / scaling.beta)
            minus = self._member_rows(head)
            M += np.vstack([plus, minus]).T @ np.vstack([plus, -minus])
        for s, t in itertools.combinations_with_replacement(range(len(lefts)), 2):
            if s == t:
                K = _hermitian_outer(adjoint(lefts[s]), rights[s])
            else:
                K = _summed_outer(adjoint(lefts[t]) @ lefts[s], rights[s] @ adjoint(rights[t]))
                K = K.transpose(1, 2, 0, 3)
            if isinstance(scaling, SemidefiniteScaling):
                one = rights[s] @ lefts[t]
                other = one if s == t else rights[t] @ lefts[s]
                K = K + _summed_outer(other, one).transpose(1, 2, 3, 0)
            rows, columns = self._places[s], self._places[t]
            K = columns.gather(rows.gather(K.reshape(rows.entries, -1)).T).T
            M[_cross(rows.numbers, columns.numbers)] += K
            if s != t:
                M[_cross(columns.numbers, rows.numbers)] += K.T

    def _as_matrices(self, z: Array) -> Array:
        """Z with z . coordinates(M) = Re trace(Z M)."""
        if self._cone.kind is ConeKind.SEMIDEFINITE:
            return unpack(z, self._cone.size)
        length = (z.shape[1] + 1) // 2
        Z = z[:, :length].astype(complex)
        Z[:, 1:] -= 1j * z[:, length:]
        return Z[:, None]

    def _member_rows(self, z: Array) -> Array:
        """F' z for each member on its own."""
        Z, rows = self._as_matrices(z), np.zeros((len(z), self._unknowns))
        for L, R, places in zip(self._lefts, self._rights, self._places):
            outer = ((Z @ L).swapaxes(1, 2) * R.swapaxes(1, 2)).real
            rows[:, places.numbers] += places.gather(outer.reshape(len(z), -1).T).T
        return rows


class _Places:
    """The unknowns that the entries of a matrix X stand for."""

    def __init__(self, index: Array, selection: Any) -> None:
        flat = index.ravel()
        self.entries = flat.size
        self.numbers: slice | Array
        if flat[0] >= 0 and np.all(np.diff(flat) == 1):
            self.numbers, self._sum = slice(flat[0], flat[-1] + 1), None
        else:
            self.numbers = np.unique(flat[flat >= 0])
            self._sum = selection[:, self.numbers].T.tocsr()

    def gather(self, rows: Array) -> Array:
        """Rows for the entries of X, added up into rows for its unknowns."""
        return rows if self._sum is None else np.asarray(self._sum @ rows)


def _cross(rows: slice | Array, columns: slice | Array) -> Any:
    if isinstance(rows, slice) or isinstance(columns, slice):
        return rows, columns
    return np.ix_(rows, columns)


def _summed_outer(P: Array, Q: Array) -> Array:
    """The real part of the sum over n of P[n, a, b] Q[n, c, d], indexed [a, b, c, d]."""
    left = P.reshape(len(P), -1)
    right = left if Q is P else Q.reshape(len(Q), -1)
    product = np.zeros(())
    for part, sign in (np.real, 1), (np.imag, -1):
        one = np.ascontiguousarray(part(left))
        term = one.T @ (one if Q is P else np.ascontiguousarray(part(right)))
        product = term if sign > 0 else np.subtract(product, term, out=term)
    return np.reshape(product, P.shape[1:] + Q.shape[1:])


def _hermitian_outer(L: Array, R: Array) -> Array:
    """The real part of the sum over n of (L L*)[n, c, a] (R R*)[n, b, d], indexed [a, b, c, d].

    The real part of a Hermitian matrix is symmetric and the imaginary part skew, so their sum holds
    both, and one real product does the work of two.
    """

    def folded(M: Array) -> Array:
        parts = np.concatenate([M.real, M.imag], axis=2)
        mixed = np.concatenate([M.real - M.imag, M.real + M.imag], axis=2)
        return np.asarray(parts @ mixed.swapaxes(1, 2)).reshape(len(M), -1)

    a, b = L.shape[1], R.shape[1]
    T = ((folded(L) / 2).T @ folded(R)).reshape(a, a, b, b)
    return np.asarray(T.transpose(0, 2, 1, 3) + T.transpose(1, 3, 0, 2))
