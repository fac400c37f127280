"""Passive fits to a tolerance, of measured channels, of many ports and of a large circuit."""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

import mor_core as mor
from tests.benchmarks.measure import command
from tests.support import DATA, data, peak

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
PATIENCE = 60
"""Seconds after which scikit-rf is stopped."""


def _reduce(*arguments, output="model.sp"):
    with tempfile.TemporaryDirectory() as folder:
        saved = ["-o", Path(folder) / output, "--json"]
        run = command(sys.executable, "-m", "mor_core", "reduce", *arguments, *saved)
    result = json.loads(run.printed)
    row = {"states": result["order"], "least order": result["least_order"]}
    return row | {"seconds": run.seconds, "peak GB": run.memory}


def _trial(path, tol):
    """On one thread, where it is fastest."""
    run = command(sys.executable, TRIAL, path, tol, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    states = re.findall(r"(\d+) states", run.printed)[-1]
    return {"trial states": int(states), "trial seconds": run.seconds}


def channels():
    rows = []
    for name, tol in FILES.items():
        path = data("touchstone") / name
        row = {"file": name, "tol": tol} | _reduce(path, "--tol", tol, "--passive")
        if TRIAL.exists():
            row |= _trial(path, tol)
            row["time / trial"] = row["seconds"] / row["trial seconds"]
        rows.append(row)
    return rows


def vector_fits():
    rows = []
    for name, tol in FILES.items():
        path = data("touchstone") / name
        run = command(sys.executable, "-m", __name__, path, tol, patience=PATIENCE)
        peer = json.loads(run.printed) if run.printed else {"error": "no answer"}
        ours = _reduce(path, "--tol", tol, "--passive")["seconds"]
        rows.append({"file": name, "tol": tol, **peer, "time over ours": run.seconds / ours})
    return rows


def _vector_fit(path, tol):
    """scikit-rf's. It gets the values from our reader, as it refuses two of the files."""
    import skrf

    samples = mor.load(path)
    f = samples.frequencies / (2 * np.pi)
    fit = skrf.vectorFitting.VectorFitting(skrf.Network(f=f, s=samples.values, f_unit="Hz"))
    fit.auto_fit(model_order_max=400, target_error=tol / 2)
    fit.passivity_enforce()
    ports = range(samples.inputs)
    values = np.array([[fit.get_model_response(i, j, f) for j in ports] for i in ports])
    return {
        "states": int(fit.get_model_order(fit.poles)) * samples.inputs,
        "error": float(peak(values.transpose(2, 0, 1) - samples.values)),
        "passive": bool(fit.is_passive()),
    }


def planes():
    source = ("example:power-plane", "--tol", 1e-2, "--passive", "--read")
    return [{"ports": n, **_reduce(*source, f"ports={n}")} for n in (8, 16, 32, 64)]


def circuit():
    """The search for an order, beside one fit at the order that it finds."""
    source = (data("descriptor/MNA_5.mat"), "--band", "0:100")
    search = _reduce(*source, "--tol", 1e-2, output="model.npz")
    once = _reduce(*source, "--order", search["states"], output="model.npz")
    return [search | {"time over one fit": search["seconds"] / once["seconds"]}]


if __name__ == "__main__":
    print(json.dumps(_vector_fit(sys.argv[1], float(sys.argv[2]))))
