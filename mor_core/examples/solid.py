"""A 3-D finite-element model of any size."""

import functools
import itertools
from typing import Any

import numpy as np
import scipy.sparse

from mor_core.base.errors import InputError
from mor_core.runtime.resources import require_memory
from mor_core.systems import SecondOrder

LENGTHS, YOUNG, POISSON, DENSITY = (0.3, 0.12, 0.08), 210e9, 0.3, 7850.0
ALPHA, BETA = 50.0, 2e-7
BYTES_PER_DOF = 8000


def solid(cells: int = 6, clamped: bool = True) -> SecondOrder:
    """A steel block of 0.3 x 0.12 x 0.08 m, with three forces and displacements at a far corner.

    It has 3 `cells` x `cells` x `cells` trilinear elements, so 9 cells (cells + 1)^2 degrees of
    freedom when it is clamped at x = 0. The damping is D = 50 M + 2e-7 K.
    """
    if cells < 1:
        raise InputError(f"cells is {cells}, but must be at least 1.")
    require_memory(BYTES_PER_DOF * 9.0 * cells**3, f"A solid of {cells} cells", "Take fewer")
    counts = 3 * cells, cells, cells
    axes = [
        _integrals(n, length, clamped and not k)
        for k, (n, length) in enumerate(zip(counts, LENGTHS))
    ]

    def integral(first: int | None, second: int | None) -> Any:
        """Of two shape functions, differentiated along these axes. It is a product of three."""
        factors = (axis[k == first][k == second] for k, axis in enumerate(axes))
        return functools.reduce(lambda X, Y: scipy.sparse.kron(X, Y, "csr"), factors)

    shear = YOUNG / (2 * (1 + POISSON))
    bulk, unit = 2 * shear * POISSON / (1 - 2 * POISSON), np.eye(3)
    K = 0
    for i, j in itertools.product(range(3), repeat=2):
        pair = np.outer(unit[i], unit[j])
        law = bulk * pair + shear * (pair.T + unit * (i == j))
        K = K + scipy.sparse.kron(integral(i, j), scipy.sparse.csr_array(law), "csr")
    M = DENSITY * scipy.sparse.kron(integral(None, None), scipy.sparse.eye_array(3), "csr")
    size = M.shape[0]
    names = [f"{row // 3 + 1}.{row % 3 + 1}" for row in range(size)]
    B, corner = np.eye(size, 3, k=3 - size), names[-3:]
    signals: dict[str, Any] = {"dof_names": names, "input_names": corner, "output_names": corner}
    return SecondOrder(M, ALPHA * M + BETA * K, K, B, B.T, **signals)


def _integrals(count: int, length: float, held: bool) -> list[list[Any]]:
    """Of products of the hat functions on a line: [[u v, u v'], [u' v, u' v']]."""
    h = length / count
    ends = [
        scipy.sparse.eye_array(count, count + 1, k=k, format="csc")[:, int(held) :] for k in (0, 1)
    ]
    mean, slope = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / h
    stiffness, mixed = h * slope.T @ slope, h * mean.T @ slope
    return [[h * mean.T @ mean + h * h / 12 * stiffness, mixed], [mixed.T, stiffness]]
