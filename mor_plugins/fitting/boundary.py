"""Passivity where a pinned value lies on its boundary, as 0 does for a positive-real model.

The response must then run along the boundary, and a margin must vanish there. The cones imply
equations for that only in the limit, which no finite number of cuts reaches.
"""

import itertools

import numpy as np
import scipy.linalg

from mor_core.conic import Affine, Cone, Program
from mor_core.kit import Array, Passivity, RationalBasis, norm

TOUCHING = 1e-9
"""A value this near to the boundary, relative to the peak, is on it."""


def lossless_directions(value: Array, kind: Passivity, peak: float) -> tuple[Array, Array]:
    """The outputs and the inputs, as columns, in which a real value is on the boundary."""
    if kind == "bounded-real":
        U, sizes, Vt = np.linalg.svd(value, full_matrices=False)
        return U[:, sizes >= 1 - TOUCHING], Vt[sizes >= 1 - TOUCHING].T
    losses, U = np.linalg.eigh((value + value.T) / 2)
    return U[:, losses <= TOUCHING * peak], U[:, losses <= TOUCHING * peak]


def impose_tangency(
    program: Program, basis: RationalBasis, point: complex, gap: Affine, left: Array, right: Array
) -> None:
    """In these directions the slope of `gap` = N - value D is symmetric, at 0 or at infinity."""
    slope = basis.B
    if point == 0:
        slope = np.linalg.solve(basis.A, np.linalg.solve(basis.A, slope))
    slope = np.vstack([slope / (norm(slope) or 1.0), np.zeros((basis.inputs, basis.inputs))])
    for i, j in itertools.combinations(range(right.shape[1] if basis.states else 0), 2):
        upper, lower = (left[:, [a]].T @ gap @ (slope @ right[:, [b]]) for a, b in ((i, j), (j, i)))
        program.add(Cone.zero(upper - lower))


def vanishing_form(basis: RationalBasis, points: list[complex]) -> Array:
    """A form F for which V* F V is about 1 near the poles, and has double zeros at the points."""
    scale = np.r_[np.sqrt(np.abs(np.diag(basis.A)) / 2), np.ones(basis.inputs)]
    values = scale[:, None] * np.hstack(list(basis.at(np.array(points)).real))
    rest = scale[:, None] * scipy.linalg.null_space(values.T)
    return np.asarray(rest @ rest.T)
