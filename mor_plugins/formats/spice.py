"""A model as a SPICE subcircuit."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import Array, collect_notices, dense, natural_scale, polynomial_system, schur_form
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import NetworkFormat, current_driven

_RESERVED = ("gnd", "ground", "params", "param", "temper", "time", "hertz")
"""Words that simulators replace, or take for their own, wherever they stand."""
LEAK = 1e-9
"""The share of each node's conductance that a true resistor carries, and so of its noise power."""
WORST_CONDITION = 1e6
"""That of the eigenvectors. Beyond it the modal form would lose too many digits."""


class Spice(NetworkFormat):
    """One pin for each port; only R, C and voltage-controlled sources, about 8 for each state.

    Each state, input and output is a node, and each entry of the modal form a transconductance.
    Sources stand in for resistors too, so the circuit makes no thermal noise. Every node keeps a
    very large resistor, since simulators demand a DC path.
    """

    name = "spice"
    suffixes = (".sp", ".cir", ".subckt", ".lib")
    subcircuit: str | None = mor.option(None, "The subcircuit's name. By default the file's.")
    reference_pin: bool = mor.option(False, "Add a last pin, ref, in place of the ground node.")

    def check(self, system: mor.System, path: Path) -> None:
        self.network_ports(system)

    def write(self, system: mor.System, path: Path) -> None:
        ports, name = self.network_ports(system), _plain_name(self.subcircuit or path.stem)
        A, capacitances, B, C, D = _nodal_form(system)
        net = _Netlist("ref" if self.reference_pin else "0")
        pins = [f"p{k + 1}" for k in range(system.inputs)] + ["ref"] * self.reference_pin
        _ports(net, ports)
        for k, capacitance in enumerate(capacitances.tolist(), 1):
            net.lines += [f"Cx{k} x{k} {net.ground} {capacitance!r}"] * bool(capacitance)
            net.conductance(f"x{k}", -float(A[k - 1, k - 1]))
        np.fill_diagonal(A, 0)
        for M, into, source in (A, "x", "x"), (B, "x", "u"), (C, "y", "x"), (D, "y", "u"):
            for i, j in np.argwhere(M) + 1:
                net.source(f"{into}{i}", f"{source}{j}", M[i - 1, j - 1])
        lines = [
            f"* {ports.kind}-parameter model with {len(A)} states, written by morkit",
            "* Reference impedances: " + " ".join(f"{r:g}" for r in ports.reference),
            f".SUBCKT {name} {' '.join(pins)}",
            *net.lines,
            f".ENDS {name}",
        ]
        path.write_text("\n".join([*lines, ""]), encoding="ascii")


class _Netlist:
    """Elements from nodes to one common node."""

    def __init__(self, ground: str) -> None:
        self.ground, self.lines = ground, list[str]()

    def source(self, node: str, control: str, gain: float) -> None:
        """A current of `gain` times a node's voltage, flowing into another node."""
        ends = f"{self.ground} {node} {control} {self.ground}"
        self.lines.append(f"G{node}_{control} {ends} {float(gain)!r}")

    def conductance(self, node: str, siemens: float) -> None:
        """A large resistor, and a source for the rest. It may be 0 or negative."""
        leak = LEAK * (abs(siemens) or 1.0)
        self.lines.append(f"R{node} {node} {self.ground} {1 / leak!r}")
        self.source(node, node, leak - siemens)


def _plain_name(name: str) -> str:
    """Letters, digits and underscores, starting with a letter: safe in a netlist."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60]
    if word.lower() in _RESERVED:
        interpreted(f"SPICE reserves the name {word}, so the subcircuit is called model_{word}.")
    elif word[:1].isalpha():
        return word
    return f"model_{word}".rstrip("_")


def _ports(net: _Netlist, ports: mor.Ports) -> None:
    """Nodes u and y carry each port's input and output as voltages across one ohm."""
    by_current = current_driven(ports.kind, len(ports.reference))
    for k, (R, driven) in enumerate(zip(ports.reference, by_current), 1):
        p, u, y, inner = (f"{letter}{k}" for letter in "puyn")
        for node, siemens in (u, 1.0), (y, 1.0), (p, 1 / R):
            net.conductance(node, siemens)
        if ports.kind == "S":  # V - R I = 2 sqrt(R) b, and a = V / sqrt(R) - b
            sources = [(p, y, 2 / R**0.5), (u, p, R**-0.5), (u, y, -1.0)]
        elif driven:  # I = V / R - n is the input u, and with n = y / R - u it follows that V = y.
            net.conductance(inner, 1.0)
            sources = [(p, inner, 1.0), (u, p, 1 / R), (u, inner, -1.0)]
            sources += [(inner, y, 1 / R), (inner, u, -1.0)]
        else:  # I = V / R + (y - u / R), with u = V
            sources = [(p, u, 1 / R), (u, p, 1.0), (p, y, -1.0)]
        for source in sources:
            net.source(*source)


def _modal_form(model: mor.StateSpace) -> mor.StateSpace:
    """Blocks of one or two states. Where poles nearly repeat, it stays the Schur form."""
    model = schur_form(model)
    poles, X = np.linalg.eig(model.A)
    if not model.states or not np.linalg.cond(X) < WORST_CONDITION:
        return model
    blocks, B, C = list[Any](), list[Array](), list[Array]()
    for pole, b, c in zip(poles, np.linalg.solve(X, model.B), (model.C @ X).T):
        if pole.imag > 0:
            turn = np.exp(1j * np.angle(b[0]))  # It makes one entry real, which saves a source.
            b, c = np.r_[abs(b[0]), b[1:] / turn], 2 * c * turn
            blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]])
            B, C = [*B, b.real, b.imag], [*C, c.real, -c.imag]
        elif not pole.imag:
            blocks.append([[pole.real]])
            B, C = [*B, b.real], [*C, c.real]
    return model.replace(A=scipy.linalg.block_diag(*blocks), B=np.array(B), C=np.array(C).T)


def _nodal_form(system: mor.System) -> tuple[Array, Array, Array, Array, Array]:
    """A, the diagonal of E, B, C and D, with conductances of about one siemens."""
    with collect_notices():
        parts = mor.decompose(system)
    proper = _modal_form(parts.stable + parts.unstable)
    A = proper.A
    coupling = np.sqrt(np.abs(np.diag(A, 1) * np.diag(A, -1)))
    sizes = np.hypot(np.diag(A), np.r_[coupling, 0][: len(A)] + np.r_[0, coupling][: len(A)])
    unit = natural_scale(sizes)
    speeds = np.where(sizes > 1e-9 * sizes.max(initial=0), sizes, unit)
    root = np.sqrt(speeds)
    scaled = proper.replace(
        A=proper.A / root / root[:, None], B=proper.B / root[:, None], C=proper.C / root
    )
    capacitances = 1 / speeds
    if len(parts.polynomial):
        powers = unit ** np.arange(1, len(parts.polynomial) + 1)[:, None, None]
        growth = polynomial_system(parts.polynomial * powers)
        # Its E is a shift, which a rotation of the equations makes diagonal.
        rank = growth.states // (len(parts.polynomial) + 1)
        A, E, B = (np.roll(dense(M), -rank, axis=0) for M in (growth.A, growth.E, growth.B))
        scaled += mor.StateSpace(A, B, growth.C)
        capacitances = np.r_[capacitances, np.diag(E) / unit]
    return scaled.A.copy(), capacitances, scaled.B, scaled.C, scaled.D
