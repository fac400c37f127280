"""Linear solves whose accuracy is known, by iterative refinement with extended residuals.

The corrections shrink geometrically to the resolution of the residual, so the last one estimates
the error (Wilkinson, 1963; Demmel and others, 2006). A dense matrix too ill-conditioned for that is
first multiplied by its computed inverse, which takes 16 digits off the condition (Rump, 2009).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import EPS, TINY, Array, Matrix, dense, is_identity, is_sparse
from mor_core.linalg.extended import RESOLUTION, Extended, extended, product, stacked
from mor_core.linalg.superlu import SparseLu

Solve: TypeAlias = Callable[[Extended], Array]
"""An approximate inverse, applied to a block of right sides."""

MOST_STEPS = 30
STALLED = 0.5
"""Refinement ends when a correction is more than this share of the one before."""
USABLE = 1e-13
"""A correction this small is the last. One that stalls above it calls for a better inverse."""
FINE = 1e-24
"""The same where the solution is wanted in extended precision."""
SPARSE_SIZE, SPARSE_SHARE = 100, 0.05
"""From this size on, matrices with fewer nonzeros than this share are treated as sparse."""
MOST_INVERTED = 600


class Refined(NamedTuple):
    """Values, and an estimate of the error of each entry, which is infinite where none holds."""

    values: Extended
    errors: Array


def refine(
    residual: Callable[[Extended], Extended],
    solve: Solve,
    right: Extended,
    goal: float,
    observe: Callable[[Array], Array] | None = None,
) -> tuple[Extended, Array, float]:
    """The solution, its last correction, and the relative size of that.

    `residual(X)` is `right` minus the matrix times X. The corrections are measured on the solution
    and on what `observe` makes of it, which may be far smaller.
    """

    def size(M: Array) -> Array:
        return np.array([np.abs(P).max(initial=0) for P in (M, observe(M) if observe else M)])

    with np.errstate(all="ignore"):  # A singular matrix shows in the size of the correction.
        step = solve(right)
        X, last = Extended(step), np.inf
        for _ in range(MOST_STEPS):
            step = solve(residual(X))
            X = X + step
            sizes = size(X.high)
            change = float(np.max(size(step) / np.maximum(sizes, max(EPS**0.5 * sizes[0], TINY))))
            if not goal < change < STALLED * last:
                break
            last = change
    return X, step, change if np.isfinite(change) else np.inf


def solve_extended(M: Array | Extended, right: Array | Extended) -> Extended:
    """M^-1 right, to as many of 30 digits as the condition of M leaves."""
    right, M = extended(right), extended(M)
    left = M if M.low.any() else compact(M.high)
    if not right.high.size:
        return right
    solve = factorised(M.high)
    return refine(lambda X: right - product(left, X), solve, right, FINE)[0]


def compact(M: Matrix) -> Matrix:
    """The matrix as a sparse one if it is mostly zeros, else as a dense one."""
    entries = M.nnz if is_sparse(M) else np.count_nonzero(M)
    sparse = M.shape[0] >= SPARSE_SIZE and entries <= SPARSE_SHARE * M.shape[0] * M.shape[1]
    return scipy.sparse.csr_array(M) if sparse else dense(M)


def factorised(M: Matrix) -> Solve:
    """An LU solve with the rows brought to one size. A singular matrix gives values of NaN."""
    sizes = abs(M) if is_sparse(M) else np.abs(M.real) + np.abs(M.imag)
    rows = np.ldexp(1.0, -np.frexp(np.ravel(sizes.sum(axis=1)))[1])[:, None]
    if not is_sparse(M):
        *lu, _ = scipy.linalg.get_lapack_funcs("getrf", (M,))(rows * M, overwrite_a=True)
        return lambda R: scipy.linalg.lu_solve(lu, rows * R.high, check_finite=False)
    try:
        factors = SparseLu(scipy.sparse.csc_array(M * rows))
    except np.linalg.LinAlgError:
        return lambda R: np.full(R.shape, np.nan)
    return lambda R: factors.solve(rows * R.high)


@np.errstate(all="ignore")  # A pole shows in the errors, which are then infinite.
def transfer_value(
    coefficients: Sequence[Matrix],
    B: Array,
    outputs: Sequence[Array],
    point: Extended,
    solve: Solve | None = None,
) -> Refined:
    """C(s) P(s)^-1 B at one point, for polynomials with these coefficients, in rising powers.

    `solve` is an approximate inverse of P(s), if one is at hand.
    """
    s, right, n = complex(point.high), Extended(B + 0j), len(B)
    monic = is_identity(coefficients[-1])
    C = np.sum([s**k * M for k, M in enumerate(outputs)], axis=0)

    def times(matrices: Sequence[Matrix], X: Extended) -> Extended:
        total = X if matrices is coefficients and monic else product(matrices[-1], X)
        for M in reversed(matrices[:-1]):
            total = total * point + product(M, X)
        return total

    def solved(inverse: Solve) -> tuple[Extended, Array, float]:
        return refine(
            lambda X: right - times(coefficients, X), inverse, right, USABLE, C.__matmul__
        )

    best = solved(solve) if solve else None
    if best is None or best[2] > USABLE:
        best = solved(factorised(_value(coefficients, s)))
    if best[2] > USABLE and n <= MOST_INVERTED:
        P = times(coefficients, Extended(np.eye(n)))
        best = min(best, solved(_through_inverse(P)), key=lambda found: found[2])
    X, step, change = best
    if not change < STALLED:
        return Refined(Extended(np.zeros((len(C), B.shape[1]), complex)), np.abs(C @ B) + np.inf)
    errors = np.abs(C @ step) + RESOLUTION * np.abs(C) @ np.abs(X.high)
    return Refined(times(outputs, X), errors)


def _value(coefficients: Sequence[Matrix], s: complex) -> Matrix:
    if all(map(is_sparse, coefficients)):
        return sum(s**k * M for k, M in enumerate(coefficients))
    total = np.zeros(coefficients[0].shape, complex, order="F")
    for k, M in enumerate(coefficients):
        if is_sparse(M):
            entries = M.tocoo()
            total[entries.coords] += s**k * entries.data
        else:
            total += s**k * M
    return total


def _through_inverse(P: Extended) -> Solve:
    # A nudge in the last digit keeps the rounded matrix from being exactly singular.
    nudge: Any = 1 + EPS * np.random.default_rng(0).choice([-1, 0, 1], P.shape)
    R = factorised(P.high * nudge)(Extended(np.eye(len(P)) + 0j))
    inner = factorised(product(R, P).high)
    return lambda right: inner(product(R, right))


def axis_point(frequency: float, dt: float | None) -> Extended:
    """jw, or exp(jw dt) with all the digits of its distance from 1."""
    return Extended(1.0 + 0j) + np.expm1(1j * frequency * dt) if dt else Extended(1j * frequency)


def gathered(found: Sequence[Refined]) -> Refined:
    """Values at several points as one, with the points along the first axis."""
    values = stacked([item.values[None] for item in found], axis=0)
    return Refined(values, np.array([item.errors for item in found]))
