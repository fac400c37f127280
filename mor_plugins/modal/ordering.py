"""Reordering a real Schur form by elimination, which leaves its diagonal blocks as they are.

Rotations would mix the rounding of fast poles into slow ones, and move undamped poles off the axis.
"""

import numpy as np

import mor_core as mor
from mor_core.kit import Array, triangular_sylvester


def leading(system: mor.StateSpace, first: Array) -> mor.StateSpace:
    """The same model with the marked poles first. None of them may equal one of the others.

    The other states become x2 - V x1, where [I; V] spans the marked poles' invariant subspace.
    """
    k, order = int(first.sum()), np.argsort(~first, kind="stable")
    T, B, C = system.A[np.ix_(order, order)], system.B[order], system.C[:, order]
    # Each run of marked poles has the same others before it, and only those need eliminating.
    passed = order[:k] - np.arange(k)
    for count in np.unique(passed[passed > 0]):
        run, others = np.flatnonzero(passed == count), slice(k, k + count)
        own = T[np.ix_(run, run)]
        V = triangular_sylvester(T[others, others], -own[::-1, ::-1].T, -T[others, run][:, ::-1])
        V = V[:, ::-1]
        T[:, run] += T[:, others] @ V
        T[others] -= V @ T[run]
        T[others, run] = 0
        B[others] -= V @ B[run]
        C[:, run] += C[:, others] @ V
    return system.replace(A=T, B=B, C=C)
