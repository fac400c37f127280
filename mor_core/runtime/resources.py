"""Memory and threads."""

import contextlib
import contextvars
import functools
import threading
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
    if hasattr(psutil, "RLIMIT_AS"):  # So may a batch system.
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, float(limit - process.memory_info().vms))
    return free


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Refuse work that needs about `size` bytes, if they are not there."""
    if size > (budget := memory_budget()):
        raise ResourceError(
            f"{purpose} needs about {size / GIGABYTE:.3g} GB of memory, and "
            f"{budget / GIGABYTE:.3g} GB is allowed. {remedy}, or raise the memory setting."
        )


@contextlib.contextmanager
def blas_threads_for(size: int) -> Iterator[None]:
    """Run BLAS on one thread unless the dense matrices are large."""
    with _limits.counted() as most:
        threads = min(most, current().threads) if size >= THREADED_BLAS_SIZE else 1
        with _controller().limit(limits=threads):
            yield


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
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy has its own BLAS, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Limits:
    """The blocks that limit BLAS. The last to end puts back what the first one found.

    A limit holds for the whole process. Where blocks in two threads overlap, the later one takes
    the earlier one's limit for the original, and left to itself it would restore that.
    """

    def __init__(self) -> None:
        self._lock, self._count, self._most = threading.RLock(), 0, 1
        self._original: Any = None

    @contextlib.contextmanager
    def counted(self) -> Iterator[int]:
        """Gives the number of threads that BLAS had before any of the blocks."""
        with self._lock:
            if not self._count:
                self._original = _controller().limit(limits=None)
                self._most = max((blas["num_threads"] for blas in _controller().info()), default=1)
            self._count += 1
        try:
            yield self._most
        finally:
            with self._lock:
                self._count -= 1
                if not self._count:
                    with self._original:  # Leaving it restores, and lets other threads set limits.
                        pass


_limits = _Limits()


def thread_limit() -> int:
    """How many threads the job may use, for a library that starts its own."""
    return current().threads
