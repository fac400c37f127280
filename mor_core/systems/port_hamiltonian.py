"""State-space models in the form that shows their passivity."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from mor_core.base.arrays import Array, dense, finite_array
from mor_core.base.errors import InputError
from mor_core.systems.state_space import StateSpace

PARTS = ("J", "R", "Q", "G", "P", "S", "N")


class PortHamiltonian(StateSpace):
    """x' = (J - R) Q x + (G - P) u, y = (G + P)' Q x + (S - N) u.

    J and N are skew, and Q and [[R, P], [P', S]] are symmetric and semidefinite. Left out, Q is the
    identity, and P, S and N are 0. Once A, B, C or D is assigned to, all seven become None.
    """

    J: Any
    R: Any
    Q: Any
    G: Any
    P: Any
    S: Any
    N: Any
    _held = PARTS

    def __init__(
        self, J: Any, R: Any, G: Any, P: Any = None, S: Any = None, N: Any = None, Q: Any = None
    ) -> None:
        n, m = np.shape(G) if np.ndim(G) == 2 else (np.size(G), 1)
        shapes = (n, n), (n, n), (n, n), (n, m), (n, m), (m, m), (m, m)
        given = J, R, np.eye(n) if Q is None else Q, G, P, S, N
        for name, shape, value in zip(PARTS, shapes, given):
            matrix = finite_array(name, np.zeros(shape) if value is None else dense(value))
            if matrix.size != np.prod(shape):
                raise InputError(f"{name} has shape {matrix.shape}, but G makes that {shape}.")
            setattr(self, name, matrix.reshape(shape))
        A, C = (self.J - self.R) @ self.Q, (self.G + self.P).T @ self.Q
        super().__init__(A, self.G - self.P, C, self.S - self.N)

    @staticmethod
    def nearest(A: Array, B: Array, C: Array, D: Array) -> PortHamiltonian:
        """With Q = I, and with any negative part of the dissipation dropped."""
        whole, n = np.block([[-A, -B], [C, D]]), len(A)
        losses, flows = (whole + whole.T) / 2, (whole.T - whole) / 2
        scale = np.sqrt(np.r_[np.abs(A).max(axis=1, initial=0), np.ones(len(D))].clip(min=1e-300))
        scale[n:] = (
            np.sqrt(np.abs(np.diag(D)) + np.sum((B / scale[:n, None]) ** 2, axis=0)) + 1e-300
        )
        values, V = np.linalg.eigh(losses / scale / scale[:, None])
        root = scale[:, None] * V * np.sqrt(values.clip(min=0))
        losses = root @ root.T
        J, G, N = flows[:n, :n], flows[:n, n:], flows[n:, n:]
        return PortHamiltonian(J, losses[:n, :n], G, losses[:n, n:], losses[n:, n:], N)

    def beside(self, other: PortHamiltonian) -> PortHamiltonian:
        """The sum of the two, in this form."""
        J, R, Q = (scipy.linalg.block_diag(getattr(self, x), getattr(other, x)) for x in "JRQ")
        G, P = np.vstack([self.G, other.G]), np.vstack([self.P, other.P])
        return PortHamiltonian(J, R, G, P, self.S + other.S, self.N + other.N, Q)

    def _redefined(self, name: str, value: Any) -> StateSpace:
        changed = super()._redefined(name, value)
        assert isinstance(changed, StateSpace)
        vars(changed).update(dict.fromkeys(PARTS))
        return changed
