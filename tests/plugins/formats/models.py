"""Small systems for the tests of files, and their responses by NumPy alone."""

import numpy as np

import mor_core as mor
from mor_core.base.arrays import dense
from mor_core.base.notices import collect_notices

A = np.array([[-1.0, 2.0, 0.0], [-2.0, -1.0, 0.5], [0.0, 0.0, -3.0]])
B = np.array([[1.0, 0.0], [0.5, 1.0], [2.0, -1.0]])
C = np.array([[1.0, 0.25, 0.0], [0.0, -1.0, 0.5]])
D = np.array([[0.25, 0.0], [0.125, 0.5]])
W = np.array([0.0, 0.5, 2.0, 7.0])


def solved(A, B, C, D=0.0, E=None, w=W):
    E = np.eye(A.shape[0]) if E is None else dense(E)
    return np.array([C @ np.linalg.solve(1j * x * E - dense(A), B) + D for x in w])


def two_port(kind="S", reference=(50.0, 50.0)):
    return mor.StateSpace(A, B, C, D, ports=mor.Ports(kind, reference))


def load_with_notices(path, **options):
    with collect_notices() as notices:
        system = mor.load(path, **options)
    return system, " ".join(notices)


G = solved(A, B, C, D)
