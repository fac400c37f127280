"""Fill-reducing orderings: approximate minimum degree, and nested dissection where that wins."""

from typing import Any

import numpy as np
import scipy.sparse

from mor_core.kit import Array, Matrix, Ordering, factor_entries

WORTH_DISSECTING = 60
"""Below so many entries in a row of the factor, minimum degree is as good and far quicker."""
SURELY_SOLID = 250
"""Above so many, nested dissection wins by a wide margin."""
MANY_NEIGHBOURS, LEAST_SIZE = 20, 2000
"""A graph with so many neighbours for each vertex is dissected first, unless it is this small."""


def best_ordering(pattern: Matrix) -> Ordering:
    graph = scipy.sparse.csr_array(abs(pattern) + abs(pattern.T))
    size = graph.shape[0]
    if size >= LEAST_SIZE and graph.nnz >= MANY_NEIGHBOURS * size:
        found = [_dissection(graph)]
        if found[0].entries < SURELY_SOLID * size:
            found.append(_minimum_degree(graph))
    else:
        found = [_minimum_degree(graph)]
        if size >= LEAST_SIZE and found[0].entries >= WORTH_DISSECTING * size:
            found.append(_dissection(graph))
    return min(found, key=lambda ordering: ordering.entries)


def _minimum_degree(graph: Matrix) -> Ordering:
    """CVXOPT's. SuperLU's own can be twenty times slower."""
    from cvxopt import amd

    return _counted(graph, np.ravel(amd.order(lower_triangle(graph))))


def _dissection(graph: Matrix) -> Ordering:
    import pymetis

    edges = scipy.sparse.csr_array(graph - scipy.sparse.diags_array(graph.diagonal()))
    edges.eliminate_zeros()
    adjacency = pymetis.CSRAdjacency(edges.indptr.astype(np.int64), edges.indices.astype(np.int64))
    return _counted(graph, np.asarray(pymetis.nested_dissection(adjacency)[0]))


def _counted(graph: Matrix, permutation: Array) -> Ordering:
    return Ordering(permutation.astype(np.intp), factor_entries(graph, permutation))


def lower_triangle(matrix: Matrix) -> Any:
    """As CVXOPT holds it."""
    import cvxopt

    lower = scipy.sparse.tril(matrix, format="csc").tocoo()
    rows, columns = (cvxopt.matrix(index.astype(np.int64)) for index in lower.coords)
    return cvxopt.spmatrix(cvxopt.matrix(lower.data.astype(float)), rows, columns, lower.shape)
