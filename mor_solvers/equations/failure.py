"""The one way in which an iteration reports that it fell short."""

import mor_core as mor


def not_converged(
    name: str, residual: float, tolerance: float, remedy: str
) -> mor.ConvergenceError:
    return mor.ConvergenceError(
        f"{name} stopped at a relative residual of {residual:.3g}, above its tolerance of "
        f"{tolerance:g}. {remedy}",
        residual,
    )
