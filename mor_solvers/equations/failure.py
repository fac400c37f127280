"""The one way in which an iteration reports that it fell short."""

from mor_core import ConvergenceError


def not_converged(name: str, residual: float, tolerance: float, remedy: str) -> ConvergenceError:
    return ConvergenceError(
        f"{name} stopped at a relative residual of {residual:.3g}, above its tolerance of "
        f"{tolerance:g}. {remedy}",
        residual,
    )
