"""SciPy's SuperLU, made safe for threads and honest about memory.

SciPy records SuperLU's allocations for each thread, and frees only what the freeing thread has
allocated. Factors that are dropped in another thread would leak. So they are made in a keeper
thread, which lives on, and are handed back to it to be freed.
"""

import atexit
import functools
import os
import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
import scipy.sparse.linalg

from mor_core.base.arrays import Array, Matrix
from mor_core.base.errors import OutOfMemoryError

_Inbox = queue.SimpleQueue[Callable[[], object] | None]
_OUT_OF_MEMORY = (MemoryError, RuntimeError, SystemError)
"""SciPy raises any of them, depending on the allocation that fails and on its size."""


class SparseLu:
    """`scipy.sparse.linalg.splu`, for use from any thread.

    A singular matrix raises `numpy.linalg.LinAlgError`, and a lack of memory `ResourceError`.

    Args:
        matrix: square, in compressed columns.
        options: those of `splu`.
    """

    def __init__(self, matrix: Matrix, **options: Any) -> None:
        self._size = matrix.shape[0]
        self._held: list[Any] = []
        done: Future[None] = Future()
        try:
            inbox = _keepers.inbox()
            weakref.finalize(self, inbox.put, self._held.clear)
            inbox.put(functools.partial(_factorise, matrix, options, self._held, done))
            done.result()
        except _OUT_OF_MEMORY as error:
            if "singular" in str(error):
                raise np.linalg.LinAlgError(str(error)) from None
            raise self._out_of_memory() from error

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve with the matrix or its plain transpose."""
        try:
            return np.asarray(self._held[0].solve(right, "T" if transposed else "N"))
        except _OUT_OF_MEMORY as error:
            raise self._out_of_memory() from error

    def _out_of_memory(self) -> OutOfMemoryError:
        return OutOfMemoryError(
            f"The machine ran out of memory for the factors of a matrix with {self._size} rows. "
            "Set threads to 1 and memory lower, so that fewer are held at once, or free some."
        )


def _factorise(
    matrix: Matrix, options: dict[str, Any], held: list[Any], done: Future[None]
) -> None:
    try:
        held.append(scipy.sparse.linalg.splu(matrix, **options))
    except Exception as error:  # noqa: BLE001 - it is raised again in the thread that waits
        done.set_exception(error.with_traceback(None))
    else:
        done.set_result(None)


class _Keepers:
    """Each thread that factorises has a keeper to itself, and passes it on when it ends."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._own, self._idle = threading.local(), list[_Inbox]()
        self._threads: dict[threading.Thread, _Inbox] = {}

    def stop(self) -> None:
        """SciPy spoils the exit status if a thread that holds factors is still there at the end."""
        for thread, inbox in list(self._threads.items()):
            inbox.put(None)
            thread.join()
        self.forget()

    def inbox(self) -> _Inbox:
        if not hasattr(self._own, "lease"):
            try:
                inbox = self._idle.pop()
            except IndexError:
                inbox = _Inbox()
                thread = threading.Thread(target=_serve, args=[inbox], name="SuperLU", daemon=True)
                thread.start()
                self._threads[thread] = inbox
            self._own.lease = _Lease(inbox)
            weakref.finalize(self._own.lease, self._idle.append, inbox)
        lease: _Lease = self._own.lease
        return lease.inbox


class _Lease:
    def __init__(self, inbox: _Inbox) -> None:
        self.inbox = inbox


def _serve(inbox: _Inbox) -> None:
    while work := inbox.get():
        work()
        del work  # It holds the matrix.


_keepers = _Keepers()
atexit.register(_keepers.stop)
if hasattr(os, "register_at_fork"):  # A child has none of its parent's threads.
    os.register_at_fork(after_in_child=_keepers.forget)
