"""A Schur form in which each pole is accurate relative to its own size, not to the fastest.

LAPACK's form is that of a matrix within eps ||A|| of A. Applied in extended precision, its change
of coordinates loses nothing, and shows what it neglected: the part below the diagonal. Where that
matters, the fast poles are split from the slow by the Riccati equation of singular perturbation
theory (Kokotovic, 1975), and each group gets a Schur form at its own scale.
"""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array
from mor_core.base.errors import UnmetError
from mor_core.linalg.decimal_schur import decimal_schur
from mor_core.linalg.dense import norm
from mor_core.linalg.extended import RESOLUTION, Extended
from mor_core.linalg.probes import Probes, clear_sides
from mor_core.linalg.schur import diagonal_blocks, real_schur, reorder_schur, schur_eigenvalues
from mor_core.linalg.triangular import solve_commutator

HARMLESS = 1e-12
"""The share by which what is left below the diagonal may move the response."""
HARMLESS_IF_KEPT = 1e-17
"""The same beside poles that may be kept, whose last digits decide their side and their rank."""
LEVEL = 1e-4
"""Poles down to this share of the fastest are resolved well enough to be split off."""
LEAST_GAP = 1e-3
CUTS_TRIED, RICCATI_STEPS, CONTRACTION = 2, 8, 0.1
SMALL = 1e-12
"""A change of coordinates this near to the identity needs no extended products."""
MOST_DECIMAL = 48


def graded_schur(
    A: Extended, B: Extended, C: Extended, discrete: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """T = W'AV in real Schur form with the fast poles first, W'B, CV, and V and W."""
    origin = np.eye(len(A)) * discrete  # Finely sampled poles differ only in their distance from 1.
    system = _System(A - origin, B.copy(), C.copy(), discrete)
    system.triangularise(slice(0, len(A)))
    T, B1, C1, V, W = system.A.high, system.B.high, system.C.high, system.V, system.W
    for block in diagonal_blocks(T):
        if block.stop - block.start == 2:
            pair, Z = scipy.linalg.schur(T[block, block])
            for M in (T, B1):
                M[block] = Z.T @ M[block]
            for M in (T, C1, V, W):
                M[:, block] = M[:, block] @ Z
            T[block, block] = pair
    return T + origin, B1, C1, V, W


class _System:
    """A, B and C in extended precision, under changes of the coordinates of one diagonal block."""

    def __init__(self, A: Extended, B: Extended, C: Extended, discrete: bool) -> None:
        self.A, self.B, self.C, self._discrete = A, B, C, discrete
        self.V, self.W = np.eye(len(A)), np.eye(len(A))

    def triangularise(self, block: slice) -> None:
        T, Z = real_schur(self.A.high[block, block].copy())
        cuts = _cuts(T)
        if cuts and (sorted_form := _fast_first(T, cuts[0])):
            T, Z = sorted_form[0], Z @ sorted_form[1]
        self._rotate(block, T, Z)
        self._settle(block, T)

    def _settle(self, block: slice, T: Array) -> None:
        """Finish a block that is the Schur form T but for rounding."""
        kept = np.triu(np.ones(T.shape, bool)) | (T != 0)
        neglected = np.where(kept, 0, self.A.high[block, block])
        if neglected.any() and not self._is_harmless(T, neglected):
            for threshold in _cuts(T)[:CUTS_TRIED]:
                if (sorted_form := _fast_first(T, threshold)) is None:
                    continue
                if sorted_form[0] is not T:
                    T = sorted_form[0]
                    self._rotate(block, *sorted_form)
                k = int(np.count_nonzero(np.abs(schur_eigenvalues(T)) > threshold))
                fast, slow = slice(block.start, block.start + k), slice(block.start + k, block.stop)
                if 0 < k < len(T) and self._decouple(fast, slow, T[:k, :k], T[k:, k:]):
                    self._settle(fast, T[:k, :k])
                    self.triangularise(slow)
                    return
            if len(T) <= MOST_DECIMAL and (found := decimal_schur(self.A[block, block])):
                self._rotate_exactly(block, *found)
                return
            kept = np.triu(np.ones(T.shape, bool)) | (T != 0)
        self.A[block, block] = self.A[block, block].scaled(kept)

    def _is_harmless(self, T: Array, neglected: Array) -> bool:
        allowed = HARMLESS if np.all(clear_sides(T, self._discrete) < 0) else HARMLESS_IF_KEPT
        return Probes(T, self._discrete).effect(neglected.__matmul__) <= allowed

    def _rotate(self, block: slice, T: Array, Z: Array) -> None:
        """The similarity by a Z that is orthogonal, and leads to T, only up to rounding."""
        A, later = self.A, slice(block.stop, None)

        def divided(M: Extended) -> Extended:
            first = Z.T @ M.high
            return Extended(first) + Z.T @ (M - Extended(Z) @ first).high

        residual = A[block, block] @ Z - Extended(Z) @ T
        A[block, block] = Extended(T) + Z.T @ residual.high
        A[block, later], self.B[block] = divided(A[block, later]), divided(self.B[block])
        self._rotate_columns(block, Extended(Z))

    def _rotate_exactly(self, block: slice, T: Extended, Z: Extended) -> None:
        A, later = self.A, slice(block.stop, None)
        A[block, block], A[block, later] = T, Z.T @ A[block, later]
        self.B[block] = Z.T @ self.B[block]
        self._rotate_columns(block, Z)

    def _rotate_columns(self, block: slice, Z: Extended) -> None:
        self.A[: block.start, block] = self.A[: block.start, block] @ Z
        self.C[:, block] = self.C[:, block] @ Z
        for M in (self.V, self.W):
            M[:, block] = M[:, block] @ Z.high

    def _decouple(self, fast: slice, slow: slice, T1: Array, T2: Array) -> bool:
        """Solve A21 + A22 L - L A11 - L A12 L = 0, and take the slow states as x2 - L x1."""
        both = slice(fast.start, slow.stop)
        negligible, last = RESOLUTION * norm(self.A.high[both, both]), 1.0
        for _ in range(RICCATI_STEPS):
            coupling = self.A.high[slow, fast]
            if norm(coupling) <= negligible:
                self.A[slow, fast] = 0.0
                return True
            L = solve_commutator(T2, T1, -coupling)
            if not (size := norm(L)) < CONTRACTION * last:
                return False
            self._shear(fast, slow, L)
            last = size
        return False

    def _shear(self, fast: slice, slow: slice, L: Array) -> None:
        small, onwards = norm(L) < SMALL, slice(fast.start, None)
        for M in (self.A[: slow.stop], self.C):
            M[:, fast] = M[:, fast] + (M.high[:, slow] if small else M[:, slow]) @ L
        for M in (self.A[:, onwards], self.B):
            M[slow] = M[slow] - L @ (M.high[fast] if small else M[fast])
        self.V[:, fast] += self.V[:, slow] @ L
        self.W[:, slow] -= self.W[:, fast] @ L.T


def _cuts(T: Array) -> list[float]:
    """Sizes at which the poles might be split, best first: in wide gaps, and near the middle."""
    sizes = np.sort(np.abs(schur_eigenvalues(T)))[::-1]
    if not sizes[0]:
        return []
    upper = sizes[:-1][sizes[:-1] >= LEVEL * sizes[0]]
    lower = np.maximum(sizes[1 : len(upper) + 1], LEVEL * upper)
    gaps, counts = np.log(upper / lower), np.arange(1, len(upper) + 1)
    merits = np.minimum(gaps, 1.0) * np.minimum(counts, len(T) - counts) + gaps
    best = [k for k in np.argsort(-merits) if gaps[k] > LEAST_GAP]
    return [float(np.sqrt(upper[k]) * np.sqrt(lower[k])) for k in best]


def _fast_first(T: Array, threshold: float) -> tuple[Array, Array] | None:
    """`reorder_schur` with the poles above the threshold leading; T itself if they do already."""
    fast = np.abs(schur_eigenvalues(T)) > threshold
    if fast[: np.count_nonzero(fast)].all():
        return T, np.eye(len(T))
    try:
        return reorder_schur(T, fast)
    except UnmetError:
        return None
