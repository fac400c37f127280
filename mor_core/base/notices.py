"""What the user is told beside a result. Code acts on a notice's `code`, never on its text."""

import contextlib
import contextvars
import enum
import logging
from collections.abc import Iterator
from typing import Self

logger = logging.getLogger("mor_core")


class Severity(enum.Enum):
    """A `WARNING` says that the model or a figure is not what was asked for; a `NOTE` informs."""

    NOTE = "note"
    WARNING = "warning"


class Code(enum.Enum):
    """What a notice is about."""

    OTHER = "other"
    INPUT_INTERPRETED = "input-interpreted"
    """The input left something open, and the notice says how it was read."""
    DAMPING_ASSUMED = "damping-assumed"
    """What a structure's file has for damping, where none was given."""
    SOURCE_STABILITY = "source-stability"
    """How the stability of a large model or a function was settled, or that it was assumed."""
    ROUNDING = "rounding"
    """Double precision limits a figure or a verdict, and the notice says how."""
    HIDDEN_STATES = "hidden-states"
    PART_KEPT = "part-kept"
    MINIMAL_ORDER = "minimal-order"
    FEWER_STATES = "fewer-states"
    """A method returned fewer states than it was asked for, and the notice says why."""
    REQUEST_IGNORED = "request-ignored"
    NOT_CONVERGED = "not-converged"
    MADE_UNSTABLE = "made-unstable"
    INFINITE_ERROR = "infinite-error"
    SAMPLED_ONLY = "sampled-only"
    """A figure or a verdict holds at the points tried, and may not between them."""
    BOUND_EXCEEDED = "bound-exceeded"
    """The measured error is above the bound that the method claims."""
    BOUND_ABOVE_ERROR = "bound-above-error"
    """The lower bound came out above the measured error."""
    TOLERANCE_LOOSE = "tolerance-loose"
    """Slow modes set the norm, so that the tolerance does not cover the resonances."""
    LOOP_UNSTABLE = "loop-unstable"
    NOT_AVAILABLE = "not-available"


class Notice(str):
    """A sentence for the user, which also has a `code` and a `severity`."""

    code: Code
    severity: Severity

    def __new__(
        cls, text: str, code: Code = Code.OTHER, severity: Severity = Severity.NOTE
    ) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.severity = code, severity
        return notice


def warning(text: str, code: Code) -> Notice:
    """A notice that is marked as a warning, for readers and for code."""
    return Notice(f"Warning: {text}", code, Severity.WARNING)


_notices: contextvars.ContextVar[list[Notice] | None] = contextvars.ContextVar(
    "notices", default=None
)


def notify(message: str, code: Code = Code.OTHER) -> None:
    """Tell the user something: in the result's notices during a job, else through `logging`.

    Args:
        message: a sentence, or a `Notice`, which keeps its own code and severity.
        code: what the sentence is about.
    """
    notices = _notices.get()
    if notices is None:
        logger.warning(message)
    elif message not in notices:
        notices.append(message if isinstance(message, Notice) else Notice(message, code))


@contextlib.contextmanager
def collect_notices() -> Iterator[list[Notice]]:
    """Catch the notices of a block. They go no further unless the caller repeats them."""
    notices: list[Notice] = []
    token = _notices.set(notices)
    try:
        yield notices
    finally:
        _notices.reset(token)


def share(ratio: float) -> str:
    """In percent where that needs no exponent, else as a plain number."""
    return f"{100 * ratio:.3g}%" if 1e-5 <= ratio < 9.99 else f"{ratio:.3g}"
