"""Structures from formulas, and their responses by plain linear algebra."""

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import dense


def triple_chain(n=50):
    """Three chains of masses that meet in one, with three dampers (Truhar and Veselic, 2009)."""
    K, M = np.zeros((3 * n + 1,) * 2), np.diag([*np.repeat([1.0, 2, 3], n), 10])
    K[-1, -1] = 50
    for chain, spring in enumerate((10, 20, 1)):
        rows = [*range(chain * n, (chain + 1) * n), 3 * n]
        stretches = np.eye(n + 1) - np.eye(n + 1, k=-1)
        K[np.ix_(rows, rows)] += spring * stretches.T @ stretches
    D = 0.002 * (M + K)
    D[[0, n - 1, 2 * n], [0, n - 1, 2 * n]] += 5
    return mor.SecondOrder(M, D, K, np.ones(3 * n + 1), np.ones(3 * n + 1))


def rod(n=30, free=False):
    """Unequal masses on a line, held at one end unless free. It has no ports and no damping."""
    stretches = (np.eye(n) - np.eye(n, k=-1))[int(free) :]
    K, M = 1e4 * stretches.T @ stretches, np.diag(np.linspace(1, 2, n))
    return mor.SecondOrder(M, 0 * M, K, None, None, dof_names=[f"{k + 1}.1" for k in range(n)])


def cantilever(elements):
    """A Hermite beam of unit length, stiffness and mass. It has no ports and no damping."""
    h, M, K = 1 / elements, *np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    units = np.outer(*[[1, h, 1, h]] * 2)
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * units / h**3
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * units
    for k in range(0, 2 * elements, 2):
        K[k : k + 4, k : k + 4] += stiffness
        M[k : k + 4, k : k + 4] += mass * h / 420
    return mor.SecondOrder(M[2:, 2:], 0 * M[2:, 2:], K[2:, 2:], None, None)


def solved(structure, w):
    M, D, K = (dense(X) for X in (structure.M, structure.D, structure.K))
    s = 1j * np.asarray(w, float)[:, None, None]
    outputs = structure.C + s * structure.Cv + s * s * structure.Ca
    return outputs @ np.linalg.solve(s * s * M + s * D + K, structure.B)


def modal_sum(structure, w, alpha=0.0, beta=0.0, ratio=0.0, rigid=0):
    """For a definite mass. The first modes are taken as rigid."""
    squares, V = scipy.linalg.eigh(dense(structure.K), dense(structure.M))
    squares[:rigid] = 0
    s = 1j * np.asarray(w, float)[:, None, None]
    rates = alpha + beta * squares + 2 * ratio * np.sqrt(squares)
    outputs = structure.C @ V + s * (structure.Cv @ V) + s * s * (structure.Ca @ V)
    return outputs / (s * s + s * rates + squares) @ (V.T @ structure.B)
