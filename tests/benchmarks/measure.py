"""Clocks and memory gauges."""

import json
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple


def timed(function, *arguments, **options):
    started = time.perf_counter()
    value = function(*arguments, **options)
    return value, time.perf_counter() - started


def fastest(function, repeats=3):
    return min(timed(function)[1] for _ in range(repeats))


def fresh(system):
    """A copy that has none of the cached Schur forms, Gramians or samples."""
    return system.replace(A=system.A.copy())


def alone(function, *arguments):
    """The value of a call in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    logging.disable(logging.WARNING)
    value, status = function(*arguments), Path("/proc/self/status")
    if not status.exists():
        return value, float("nan")
    return value, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


class Run(NamedTuple):
    printed: str
    seconds: float
    memory: float
    processor_seconds: float


def command(*words, env=None, patience=3600):
    """A whole process: what it printed, its wall time, and its peak memory in GB.

    A child's peak starts at its parent's, so a small process stands in between.
    """
    launch = [sys.executable, __file__, str(patience), *map(str, words)]
    return Run(*json.loads(subprocess.check_output(launch, env=env)))


def _run(patience, words):
    started, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, text=True, **pipes) as process:
        timer = threading.Timer(patience, process.kill)
        timer.start()
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
        timer.cancel()
    unit = 1 if sys.platform == "darwin" else 1024
    seconds, busy = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return Run(printed, seconds, usage.ru_maxrss * unit / 1e9, busy)


if __name__ == "__main__":
    print(json.dumps(_run(float(sys.argv[1]), sys.argv[2:])))
