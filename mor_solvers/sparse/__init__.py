"""Sparse factorisations."""

import mor_core as mor
from mor_solvers.sparse.direct import Direct, SuperLu
from mor_solvers.sparse.extras import Automatic, Pardiso, Rslab


@mor.hookimpl
def mor_sparse_solvers() -> list[type[mor.SparseSolver]]:
    return [Automatic, Direct, SuperLu, Rslab, Pardiso]
