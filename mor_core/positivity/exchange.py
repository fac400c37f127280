"""Positivity by cutting planes."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.options import option
from mor_core.conic import Cone, Program
from mor_core.linalg import adjoint, crossing_frequencies
from mor_core.positivity.base import PositiveFunction, PositivityConstraint

ROUNDING = 1e-12
_SHARES = np.linspace(0, 1, 9)[1:-1]


class Exchange(PositivityConstraint):
    """Impose a few frequencies, find any violation exactly, and add it as a cut.

    Violations lie between imaginary eigenvalues of a Hamiltonian matrix. This adds no unknowns,
    so it is the fastest choice.
    """

    name: ClassVar[str] = "exchange"
    density: float = option(2.0, "First cuts for each state of the function.", above=0)

    def impose(self, program: Program, function: PositiveFunction) -> _Cuts:
        self.check(function)
        count = int(self.density * function.basis.states) + 3
        nodes = np.zeros(0) if function.covered else function.basis.nodes(count)
        return _Cuts(program, function, np.union1d(nodes, function.hints))


class _Cuts:
    def __init__(self, program: Program, function: PositiveFunction, first: Array) -> None:
        self._program, self._function, self._first = program, function, first
        self.frequencies: Array = np.zeros(0)
        self._impose()

    def tighten(self, x: Array) -> bool:
        basis, (form,) = self._function.basis, self._function.form.value(x)
        form, n = form + form.T, basis.states
        edges = crossing_frequencies(basis.A, basis.B, form[:n, :n], form[:n, n:], form[n:, n:])
        edges = np.unique([0.0, *edges, 100 * max(edges.max(initial=0), *np.abs(basis.poles), 0)])
        if len(edges) < 2:
            return False
        low, high = edges[:-1, None], edges[1:, None]
        wide = (high > 3 * low) & (low > 0)
        ratio = high / np.where(wide, low, high)
        probes = np.where(wide, low * ratio**_SHARES, low + (high - low) * _SHARES)
        V = basis(probes.ravel())
        values = np.linalg.eigvalsh(adjoint(V) @ form @ V)
        lowest = values[:, 0].reshape(probes.shape)
        bad = lowest.min(axis=1) < -ROUNDING * np.abs(values).max()
        if not bad.any():
            return False
        deepest = probes[bad, lowest[bad].argmin(axis=1)]
        self.frequencies = np.union1d(
            self.frequencies, np.r_[deepest, probes[bad][:, [1, -2]].ravel()]
        )
        self._impose()
        return True

    def _impose(self) -> None:
        function, w = self._function, np.union1d(self._first, self.frequencies)
        if not len(w):
            return
        margin = np.full(len(w), function.margin)
        if function.fading:
            margin /= 1 + (w / np.abs(function.basis.poles).max(initial=1.0)) ** 2
        unit = np.eye(function.basis.inputs)
        self._program.add(Cone.positive(function.at(w) - margin[:, None, None] * unit), key=self)
