"""An RC mesh with 8 ports: reading it, reducing it, and simulating it, beside ngspice."""

import tempfile
from pathlib import Path

import numpy as np

import mor_core as mor
from tests.benchmarks.measure import alone, command, timed

PORTS, PATIENCE = 8, 3600
OHMS, FARADS = 20.0, 1e-11
"""Between neighbours, and of the whole mesh."""


def write_mesh(path, elements):
    side, random = round((elements / 3) ** 0.5), np.random.default_rng(0)
    pins = [
        f"n{k * (side - 1) // (PORTS - 1)}_{(3 * k) % PORTS * (side - 1) // (PORTS - 1)}"
        for k in range(PORTS)
    ]
    lines = [f".subckt mesh {' '.join(pins)}"]
    for (i, j), (a, b, c) in zip(np.ndindex(side, side), random.uniform(0.5, 1.5, (side**2, 3))):
        lines.append(f"C{i}_{j} n{i}_{j} 0 {a * FARADS / side**2:.5g}")
        lines += [f"Rx{i}_{j} n{i}_{j} n{i + 1}_{j} {b * OHMS:.5g}"] * (i + 1 < side)
        lines += [f"Ry{i}_{j} n{i}_{j} n{i}_{j + 1} {c * OHMS:.5g}"] * (j + 1 < side)
    path.write_text("\n".join([*lines, ".ends", ""]))


def _ngspice(file, *steps):
    """Its time on one thread, with a pulse into the first pin and 50 ohms on each.

    A build without KLU ignores that option, and is far slower on a large mesh.
    """
    lines = ["bench", ".options klu", f".include {file}"]
    lines += [f"X1 {' '.join(f'a{k}' for k in range(PORTS))} mesh"]
    lines += [f"R{k} {0 if k else 's'} a{k} 50" for k in range(PORTS)]
    lines += ["V1 s 0 PULSE(0 1 0 50p 50p 450p 1)", ".control", *steps, "quit", ".endc", ".end", ""]
    (deck := file.with_suffix(".cir")).write_text("\n".join(lines))
    return command("ngspice", "-b", deck, patience=PATIENCE).processor_seconds


def _read(file):
    mor.installed_plugins()
    return timed(mor.load, file)[1]


def reading():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for elements in (10**4, 10**5, 10**6):
            write_mesh(file := Path(folder) / "mesh.sp", elements)
            (seconds, memory), peer = alone(_read, file), _ngspice(file)
            row = {"elements": elements, "seconds": seconds, "peak GB": memory}
            rows.append(row | {"time / ngspice's": seconds / peer})
    return rows


def _transient(file):
    probes, out = " ".join(f"v(a{k})" for k in range(PORTS)), file.with_suffix(".txt")
    steps = f"save {probes}", "tran 5p 1n uic", "linearize", f"wrdata {out} {probes}"
    seconds = _ngspice(file, *steps)
    return seconds, np.loadtxt(out)[:, 1::2] if out.exists() else np.nan


def mesh():
    return [_simulated(elements) for elements in (10**4, 10**5)]


def _simulated(elements):
    with tempfile.TemporaryDirectory() as folder:
        write_mesh(file := Path(folder) / "mesh.sp", elements)
        result = mor.reduce(file, tol=1e-3, passive=True, band="0:20GHz")
        mor.save(result, small := file.with_name("small.sp"))
        (slow, full), (fast, reduced) = _transient(file), _transient(small)
    return {
        "elements": elements,
        "states": result.order,
        "least order": result.least_order,
        "seconds": result.seconds,
        "ngspice's seconds": slow,
        "times faster": slow / fast,
        "volts apart": float(np.abs(full - reduced).max()),
    }
