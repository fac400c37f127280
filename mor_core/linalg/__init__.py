"""Dense kernels on plain arrays, shared by the core, the methods and the solvers."""

from mor_core.linalg.dense import (
    adjoint,
    compress,
    extend_basis,
    gains,
    norm,
    psd_factor,
    real_columns,
)
from mor_core.linalg.hamiltonian import crossing_frequencies
from mor_core.linalg.resolvent import Resolvent
from mor_core.linalg.schur import diagonal_blocks, real_schur, reorder_schur, schur_eigenvalues
from mor_core.linalg.triangular import hammarling, reverse, triangular_sylvester

__all__ = [
    "Resolvent", "adjoint", "compress", "crossing_frequencies", "diagonal_blocks", "extend_basis",
    "gains", "hammarling", "norm", "psd_factor", "real_columns", "real_schur", "reorder_schur",
    "reverse", "schur_eigenvalues", "triangular_sylvester",
]  # fmt: skip
