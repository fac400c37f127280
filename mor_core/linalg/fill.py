"""How many entries lie below the diagonal in each row and column of a Cholesky factor."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from mor_core.base.arrays import Array, Matrix

SAMPLED_ROWS = 300


def envelope_counts(M: Array) -> tuple[Array, Array]:
    """Upper bounds for a dense matrix: a row fills from its first entry on."""
    n, first = len(M), np.argmax(M != 0, axis=1)
    return np.arange(n) - first, np.cumsum(np.bincount(first, minlength=n) - 1)


def factor_counts(M: Matrix, permutation: Array) -> tuple[Array, Array]:
    """The counts for a symmetric pattern eliminated in this order, by the indices of M.

    A row of the factor is the union of the paths up the elimination tree from the row's entries.
    In postorder, each path ends where it meets the one before (Gilbert, Ng and Peyton, 1994).
    """
    n = M.shape[0]
    lower = scipy.sparse.tril(scipy.sparse.csr_array(M)[permutation][:, permutation], -1)
    parent = _elimination_tree(lower.tocsr())
    depth, order = _depths_and_postorder(parent)
    lower = lower.tocsc()
    starts, below = lower.indptr.tolist(), lower.indices.tolist()
    rows, columns, last, ancestor = [0] * n, [0] * (n + 1), list(range(n)), list(range(n + 1))
    for j in order:
        for i in below[starts[j] : starts[j + 1]]:
            meeting, last[i] = last[i], j
            while ancestor[meeting] != meeting:
                ancestor[meeting] = ancestor[ancestor[meeting]]
                meeting = ancestor[meeting]
            rows[i] += depth[j] - depth[meeting]
            columns[j] += 1
            columns[meeting] -= 1
        ancestor[j] = parent[j]
        columns[parent[j]] += columns[j]
    places = np.argsort(permutation)
    return np.array(rows)[places], np.array(columns)[places]


def factor_entries(M: Matrix, permutation: Array) -> float:
    """The entries of the Cholesky factor for a symmetric pattern, from a sample of its rows."""
    n = M.shape[0]
    lower = scipy.sparse.tril(scipy.sparse.csr_array(M)[permutation][:, permutation], -1, "csr")
    parent, total = _elimination_tree(lower), 0.0
    # The last rows, the separators, are few and long, so they are sampled more densely.
    edges = np.unique(n - np.geomspace(1, n + 1, SAMPLED_ROWS).astype(int) + 1).clip(0, n)
    for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist()):
        i, seen = (first + stop - 1) // 2, set()
        for j in lower.indices[lower.indptr[i] : lower.indptr[i + 1]].tolist():
            while j < i and j not in seen:
                seen.add(j)
                j = parent[j]
        total += (len(seen) + 1) * (stop - first)
    return total


def _elimination_tree(lower: Matrix) -> list[int]:
    """Each column's parent, or the size of the matrix for a root (Liu, 1986).

    It is that of the spanning forest which takes the entries row by row, so only those are walked.
    """
    rows = np.repeat(np.arange(1.0, lower.shape[0] + 1), np.diff(lower.indptr))
    graph = scipy.sparse.csr_array((rows, lower.indices, lower.indptr), lower.shape)
    forest = scipy.sparse.csgraph.minimum_spanning_tree(graph)
    lower = scipy.sparse.tril(forest + forest.T, -1, "csr")
    n, starts, left = lower.shape[0], lower.indptr.tolist(), lower.indices.tolist()
    parent, ancestor = [n] * n, [n] * n
    for i in range(n):
        for j in left[starts[i] : starts[i + 1]]:
            while j < i:
                following, ancestor[j] = ancestor[j], i
                if following == n:
                    parent[j] = i
                j = following
    return parent


def _depths_and_postorder(parent: list[int]) -> tuple[list[int], list[int]]:
    n = len(parent)
    children: list[list[int]] = [[] for _ in range(n + 1)]
    depth = [0] * (n + 1)
    for j in reversed(range(n)):
        children[parent[j]].append(j)
        depth[j] = depth[parent[j]] + 1
    preorder, waiting = [], children[n]
    while waiting:
        preorder.append(waiting.pop())
        waiting += children[preorder[-1]]
    return depth, preorder[::-1]
