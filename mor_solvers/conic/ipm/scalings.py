"""The iterates of a batch of cones, and their Nesterov-Todd scaling.

The scaling takes the slack s and the dual z to one point, lambda. In scaled coordinates a step
satisfies ds + dz = q, where q comes from linearising lambda o lambda = mu e.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg

from mor_core.conic import Cone, ConeKind, pack, unpack
from mor_core.kit import Array, adjoint

CHOLESKY_CONDITION = 1e-5
"""Down to this reciprocal condition number, Cholesky QR is accurate enough, and much faster."""


class Scaling(ABC):
    s: Array
    z: Array
    degree: int

    @abstractmethod
    def update(self) -> None:
        """Scale at the present s and z; raise LinAlgError if they have left the cone."""

    @abstractmethod
    def scale(self, U: Array) -> Array:
        """Slack-like columns (members, dimension, c) in scaled coordinates."""

    @abstractmethod
    def unscale(self, dz: Array) -> Array:
        """The adjoint of `scale`, which takes a scaled dual step to the plain one."""

    @abstractmethod
    def target(self, mu: float | None) -> Array:
        """q of the predictor (`mu` None), or of the corrector that follows it."""

    @abstractmethod
    def overshoot(self, dz: Array) -> float:
        """One over the longest step along this scaled direction that stays in the cone."""

    def advance(self, step: float, ds: Array, dz: Array) -> None:
        self.s, self.z = self.s + step * ds, self.z + step * self.unscale(dz)


class SecondOrderScaling(Scaling):
    """W = beta (2 v v' - J). With dimension 1 this is the nonnegative cone."""

    def __init__(self, members: int, dimension: int) -> None:
        self.degree = members
        self.J = np.r_[1.0, -np.ones(dimension - 1)]
        self._ones = np.ones(dimension)
        self.s = np.tile(np.eye(1, dimension), (members, 1))
        self.z = self.s.copy()

    def update(self) -> None:
        s_size, z_size = (self.s * self.s) @ self.J, (self.z * self.z) @ self.J
        if not (s_size.min() > 0 and z_size.min() > 0):
            raise np.linalg.LinAlgError
        s_size, z_size = np.sqrt(s_size)[:, None], np.sqrt(z_size)[:, None]
        s, z = self.s / s_size, self.z / z_size
        self.Jw = (s * self.J + z) / np.sqrt(2 + 2 * (s * z) @ self._ones)[:, None]
        self.beta = np.sqrt(s_size / z_size)
        u = self.Jw.copy()
        u[:, 0] += 1
        self._u = u / np.sqrt(u[:, :1])  # root 2 times J v
        self._lambda = self.unscale(self.s)
        self._size = np.sqrt(s_size * z_size)
        self._matrices: Array | None = None

    def scale(self, U: Array) -> Array:
        u = self._u
        if U.shape[2] == 1:
            return self.unscale(U[:, :, 0])[:, :, None]
        if u.shape[1] > 12:
            reflected = u[:, :, None] * (u[:, None] @ U) - self.J[:, None] * U
            return np.asarray(reflected / self.beta[:, None])
        if self._matrices is None:
            self._matrices = (u[:, :, None] * u[:, None] - np.diag(self.J)) / self.beta[:, None]
        return np.asarray(self._matrices @ U)

    def unscale(self, dz: Array) -> Array:
        u = self._u
        return np.asarray((u * ((u * dz) @ self._ones)[:, None] - dz * self.J) / self.beta)

    def target(self, mu: float | None) -> Array:
        point = self._lambda
        self._q = -point
        if mu is not None:
            ds, dz = self._steps
            r = -(ds[:, :1] * dz + dz[:, :1] * ds)
            r[:, 0] = mu - (ds * dz) @ self._ones
            head = (point * r) @ self.J / self._size[:, 0] ** 2  # Solve lambda o q = r.
            q = (r - head[:, None] * point) / point[:, :1]
            q[:, 0] = head
            self._q = q - point
        return self._q

    def overshoot(self, dz: Array) -> float:
        self._steps = d = np.array([self._q - dz, dz])
        unit = self._lambda / self._size
        along = (d * unit) @ self.J
        across = d - ((along + d[..., 0]) / (unit[:, 0] + 1))[..., None] * unit
        across[..., 0] = 0
        return float(((np.sqrt((across * across) @ self._ones) - along) / self._size[:, 0]).max())


class SemidefiniteScaling(Scaling):
    """G* S G = diag(lambda) and Z = G diag(lambda) G*."""

    def __init__(self, members: int, size: int, is_complex: bool) -> None:
        self.degree, self.size, self.is_complex = members * size, size, is_complex
        self._identity = np.eye(size)
        self.s = np.tile(pack(self._identity, is_complex), (members, 1))
        self.z = self.s.copy()

    def update(self) -> None:
        L = np.linalg.cholesky(unpack(self.z, self.size))
        squares, Q = np.linalg.eigh(adjoint(L) @ unpack(self.s, self.size) @ L)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        self._lambda = np.sqrt(squares)
        root = self._lambda**-0.5
        self.G = L @ Q * root[:, None]
        self._G_adjoint = np.ascontiguousarray(adjoint(self.G))
        self._unit = root[:, None] * root[:, :, None]

    def scale(self, U: Array) -> Array:
        members, dimension, columns = U.shape
        if columns > 2 * dimension:
            identity = np.broadcast_to(np.eye(dimension), (members, dimension, dimension))
            return np.asarray(self.scale(identity) @ U)
        k = self.size
        half = unpack(U.swapaxes(1, 2), k).reshape(members, -1, k) @ self.G
        whole = adjoint(half.reshape(members, columns, k, k)).reshape(members, -1, k) @ self.G
        return pack(whole.reshape(members, columns, k, k), self.is_complex).swapaxes(1, 2)

    def unscale(self, dz: Array) -> Array:
        return pack(self.G @ unpack(dz, self.size) @ self._G_adjoint, self.is_complex)

    def target(self, mu: float | None) -> Array:
        point = self._lambda
        self._q = -point[:, None] * self._identity
        if mu is not None:
            product = self._steps[0] @ self._steps[1]
            r = 2 * mu * self._identity - product - adjoint(product)
            self._q = self._q + r / (point[:, None] + point[:, :, None])
        return pack(self._q, self.is_complex)

    def overshoot(self, dz: Array) -> float:
        dZ = unpack(dz, self.size)
        self._steps = np.array([self._q - dZ, dZ])
        M = (self._steps * self._unit).reshape(-1, self.size, self.size)
        if len(M) <= 16:
            return -float(np.linalg.eigvalsh(M).min())
        # Only the worst member matters. The mean and spread of a matrix's eigenvalues bound the
        # lowest (Wolkowicz and Styan), which rules out most members without an eigensolve.
        flat = M.view(float).reshape(len(M), -1)
        mean = np.einsum("nii->n", M).real / self.size
        spread = np.maximum(np.einsum("ni,ni->n", flat, flat) / self.size - mean**2, 0)
        floor = mean - np.sqrt(spread * (self.size - 1))
        order = np.argsort(floor)
        lowest = np.linalg.eigvalsh(M[order[:12]]).min()
        doubtful = order[12:][floor[order[12:]] < lowest]
        if len(doubtful):
            try:
                np.linalg.cholesky(M[doubtful] - lowest * self._identity)
            except np.linalg.LinAlgError:
                lowest = min(lowest, np.linalg.eigvalsh(M[doubtful]).min())
        return -float(lowest)


class SquaresScaling(Scaling):
    """s = A(X) with X >= 0, and A*(z) >= 0.

    The Gram matrices X stay inside this class, so the normal equations never see them. With
    A~' = Q R for the scaled map, R^-T is the scaling of the rows. Within each block the roles are
    swapped: A*(z), being a linear image, is the block's slack, and X is its dual.
    """

    def __init__(self, cone: Cone) -> None:
        assert cone.interior is not None
        self._maps = [pack(gram, False) for gram in cone.grams]
        self._blocks = [SemidefiniteScaling(1, gram.shape[1], False) for gram in cone.grams]
        self._edges = np.cumsum([M.shape[1] for M in self._maps])[:-1]
        self.degree = sum(block.degree for block in self._blocks)
        self.z = cone.interior[None]
        for block, M in zip(self._blocks, self._maps):
            block.s = self.z @ M
            block.z = pack(np.linalg.inv(unpack(block.s, block.size)), False)
        self._collect()

    def update(self) -> None:
        scaled = []
        for block, M in zip(self._blocks, self._maps):
            block.update()
            scaled.append(block.scale(M.T[None])[0])
        A = np.vstack(scaled)
        self._R, failed = scipy.linalg.lapack.dpotrf(A.T @ A)
        if failed or scipy.linalg.lapack.dtrcon(self._R)[0] < CHOLESKY_CONDITION:
            self._Q, self._R = scipy.linalg.qr(A, mode="economic", check_finite=False)
        else:
            self._Q = scipy.linalg.blas.dtrsm(1.0, self._R, A.T, trans_a=True).T

    def scale(self, U: Array) -> Array:
        scaled: Array = scipy.linalg.solve_triangular(self._R, U[0], "T", check_finite=False)
        return scaled[None]

    def unscale(self, dz: Array) -> Array:
        return np.asarray(scipy.linalg.solve_triangular(self._R, dz[0], check_finite=False))[None]

    def target(self, mu: float | None) -> Array:
        self._q = np.hstack([block.target(mu) for block in self._blocks])
        return np.asarray(self._q @ self._Q)

    def overshoot(self, dz: Array) -> float:
        parts = np.hsplit(dz @ self._Q.T, self._edges)
        return max(block.overshoot(part) for block, part in zip(self._blocks, parts))

    def advance(self, step: float, ds: Array, dz: Array) -> None:
        self.z = self.z + step * self.unscale(dz)
        parts = np.hsplit(self._q - dz @ self._Q.T, self._edges)
        for block, M, part in zip(self._blocks, self._maps, parts):
            block.s, block.z = self.z @ M, block.z + step * block.unscale(part)
        self._collect()

    def _collect(self) -> None:
        self.s = np.sum([block.z @ M.T for block, M in zip(self._blocks, self._maps)], axis=0)


def scaling_for(cone: Cone) -> Scaling:
    if cone.kind is ConeKind.SQUARES:
        return SquaresScaling(cone)
    if cone.kind is ConeKind.SEMIDEFINITE:
        return SemidefiniteScaling(cone.members, cone.size, cone.is_complex)
    return SecondOrderScaling(cone.members, cone.dimension)
