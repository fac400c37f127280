"""Memory and threads."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from mor_core.base.errors import ResourceError
from mor_core.runtime.context import current

T = TypeVar("T")
R = TypeVar("R")

GIGABYTE = 1e9
THREADED_BLAS_SIZE = 800
"""Below this matrix size, BLAS threads cost more in waiting than they save."""


def memory_budget() -> float:
    """Bytes that a job may use: the `memory` setting, or what the machine has free."""
    if setting := current().setting("memory"):
        return float(setting * GIGABYTE)
    import psutil

    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):  # A container may allow less.
        free = min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse work that needs about `size` bytes, if they are not there."""
    if size > (budget := memory_budget()):
        raise ResourceError(
            f"{purpose} needs about {size / GIGABYTE:.3g} GB of memory, and "
            f"{budget / GIGABYTE:.3g} GB is allowed. {remedy}, or raise the memory setting."
        )


def blas_threads_for(size: int) -> contextlib.AbstractContextManager[Any]:
    """Run BLAS on one thread unless the dense matrices are large."""
    controller, most = _controller()
    threads = min(most, current().threads) if size >= THREADED_BLAS_SIZE else 1
    limit: contextlib.AbstractContextManager[Any] = controller.limit(
        limits=threads, user_api="blas"
    )
    return limit


def in_threads(
    work: Callable[[T], R], items: Iterable[T], threads: int | None = None
) -> Iterator[R]:
    """`map` for work that releases the interpreter lock, such as sparse factorisations."""
    items = list(items)
    threads = min(threads or current().threads, len(items))
    if threads <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        with blas_threads_for(0):
            futures = [pool.submit(contextvars.copy_context().run, work, item) for item in items]
            while futures:
                yield futures.pop(0).result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@functools.cache
def _controller() -> tuple[Any, int]:
    """The BLAS libraries, and how many threads they had before any limit of ours."""
    import scipy.linalg  # noqa: F401 - SciPy has its own BLAS, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    controller = ThreadpoolController()
    return controller, max((library["num_threads"] for library in controller.info()), default=1)
