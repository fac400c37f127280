"""Sparse factorisations."""

from mor_core import SparseSolver, hookimpl
from mor_solvers.sparse.direct import Direct, SuperLu


@hookimpl
def mor_sparse_solvers() -> list[type[SparseSolver]]:
    return [Direct, SuperLu]
