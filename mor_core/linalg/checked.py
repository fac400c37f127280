"""Values of a large transfer function from one factorisation, refined where that is needed."""

from collections.abc import Sequence

import numpy as np

from mor_core.base.arrays import Array, Matrix
from mor_core.linalg.dense import extend_basis
from mor_core.linalg.extended import Extended, product
from mor_core.linalg.refinement import Solve, transfer_value
from mor_core.linalg.sparse import Factorisation

PLAIN = 1e-11
"""A plain solve will do if a correction in working precision changes it by this share."""
CONVERGED = 1e-6
"""A refined solve has failed if its error is above this share of the terms of C x."""
POOR = 1e-2
"""Factors that leave an error above this share are helped by a few Krylov steps."""
KRYLOV_STEPS = 4


def checked_value(
    coefficients: Sequence[Matrix],
    B: Array,
    outputs: Sequence[Array],
    s: complex,
    factors: Factorisation,
) -> tuple[Array, bool]:
    """C(s) P(s)^-1 B, as for `transfer_value`, and whether the solve converged.

    A residual in working precision is as wrong as the factors are, so its correction cannot improve
    the solution, but shows the size of its error.
    """
    C, X = sum(s**k * M for k, M in enumerate(outputs)), factors.solve(B)
    step = factors.solve(B - sum(s**k * (M @ X) for k, M in enumerate(coefficients)))
    value = np.asarray(C @ X)
    if np.all(np.abs(C @ step).max(axis=0) <= PLAIN * np.abs(value).max(axis=0)):
        return value, True
    point = Extended(complex(s))
    refined, errors = transfer_value(
        coefficients, B, outputs, point, approximate_inverse(coefficients, point, factors)
    )
    converged = bool(np.all(errors <= CONVERGED * (np.abs(C) @ np.abs(X)).max(axis=0)))
    return (refined.high if np.isfinite(errors).all() else value), converged


def approximate_inverse(
    coefficients: Sequence[Matrix], point: Extended, factors: Factorisation
) -> Solve:
    """The factors of P(s), mended where their rounding has moved a few slow poles.

    At a sharp resonance of a stiff model that is enough to make plain refinement diverge.
    """
    poor: bool | None = None

    def image(X: Array) -> Array:
        total = product(coefficients[-1], X)
        for M in reversed(coefficients[:-1]):
            total = total * point + product(M, X)
        return factors.solve(total.high)

    def solve(right: Extended) -> Array:
        nonlocal poor
        X = factors.solve(right.high)
        if not np.isfinite(X).all():
            return X
        if poor is None:
            poor = bool(np.any(np.abs(image(X) - X).max(axis=0) > POOR * np.abs(X).max(axis=0)))
        if not poor:
            return X
        Q, images, block = X[:, :0], X[:, :0], X
        for _ in range(KRYLOV_STEPS):
            new = extend_basis(Q, block)
            if not new.size:
                break
            block = image(new)
            Q, images = np.hstack([Q, new]), np.hstack([images, block])
        return np.asarray(Q @ np.linalg.lstsq(images, X)[0])

    return solve
