"""The package's exceptions. Every message gives the value, the cause and the remedy."""

from typing import Any

OUT_OF_MEMORY = "The machine ran out of memory. Lower the order, or set memory lower."


class MorError(Exception):
    """Base of every error that the package raises on purpose."""

    exit_status = 1


class InputError(MorError, ValueError):
    """A model, file, option or setting is not valid."""

    exit_status = 2


class NotApplicableError(InputError):
    """The input is valid, but the chosen method, constraint or solver cannot take it."""


class UnmetError(MorError):
    """The request could not be met. `result` is the `Result` of the closest attempt, or None."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ConvergenceError(UnmetError):
    """An iteration stopped short of its tolerance, at relative residual `residual`."""

    def __init__(self, message: str, residual: float = float("nan")) -> None:
        super().__init__(message)
        self.residual = residual


class ResourceError(UnmetError):
    """The job would not fit in memory."""


class OutOfMemoryError(ResourceError, MemoryError):
    """The job was started, and an allocation failed."""
