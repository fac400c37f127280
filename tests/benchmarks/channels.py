"""Passive fits to a tolerance, of measured channels and of many ports."""

import os
import re
import subprocess
import sys

import mor_core as mor
from tests.benchmarks.measure import alone, timed
from tests.support import DATA, data

TRIAL = DATA.parent / "trials" / "channel_fit.py"
FILES = {
    "channels/backplane_b1.s4p": 0.02,
    "channels/measured_pair.s4p": 0.03,
    "channels/cable.s2p": 0.01,
    "channels/differential_line.s4p": 0.01,
    "channels/microstrip.s2p": 0.05,
    "channels/backplane_43in.s4p": 0.02,
    "devices/wire_bonds.s12p": 0.02,
    "devices/ferrite.s1p": 0.04,
    "devices/low_pass.s2p": 0.2,
}


def _fit(source, tol, options):
    result, seconds = timed(mor.reduce, mor.load(source, **options), tol=tol, passive=True)
    return {"states": result.order, "least order": result.least_order, "seconds": seconds}


def _trial(path, tol):
    """The reference script's states and time, on one thread, where it is fastest."""
    command = [sys.executable, TRIAL, path, str(tol)]
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(command, text=True, env=single)
    seconds, states = re.findall(r"([\d.]+) s +(\d+) states", printed)[-1]
    return int(states), float(seconds)


def channels():
    rows = []
    for name, tol in FILES.items():
        path = data("touchstone") / name
        row, memory = alone(_fit, path, tol, {})
        states, seconds = _trial(path, tol)
        peer = {"trial states": states, "trial seconds": seconds}
        rows.append({"file": name, "tol": tol, **row, "peak GB": memory, **peer})
    return rows


def planes():
    rows = []
    for ports in (8, 16, 32, 64):
        row, memory = alone(_fit, "example:power-plane", 1e-2, {"ports": ports})
        rows.append({"ports": ports, **row, "peak GB": memory})
    return rows
