"""A positive-real model in coordinates in which its energy is x'x / 2.

Any solution Q > 0 of the Kalman-Yakubovich-Popov inequality is an energy. The mean of the least
and the greatest one lies well inside their set. Beattie, Mehrmann and Van Dooren (2019).
"""

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array
from mor_core.base.errors import UnmetError
from mor_core.linalg import gains, norm
from mor_core.systems import StateSpace
from mor_core.systems.port_hamiltonian import PortHamiltonian

LOSSES = 10.0 ** np.arange(-12, -3)
"""A model on the edge of passivity has no Riccati solution, so these shares of its gain are added
to its feedthrough in turn."""
FAITHFUL = 1e-7
"""The change of the response, as a share of its peak, at which the search for an energy ends."""
SAME_FREQUENCY, NEGLIGIBLE = 1e-8, 1e-12


def port_hamiltonian(model: StateSpace) -> tuple[PortHamiltonian, Array]:
    """Of a stable model; and the T with x = T z that leads there.

    What rounding leaves of a violation is removed, so the form holds as it stands.
    """
    A, B, C, D = model.A, model.B, model.C, model.D
    if not model.states:
        return PortHamiltonian.nearest(A, B, C, D), A
    w = np.unique(np.r_[0, np.abs(model.poles), np.abs(model.poles.imag)])
    values, found = model.response(w), []
    peak = float(gains(values).max())
    for loss in LOSSES:
        try:
            T = _energy_coordinates(model, loss * peak)
            form = PortHamiltonian.nearest(
                np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D
            )
        except (np.linalg.LinAlgError, ValueError):
            continue
        found.append((float(gains(form.response(w) - values).max()), loss, form, T))
        if found[-1][0] <= FAITHFUL * peak:
            break
    if not found:
        raise UnmetError(
            "No energy was found for the model, so it has no port-Hamiltonian form. It is not "
            "positive real, or not minimal. Try hinf, or a lower order."
        )
    return min(found, key=lambda item: item[:2])[2:]


def _energy_coordinates(model: StateSpace, loss: float) -> Array:
    """Those of positive-real balancing, in which the two extreme energies are each other's inverse.

    So their geometric mean, which is an energy too, is the identity.
    """
    S, rate = _scaling(model), norm(model.A)
    A, B, C = np.linalg.solve(S, model.A @ S) / rate, np.linalg.solve(S, model.B), model.C @ S
    size = norm(B) * norm(C) / rate
    B, C = B / norm(B), C / norm(C)
    R = (model.D + model.D.T + 2 * loss * np.eye(model.inputs)) / size
    least, dual = (
        -scipy.linalg.solve_continuous_are(F, G, 0 * F, R, s=H.T)
        for F, G, H in ((A, B, C), (A.T, C.T, B.T))
    )
    left, right = (_root(X) for X in (least, dual))
    _, values, Vt = np.linalg.svd(left.T @ right)
    unit = np.sqrt(norm(np.linalg.solve(S, model.B)) / norm(model.C @ S))
    return np.asarray(S @ right @ Vt.T / np.sqrt(values) * unit)


def _scaling(model: StateSpace) -> Array:
    """Coordinates in which both Gramians are near each other, so that no state is tiny."""
    P, Q = (
        _root(scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T))
        for A, B in ((model.A, model.B), (model.A.T, model.C.T))
    )
    _, values, Vt = np.linalg.svd(Q.T @ P)
    return np.asarray(P @ Vt.T / np.sqrt(values))


def _root(X: Array) -> Array:
    values, V = np.linalg.eigh((X + X.T) / 2)
    return np.asarray(V * np.sqrt(values.clip(min=np.finfo(float).eps * values.max())))


def lossless_form(model: StateSpace) -> PortHamiltonian:
    """Of a positive-real model whose poles are on the axis: a skew J, and C = B'."""
    poles, V = np.linalg.eig(model.A)
    B, C = np.linalg.solve(V, model.B), model.C @ V
    blocks, ports, done = [np.zeros((0, 0))], [model.B[:0]], np.zeros(len(poles), bool)
    for k in np.argsort(-poles.imag):
        if done[k]:
            continue
        w = poles[k].imag
        same = np.abs(poles.imag - w) <= SAME_FREQUENCY * abs(w)
        done |= same | (np.abs(poles.imag + w) <= SAME_FREQUENCY * abs(w))
        residue = C[:, same] @ B[same]
        sizes, U = np.linalg.eigh(residue if w else residue.real)
        for b in (U * np.sqrt(np.abs(sizes))).T[sizes > NEGLIGIBLE * sizes.max()].conj():
            blocks.append(np.array([[0, -w], [w, 0]]) if w else np.zeros((1, 1)))
            ports.append(np.sqrt(2) * np.array([b.real, b.imag]) if w else b.real[None])
    J, G = scipy.linalg.block_diag(*blocks), np.vstack(ports)
    return PortHamiltonian(J, 0 * J, G)
