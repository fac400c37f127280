"""Modified nodal analysis, in the form that shows a circuit's passivity.

    E = diag(C, L),    A = [[-G, -N], [N', 0]]

The unknowns are the node voltages and the currents of the branches, whose incidence is N. Without
controlled sources, E = E' >= 0 and A + A' <= 0 (Odabasioglu, Celik and Pileggi, 1998).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

import mor_core as mor
from mor_core.kit import Array, Matrix, check_backed
from mor_plugins.formats.circuits.circuit import Circuit, Control
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import current_driven


class Tap(NamedTuple):
    """A current into the first node and out of the second, or the voltage between them.

    With a branch: the voltage of that source, or the current that it delivers, times `sign`.
    """

    nodes: tuple[int, int] = (0, 0)
    branch: int | None = None
    sign: float = 1.0


def network(circuit: Circuit, pins: Sequence[int], ports: mor.Ports) -> mor.StateSpace:
    """With one port from each pin to the ground.

    For S, each port gets its reference resistance, and S = 2 R^-1/2 Z R^-1/2 - I for the impedance
    Z of the whole.
    """
    taps, by_current = [], current_driven(ports.kind, len(pins))
    for pin, R, driven in zip(pins, ports.reference, by_current):
        if ports.kind == "S":
            circuit.resistors += (pin, 0, R)
            taps.append(Tap((pin, 0), sign=(2 / R) ** 0.5))
        else:
            taps.append(Tap((pin, 0)) if driven else Tap(branch=circuit.branch(pin, 0)))
    model = equations(circuit, taps, taps)
    return model.replace(D=-np.eye(len(pins)) * (ports.kind == "S"), ports=ports)


def equations(circuit: Circuit, inputs: Sequence[Tap], outputs: Sequence[Tap]) -> mor.StateSpace:
    resistors, capacitors, branches = (
        np.array(flat, float).reshape(-1, 3)
        for flat in (circuit.resistors, circuit.capacitors, circuit.branches)
    )
    shorts, capacitors = resistors[resistors[:, 2] == 0], capacitors[capacitors[:, 2] != 0]
    resistors = resistors[resistors[:, 2] != 0]
    sensed = [(a, b, 0) for a, b, x in circuit.currents if {a, b} == set(x.nodes)]
    links = np.vstack([resistors, capacitors, branches, np.reshape(sensed, (-1, 3))])
    place = _unknowns(circuit, shorts, links, [*inputs, *outputs])
    _refuse_source_loops(circuit, place, branches)
    unknowns = _Unknowns(place, capacitors, len(branches))
    if not unknowns.size:
        return mor.StateSpace.gain(np.zeros((len(outputs), len(inputs))))
    check_backed("Its ports", unknowns.size * (len(inputs) + len(outputs)), len(links))

    def admittance(elements: Array, values: Array) -> Matrix:
        voltages = unknowns.voltages(elements)
        return voltages.T @ scipy.sparse.diags_array(values) @ voltages

    currents = unknowns.currents(range(len(branches)))
    i, j, mutual = np.reshape(circuit.couplings, (-1, 3)).T
    couplings = unknowns.currents(i).T @ scipy.sparse.diags_array(mutual) @ unknowns.currents(j)
    E = admittance(capacitors, capacitors[:, 2]) + couplings + couplings.T
    E += currents.T @ scipy.sparse.diags_array(branches[:, 2]) @ currents
    incidence = unknowns.voltages(branches).T @ currents
    with np.errstate(over="ignore"):
        A = incidence.T - incidence - admittance(resistors, 1 / resistors[:, 2])
    A -= unknowns.currents([x[0] for x in circuit.voltages]).T @ unknowns.sensed(
        [x[1] for x in circuit.voltages]
    )
    A -= unknowns.voltages([x[:2] for x in circuit.currents]).T @ unknowns.sensed(
        [x[2] for x in circuit.currents]
    )
    B, C = (
        unknowns.sensed(
            [Control(x.sign if x.branch is None else -x.sign, x.nodes, x.branch) for x in taps]
        )
        for taps in (inputs, outputs)
    )
    return mor.StateSpace(A.tocsc(), B.T, C, E=E.tocsc())


class _Unknowns:
    """Matrices that give voltages and currents in terms of them.

    Where capacitors join some nodes but none leads to the ground, those nodes' voltages are taken
    against one of them. So E is singular only through rows of exact zeros.
    """

    def __init__(self, place: Array, capacitors: Array, branches: int) -> None:
        self._first = int(place.max()) + 1
        self.size = self._first + branches
        groups = _groups(self._first + 1, place[capacitors[:, :2].astype(int)] + 1)
        roots = (np.unique(groups, return_index=True)[1] - 1)[groups[place + 1]]
        self._nodes = self._picks(place) + self._picks(np.where(roots == place, -1, roots))

    def voltages(self, pairs: Any) -> Matrix:
        """Between the first two entries of each row."""
        nodes = (
            np.array(pairs, float).reshape(len(pairs), -1 if len(pairs) else 2)[:, :2].astype(int)
        )
        return self._nodes[nodes[:, 0]] - self._nodes[nodes[:, 1]]

    def currents(self, branches: Any) -> Matrix:
        return self._picks(self._first + np.array(branches, int))

    def sensed(self, controls: Sequence[Control]) -> Matrix:
        columns = [-1 if x.branch is None else self._first + x.branch for x in controls]
        rows = self.voltages([x.nodes for x in controls]) + self._picks(np.array(columns, int))
        return scipy.sparse.diags_array(np.array([x.gain for x in controls], float)) @ rows

    def _picks(self, columns: Array) -> Matrix:
        """A row for each, with a 1 in that column unless it is negative."""
        rows = np.flatnonzero(columns >= 0)
        entries = np.ones(len(rows)), (rows, columns[rows])
        return scipy.sparse.csr_array(entries, (len(columns), self.size))


def _groups(count: int, pairs: Array) -> Array:
    graph = scipy.sparse.coo_array(
        (np.ones(len(pairs)), pairs[:, :2].astype(int).T), (count, count)
    )
    return np.asarray(scipy.sparse.csgraph.connected_components(graph, directed=False)[1])


def _unknowns(circuit: Circuit, shorts: Array, links: Array, taps: Sequence[Tap]) -> Array:
    """Each node's place among them, or -1. Shorted nodes share one; a floating part loses one."""
    merged = _groups(circuit.nodes, shorts)
    islands = _groups(circuit.nodes, np.vstack([shorts, links]))
    pairs = [tap.nodes for tap in taps] + [x[:2] for x in circuit.currents]
    pairs += [x.nodes for _, x in circuit.voltages] + [x.nodes for _, _, x in circuit.currents]
    ends = islands[np.reshape(pairs, (-1, 2))]
    if np.any(ends[: len(taps), 0] != ends[: len(taps), 1]):
        raise mor.InputError(
            "A pin, a current source or an output has no path to the ground, so its voltage is not "
            "defined. Read it with kind=S or kind=Y, or tie it down with a large resistor."
        )
    driven = np.isin(islands, ends[ends[:, 0] != ends[:, 1]])  # Controlled sources may hold these.
    anchors = np.unique(islands, return_index=True)[1]
    anchors = anchors[(anchors == 0) | ~driven[anchors]]
    if floating := np.count_nonzero(np.bincount(islands)[islands[anchors[1:]]] > 1):
        interpreted(f"{floating} part(s) of the circuit float. One node of each was grounded.")
    free = np.ones(merged.max() + 1, bool)
    free[merged[anchors]] = False
    return np.asarray(np.where(free, np.cumsum(free) - 1, -1)[merged])


def _refuse_source_loops(circuit: Circuit, place: Array, branches: Array) -> None:
    stiff = branches[:, 2] == 0
    stiff[[branch for branch, _ in circuit.voltages]] = False
    count = int(place.max()) + 2
    ends = place[branches[stiff, :2].astype(int)] + 1
    if len(ends) > count - len(np.unique(_groups(count, ends))):
        raise mor.InputError(
            "Voltage sources, shorts or pins that are driven by voltages form a loop, so their "
            "currents are not defined. Read it with kind=S, or put a small resistor in the loop."
        )
