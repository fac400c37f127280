"""Sampling a costly system: remembered, in threads or on an executor, and resumable."""

import contextlib
from typing import Any

import numpy as np

from mor_core.base.arrays import Array
from mor_core.linalg.pencil import Pencil
from mor_core.runtime.context import current, report_progress
from mor_core.runtime.resources import in_threads
from mor_core.sampling.checkpoint import Checkpoint
from mor_core.sampling.cluster import connected, sample_on


def sample(system: Any, points: Array, pencil: Pencil | None = None) -> Array:
    """The transfer function at each point, computing only those that are not known yet.

    `system` has `solve_at`. If that factorises a `pencil`, several points are solved at once; a
    user's function need not be safe in threads.
    """
    known: dict[complex, Array] = system.cached("samples", dict)
    costly, wanted = system.large or system.states is None, [complex(point) for point in points]
    context = current()
    path = context.setting("checkpoint") if costly else None
    with contextlib.ExitStack() as stack:
        checkpoint = None
        if path and any(point not in known for point in wanted):
            checkpoint = stack.enter_context(Checkpoint(path, system))
            if system.states is None:
                checkpoint.confirm(lambda s: known[s] if s in known else system.solve_at(s))
            known.update(checkpoint.saved)
        missing = [point for point in dict.fromkeys(wanted) if point not in known]
        if missing and costly and context.setting("scheduler") is not None:
            stack.enter_context(connected())
            results = sample_on(current().setting("scheduler"), system, missing)
        else:
            threads = pencil.concurrency if pencil and missing else 1
            results = in_threads(lambda point: (point, system.solve_at(point)), missing, threads)
        stack.callback(getattr(results, "close", lambda: None))
        for done, (point, value) in enumerate(results, 1):
            known[point] = value
            if checkpoint:
                checkpoint.add(point, value)
            if costly:
                report_progress("Sampling", done / len(missing))
    values = np.array([known[point] for point in wanted], dtype=complex)
    return values.reshape(len(wanted), *system.shape)
