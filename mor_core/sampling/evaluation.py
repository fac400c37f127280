"""Sampling a costly system: remembered, in threads or on an executor, and resumable."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mor_core.base.arrays import Array
from mor_core.runtime.context import current, report_progress
from mor_core.runtime.resources import in_threads
from mor_core.sampling.checkpoint import Checkpoint
from mor_core.sampling.cluster import connected, sample_on


def known_samples(system: Any) -> dict[complex, Array]:
    """The values computed so far, by point."""
    known: dict[complex, Array] = system.cached("samples", dict)
    return known


def sample(system: Any, points: Array) -> Array:
    """The transfer function at each point, computing only those that are not known yet."""
    settings, known = current().settings, known_samples(system)
    costly = getattr(system, "large", not hasattr(system, "states"))
    wanted = [complex(point) for point in points]
    with contextlib.ExitStack() as stack:
        checkpoint = None
        if settings.checkpoint and costly and any(point not in known for point in wanted):
            checkpoint = stack.enter_context(Checkpoint(settings.checkpoint, system))
            known.update(checkpoint.saved)
        missing = [point for point in dict.fromkeys(wanted) if point not in known]
        if missing and costly and settings.scheduler is not None:
            stack.enter_context(connected())
            results = sample_on(current().settings.scheduler, system, missing)
        else:
            results = _sample_here(system, missing)
        stack.callback(getattr(results, "close", lambda: None))
        for done, (point, value) in enumerate(results, 1):
            known[point] = value
            if checkpoint:
                checkpoint.add(point, value)
            if costly:
                report_progress("Sampling", done / len(missing))
    values = np.array([known[point] for point in wanted], dtype=complex)
    return values.reshape(len(wanted), *system.shape)


def _sample_here(system: Any, points: list[complex]) -> Iterator[tuple[complex, Array]]:
    threads = 1  # A user's function need not be safe in threads.
    if points and getattr(system, "large", False):
        threads = (system.pencil if hasattr(system, "pencil") else system.pattern).concurrency
    return in_threads(lambda point: (point, system.solve_at(point)), points, threads)
