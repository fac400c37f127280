"""Sampling on a `concurrent.futures` executor or a Dask cluster.

The system travels to each worker once; tasks carry a point out and a small matrix back.
"""

import contextlib
import os
import pickle
import re
import traceback
import uuid
from collections.abc import Generator, Iterator
from concurrent import futures
from typing import Any

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError, MorError, NotApplicableError, UnmetError
from mor_core.runtime.context import current, using
from mor_core.runtime.resources import blas_threads_for

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60
"""How long a cluster may be without workers before the job fails."""
RESENDS = 3

_resident: dict[str, Any] = {}
"""In a worker process: the systems that it has been sent, by token."""


def sample_on(
    scheduler: Any, system: Any, points: list[complex]
) -> Iterator[tuple[complex, Array]]:
    """Each point with its value, in the order of arrival."""
    payload = system, current().plugin("sparse_solvers", "sparse")
    if isinstance(scheduler, futures.Executor):
        return _delivered(_on_executor(scheduler, payload, points))
    if hasattr(scheduler, "scatter"):
        return _delivered(_on_dask(scheduler, payload, points))
    raise InputError(
        f"scheduler is {scheduler!r}, but must be the address of a Dask scheduler, a Dask client "
        "or a concurrent.futures executor."
    )


@contextlib.contextmanager
def connected() -> Iterator[None]:
    """Within the block, a scheduler given by its address is a client."""
    address = current().setting("scheduler")
    if not isinstance(address, str):
        yield
        return
    try:
        import distributed
    except ImportError as error:
        raise NotApplicableError(
            "A scheduler needs Dask. Install morkit with its cluster extra."
        ) from error
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    with client, using(scheduler=client):
        yield


_Outcome = Array | Exception
_Outcomes = Generator[tuple[complex, _Outcome], None, None]


def _delivered(outcomes: _Outcomes) -> Iterator[tuple[complex, Array]]:
    """The system's own errors are raised as they are. Any other is the scheduler's."""
    with contextlib.closing(outcomes):
        while True:
            try:
                point, outcome = next(outcomes)
            except StopIteration:
                return
            except MorError:
                raise
            except Exception as error:
                raise _explained(error) from error
            if isinstance(outcome, Exception):
                raise outcome
            yield point, outcome


def _explained(error: Exception) -> MorError:
    cause = f"{type(error).__name__}: {str(error)[:200]}"
    if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
        return _lost(cause)
    if re.search("pickl|seriali[sz]|local object", cause, re.I):
        return InputError(
            f"The model cannot be sent to the workers ({cause}). Define its function at the top "
            "level of a module that they can import, or use a ThreadPoolExecutor."
        )
    return InputError(
        f"The scheduler takes no work ({cause}). Give one that is running, or leave it out."
    )


def _solve(payload: Any, point: complex) -> _Outcome:
    system, sparse = payload
    try:
        with using(sparse=sparse), blas_threads_for(0):
            value: Array = system.solve_at(point)
    except Exception as error:  # noqa: BLE001 - it is raised again where the job runs
        if not isinstance(error, MorError):
            error.add_note(f"On a worker, at {point:g}:\n{traceback.format_exc()}")
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:  # noqa: BLE001 - it could not travel, so its text does
            return UnmetError(f"The model failed on a worker, at {point:g}, with {error!r}.")
        return error
    return value


def _solve_resident(token: str, payload: Any, point: complex) -> _Outcome | None:
    """None asks for the system to be sent."""
    if payload is not None and token not in _resident:
        _resident.clear()
        _resident[token] = payload
    known = _resident.get(token, payload)
    return None if known is None else _solve(known, point)


def _on_executor(executor: futures.Executor, payload: Any, points: list[complex]) -> _Outcomes:
    # An executor cannot address one worker, so each asks for the system when it first needs it.
    # Few tasks are under way at a time, or an idle worker would refuse them all.
    token = payload[0].cached("token", lambda: uuid.uuid4().hex)
    width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    waiting, running = list(reversed(points)), dict[futures.Future[Any], complex]()
    try:
        while waiting or running:
            while waiting and len(running) < width:
                point = waiting.pop()
                running[executor.submit(_solve_resident, token, None, point)] = point
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                point = running.pop(future)
                if (value := future.result()) is None:
                    running[executor.submit(_solve_resident, token, payload, point)] = point
                else:
                    yield point, value
    finally:
        _resident.pop(token, None)
        for future in running:
            future.cancel()


class _Parcel:
    """Keeps Dask from taking the payload apart."""

    def __init__(self, payload: Any) -> None:
        self.payload = payload


def _solve_parcel(parcel: _Parcel, point: complex) -> _Outcome:
    return _solve(parcel.payload, point)


def _on_dask(client: Any, payload: Any, points: list[complex]) -> _Outcomes:
    import distributed

    sent: dict[str, Any] = payload[0].cached("scattered", dict)
    left, cause = set(points), "the workers that held the model were lost"
    for _ in range(RESENDS):
        if client.status != "running":
            raise RuntimeError(f"the Dask client is {client.status}")
        running: dict[Any, complex] = {}
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
            if client.id not in sent or sent[client.id].status != "finished":
                sent[client.id] = client.scatter(_Parcel(payload), broadcast=True, hash=False)
            running = {
                client.submit(_solve_parcel, sent[client.id], p, pure=False): p
                for p in points
                if p in left
            }
            for future in distributed.as_completed(running, loop=client.loop):
                value = future.result()
                left.discard(running[future])
                yield running[future], value
            return
        except (futures.CancelledError, distributed.KilledWorker, OSError) as error:
            sent.pop(client.id, None)
            cause = f"{type(error).__name__}: {error}"
        finally:
            if left and client.status == "running":
                client.cancel(list(running))
    raise _lost(cause)


def _lost(cause: object) -> UnmetError:
    return UnmetError(
        f"Sampling lost its workers ({cause}). Check their memory and run it again; with the "
        "checkpoint setting it resumes where it stopped."
    )
