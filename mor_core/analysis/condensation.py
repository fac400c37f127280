"""Degrees of freedom without mass, such as the rotations of a lumped beam, follow the others."""

import numpy as np
import scipy.sparse

from mor_core.base.arrays import Array, Matrix
from mor_core.linalg.boundary import ROUNDING
from mor_core.runtime.context import current
from mor_core.systems import SecondOrder


def has_condensable_mass(structure: SecondOrder) -> bool:
    """Whether M > 0 but for empty rows, whose unknowns K alone determines from the others.

    No port may act on those, and their damping must be one multiple of their stiffness.
    """
    M, massless, pattern = structure.M, structure.M.diagonal() == 0, structure.pattern
    if not massless.any():
        return pattern.is_positive_definite(M)
    ports = np.hstack([structure.B, structure.C.T, structure.Cv.T])
    if ports[massless].any() or np.any(abs(M) @ massless) or massless.all():
        return False
    if not pattern.is_positive_definite(_block(structure.K, massless)):
        return False
    D, K = (scipy.sparse.csr_array(X)[massless] for X in (structure.D, structure.K))
    share = np.median(structure.D.diagonal()[massless] / structure.K.diagonal()[massless])
    proportional = not (abs(D - share * K) > ROUNDING * abs(D)).count_nonzero()
    return proportional and pattern.is_positive_definite(_block(M, ~massless))


def condensed(structure: SecondOrder, V: Array) -> Array:
    """The shapes with their massless degrees of freedom in equilibrium."""
    massless = structure.M.diagonal() == 0
    if not (massless.any() and V.size):
        return V
    solver = current().plugin("sparse_solvers", "sparse")
    factors = structure.cached(
        "condensation",
        lambda: solver.factor(_block(structure.K, massless), structure.pattern.ordering),
    )
    V = V * ~massless[:, None]
    return np.asarray(V - factors.solve(structure.K @ V * massless[:, None]))


def _block(M: Matrix, kept: Array) -> Matrix:
    """With the identity in place of the other rows and columns, so that one ordering serves."""
    return scipy.sparse.csc_array(M * kept * kept[:, None] + scipy.sparse.diags_array(1.0 * ~kept))
