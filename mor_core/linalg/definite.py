"""Symmetry and definiteness, with each entry judged against its own rounding.

A Cholesky factorisation that runs to its end is exact for a matrix whose entry (i, j) is off by at
most (k + 1) eps sqrt(m_ii m_jj), where k products were summed for it (Demmel, 1989). So it proves
definiteness if the diagonal was first lowered by a bound on that change (Rump, 2006).
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse

from mor_core.base.arrays import EPS, Array, Matrix, is_sparse
from mor_core.linalg.boundary import ROUNDING
from mor_core.linalg.fill import envelope_counts, factor_counts
from mor_core.linalg.sparse import Ordering
from mor_core.runtime.context import current

CRUDE_SHIFT = 1e-7
"""Up to this shift, the bound for a full factor is tried before the entries of one are counted."""
MOST_ALLOWANCE = 1e-10
"""The largest share of its diagonal entry by which a row may fall short of semidefinite."""


def is_symmetric(M: Matrix) -> bool:
    """Whether each entry is its mirror image, up to its own rounding or that of its diagonals."""
    rows, columns, gaps = scipy.sparse.find(M - M.T)
    if not len(gaps):
        return True
    root = np.sqrt(np.abs(M.diagonal()))
    entries = np.ravel((scipy.sparse.csr_array(M) if is_sparse(M) else M)[rows, columns])
    return bool(np.all(np.abs(gaps) <= ROUNDING * (np.abs(entries) + root[rows] * root[columns])))


def is_definite(M: Matrix, sizes: Matrix, ordering: Ordering | None) -> bool:
    """Whether M is symmetric, and stays definite if each entry changes by ROUNDING times its size.

    `sizes` holds the magnitudes of the terms that were summed to give M. A sparse M needs an
    `ordering`. False means that there is no proof, not that M is indefinite.
    """
    if not (np.all(M.diagonal() > 0) and is_symmetric(M)):
        return False
    if not M.shape[0]:
        return True
    unit, reach = _equilibrated(M, ROUNDING * sizes + abs(M - M.T))
    if not np.all(reach < 1):
        return False
    return any(_factorises(unit, -reach - shift, ordering) for shift in _shifts(unit, ordering))


def is_semidefinite(M: Matrix, sizes: Matrix, ordering: Ordering | None) -> bool:
    """Whether M is symmetric, and short of semidefinite by no more than each row's rounding."""
    M = M * (abs(M) > ROUNDING * sizes)  # What is left where terms cancel.
    if np.any(M.diagonal() < 0) or not is_symmetric(M):
        return False
    empty = M.diagonal() == 0
    if np.any((abs(M) @ empty) > 0):
        return False
    if empty.all():
        return True
    unit, reach = _equilibrated(_plus_diagonal(M, 1.0 * empty), ROUNDING * sizes, ~empty)
    return _factorises(unit, np.minimum(reach, MOST_ALLOWANCE), ordering)


def _equilibrated(M: Matrix, doubt: Matrix, counted: Array | bool = True) -> tuple[Matrix, Array]:
    """The symmetric part with a diagonal near 1, and the shares of that which cover the doubt.

    The scaling is by powers of two, so it is exact.
    """
    root = np.sqrt(M.diagonal())
    reach = (doubt @ (counted / root) + doubt.T @ (counted / root)) / (2 * root)
    scale = np.ldexp(1.0, -np.frexp(root)[1])
    M = M * scale * scale[:, None]
    return (M + M.T) / 2, reach


def _shifts(M: Matrix, ordering: Ordering | None) -> Iterator[Array | float]:
    """Shares of the diagonal that cover the rounding of the factorisation, the cheapest first."""
    n = M.shape[0]
    if (crude := EPS * n * (n + 1) / 2) <= CRUDE_SHIFT:
        yield crude
    if is_sparse(M) and ordering is not None:
        rows, columns = factor_counts(M, ordering.permutation)
    else:
        rows, columns = envelope_counts(M)
    # The change is bounded both by its trace and by the sums of its rows.
    trace, sums = EPS * float(np.sum(rows + 1)), EPS * (rows + 1) * (rows + columns + 1)
    yield sums if sums.mean() < trace else trace


def _factorises(M: Matrix, shares: Array, ordering: Ordering | None) -> bool:
    shifted = _plus_diagonal(M, shares * M.diagonal())
    if is_sparse(M):
        solver = current().plugin("sparse_solvers", "sparse")
        return bool(solver.is_positive_definite(shifted, ordering))
    return bool(scipy.linalg.lapack.dpotrf(shifted)[1] == 0)


def _plus_diagonal(M: Matrix, diagonal: Array) -> Matrix:
    if is_sparse(M):
        return scipy.sparse.csc_array(M + scipy.sparse.diags_array(diagonal))
    return M + np.diag(diagonal)
