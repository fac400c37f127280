"""Sparse factorisations."""

import mor_core as mor
from mor_solvers.sparse.direct import Direct, SuperLu


@mor.hookimpl
def mor_sparse_solvers() -> list[type[mor.SparseSolver]]:
    return [Direct, SuperLu]
