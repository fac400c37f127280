"""What several test modules need: the public data, and values from independent code."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import mor_core as mor

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("MORKIT_DATA", ROOT.parent / "shared" / "data")).resolve()
REGISTRY = mor.installed_plugins()
METHODS = {
    name: method
    for name, method in REGISTRY.classes("methods").items()
    if method.__module__.startswith("mor_plugins")
}
_OTHER_KINDS = mor.Kind.PARAMETRIC | mor.Kind.SECOND_ORDER
PLAIN_METHODS = [n for n, m in METHODS.items() if not m.capabilities.takes & _OTHER_KINDS]


def data(name):
    if not DATA.is_dir():
        pytest.skip("the public data is not in the folder that MORKIT_DATA names")
    return DATA / name


def accuracy_row(index):
    """The row, and its system with the channel selected."""
    row = json.loads(data("accuracy.json").read_text())[index]
    system = mor.load(data("models") / row["model"])
    return row, system.select(*(k - 1 for k in row["channel"])) if row["channel"] else system


def plain_matrices(system, time_unit=1.0):
    """Dense A, B, C, D with E absorbed, by NumPy alone."""
    A, B = scipy.sparse.csc_array(system.A).toarray(), system.B
    if system.E is not None:
        E = scipy.sparse.csc_array(system.E).toarray()
        A, B = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return A / time_unit, B / time_unit, system.C.copy(), system.D.copy()


def time_unit(system):
    sizes = np.abs(np.linalg.eigvals(plain_matrices(system)[0]))
    return 1.0 if system.dt else float(np.exp(np.log(sizes).mean()))


def hankel_values(system):
    """Those of a stable model, from SciPy's Gramians. They resolve about 1e-7 of the first."""
    A, B, C, _ = plain_matrices(system)

    def root(A, B):
        if system.dt:
            gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
        else:
            gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
        values, vectors = np.linalg.eigh(gramian + gramian.T)
        return vectors * np.sqrt(values.clip(0) / 2)

    return scipy.linalg.svdvals(root(A.T, C.T).T @ root(A, B))


def reaches_the_hankel_bound(result, system):
    """Whether the lower bound lies between the next Hankel value and the error."""
    values = np.r_[hankel_values(system), 0.0]
    return values[result.order] - 1e-6 * values[0] <= result.lower_bound <= result.error


def slicot_norm(system, unit=1.0):
    import slycot

    A, B, C, D = plain_matrices(system, unit)
    n, (p, m) = len(A), D.shape
    domain = "D" if system.dt else "C"
    return slycot.ab13dd(domain, "I", "S", "D", n, m, p, A, np.eye(n), B, C, D, 1e-10)[0]


def solved_response(system, frequencies):
    """One sparse solve for each frequency."""
    model = system.state_space()
    A, E = scipy.sparse.csc_array(model.A), scipy.sparse.csc_array(model.pencil.at(np.inf))
    points = (
        np.exp(1j * np.asarray(frequencies) * model.dt)
        if model.dt
        else 1j * np.asarray(frequencies)
    )
    states = (scipy.sparse.linalg.splu(s * E - A).solve(model.B + 0j) for s in points)
    return np.array([model.C @ X + model.D for X in states])


def peak(values):
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


def solved_error(system, model, frequencies):
    return peak(solved_response(system, frequencies) - model.response(frequencies))
