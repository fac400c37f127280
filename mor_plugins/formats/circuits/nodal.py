"""Modified nodal analysis, in the form that shows a circuit's passivity.

    E = diag(C, L),    A = [[-G, -N], [N', 0]]

The unknowns are the node voltages and the currents of the branches, whose incidence is N. Without
controlled sources, E = E' >= 0 and A + A' <= 0 (Odabasioglu, Celik and Pileggi, 1998).
"""

from collections.abc import Sequence
from typing import NamedTuple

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
    shorts = resistors[:, 2] == 0
    resistors, capacitors, shorted = (
        resistors[~shorts],
        capacitors[capacitors[:, 2] != 0],
        resistors[shorts],
    )
    sensed = [
        (*x[:2], 0)
        for x in circuit.currents
        if x[2].branch is None and set(x[:2]) == set(x[2].nodes)
    ]
    links = np.vstack([resistors, capacitors, branches, np.reshape(sensed, (-1, 3))])
    place = _unknowns(circuit, shorted, links, [*inputs, *outputs])
    first = int(place.max()) + 1
    size = first + len(branches)
    _refuse_source_loops(circuit, place, branches)
    rows = first + np.arange(len(branches))
    a, b = place[branches[:, :2].astype(int).T]
    incidence = _matrix(size, [a, b], [rows, rows], [np.ones(len(a)), -np.ones(len(a))])
    E = _stamped(size, place, capacitors[:, :2], capacitors[:, 2])
    E += _matrix(size, [rows], [rows], [branches[:, 2]])
    i, j, mutual = np.reshape(circuit.couplings, (-1, 3)).T
    E += _matrix(size, [first + i, first + j], [first + j, first + i], [mutual, mutual])
    with np.errstate(over="ignore"):
        A = incidence.T - incidence - _stamped(size, place, resistors[:, :2], 1 / resistors[:, 2])
    terms = [(first + branch, x) for branch, x in circuit.voltages]
    for source, sink, x in circuit.currents:
        terms += [(place[source], x), (place[sink], x._replace(gain=-x.gain))]
    entries = np.reshape(
        [entry for row, x in terms for entry in _sensed(row, x, place, first)], (-1, 3)
    )
    A -= _matrix(size, *entries.T[:, None])
    check_backed("Its ports", size * (len(inputs) + len(outputs)), len(links))
    B, C = (
        np.array([_vector(tap, place, first, size) for tap in taps]) for taps in (inputs, outputs)
    )
    if not size:
        return mor.StateSpace.gain(np.zeros((len(outputs), len(inputs))))
    return mor.StateSpace(scipy.sparse.csc_array(A), B.T, C, E=scipy.sparse.csc_array(E))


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
    pairs += [x[-1].nodes for x in (*circuit.voltages, *circuit.currents)]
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


def _matrix(
    size: int, rows: Sequence[Array], columns: Sequence[Array], values: Sequence[Array]
) -> Matrix:
    i, j, x = (np.concatenate(parts) for parts in (rows, columns, values))
    used = (i >= 0) & (j >= 0)
    return scipy.sparse.csc_array(
        (x[used], (i[used].astype(int), j[used].astype(int))), (size, size)
    )


def _stamped(size: int, place: Array, nodes: Array, values: Array) -> Matrix:
    """Admittances between pairs of nodes. One that is shorted would only leave rounding."""
    a, b = place[nodes.astype(int).T]
    values = values * (a != b)
    return _matrix(size, [a, b, a, b], [a, b, b, a], [values, values, -values, -values])


def _sensed(row: int, control: Control, place: Array, first: int) -> list[tuple[int, int, float]]:
    if control.branch is not None:
        return [(row, first + control.branch, control.gain)]
    plus, minus = place[list(control.nodes)]
    return [(row, plus, control.gain), (row, minus, -control.gain)]


def _vector(tap: Tap, place: Array, first: int, size: int) -> Array:
    vector = np.zeros(size + 1)  # The last entry is the ground's.
    if tap.branch is None:
        np.add.at(vector, place[list(tap.nodes)], [1, -1])
    else:
        vector[first + tap.branch] = -1
    return tap.sign * vector[:-1]
