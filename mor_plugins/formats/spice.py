"""SPICE netlists: a linear circuit as a model, and a model as a subcircuit."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import mor_core as mor
from mor_core.kit import (
    MAX_TEXT_BYTES,
    Array,
    collect_notices,
    dense,
    natural_scale,
    polynomial_system,
    schur_form,
)
from mor_plugins.formats.circuits.deck import read_deck
from mor_plugins.formats.circuits.netlist import (
    chosen_definition,
    flat_deck,
    scope_of,
    subcircuit_network,
)
from mor_plugins.formats.fe.family import head
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import CircuitFormat, current_driven

_RESERVED = ("gnd", "ground", "params", "param", "temper", "time", "hertz")
"""Words that simulators replace, or take for their own, wherever they stand."""
_SAFE = re.compile(r"\w[\w.+-]*", re.A)
_REFERENCE, _SIGNATURE = "ref", "written by morkit"
LEAK = 1e-9
"""The share of each node's conductance that a true resistor carries, and so of its noise power."""
INPUT_SIEMENS = 1e-12
"""It keeps a block's open input from floating."""
WORST_CONDITION = 1e6
"""That of the eigenvectors. Beyond it the modal form would lose too many digits."""


class Spice(CircuitFormat):
    """Linear netlists. A subcircuit has one port for each pin; a flat deck's sources are inputs.

    A model is written with only R, C and voltage-controlled sources, about 8 for each state. Each
    state, input and output is a node, and each entry of the modal form a transconductance. Sources
    stand in for resistors too, so the circuit makes no thermal noise. Every node keeps a very large
    resistor, since simulators demand a DC path.
    """

    name = "spice"
    suffixes = (
        ".sp",
        ".cir",
        ".subckt",
        ".lib",
        ".mod",
        ".sub",
        ".net",
        ".ckt",
        ".spi",
        ".spice",
        ".inc",
    )
    max_bytes = MAX_TEXT_BYTES
    subcircuit: str | None = mor.option(
        None, "The one to read, or the name to write. By default the input's, or else the file's."
    )
    reference_pin: bool | None = mor.option(
        None, "The last pin takes the place of the ground node."
    )
    block: bool = mor.option(
        False, "Write a signal block, with a voltage pin for each input and then each output."
    )
    parameters: str = mor.option("", "Values in place of the netlist's own, as in 'R=1k C=2p'.")
    inputs: Any = mor.option(None, "The pins or sources to read; it is the flag --inputs.")
    outputs: Any = mor.option(None, "The pins or nodes to read; it is the flag --outputs.")

    def read(self, path: Path) -> mor.System:
        deck = read_deck(path)
        definition = chosen_definition(deck, self.subcircuit)
        scope = scope_of(deck, definition, self.parameters)
        if definition is deck:
            return flat_deck(deck, scope, self.inputs, self.outputs)
        own = definition.pins[-1:] == [_REFERENCE] and _SIGNATURE.encode() in head(path)
        floating = own if self.reference_pin is None else self.reference_pin
        ports = self.circuit_ports(max(len(definition.pins) - floating, 1), definition.name)
        model = subcircuit_network(deck, definition, scope, ports, floating)
        if self.inputs is None and self.outputs is None:
            return model
        columns = list(range(model.inputs)) if self.inputs is None else self.inputs
        return model.select(columns if self.outputs is None else self.outputs, columns)

    def check(self, system: mor.System, path: Path) -> None:
        self._written_ports(system)

    def _written_ports(self, system: mor.System) -> mor.Ports | None:
        """None for a block."""
        continuous = not (system.dt or system.parameters)
        if continuous and self.block:
            return None
        try:
            return self.network_ports(system)
        except mor.InputError as error:
            if not continuous or system.ports or self.kind:
                raise
            raise mor.InputError(
                f"{error} But if it is a gain from some signals to others, as an amplifier's is, "
                "give --write block=true, for input pins and output pins."
            ) from None

    def write(self, system: mor.System, path: Path) -> None:
        ports, source = self._written_ports(system), system.ports and system.ports.subcircuit
        kept = source and not self.subcircuit and _SAFE.fullmatch(source)
        name = source if kept else _plain_name(self.subcircuit or source or path.stem)
        A, capacitances, B, C, D = _nodal_form(system)
        pins = _pin_names(system) if ports else _block_pins(system)
        net = _Netlist(_REFERENCE if self.reference_pin else "0", pins)
        pins = [*pins, _REFERENCE] if self.reference_pin else pins
        heading = _ports(net, ports) if ports else _signals(net, *system.shape)
        for k, capacitance in enumerate(capacitances.tolist(), 1):
            if capacitance:
                net.lines.append(f"Cx{k} {net.node(f'x{k}')} {net.ground} {capacitance!r}")
            net.conductance(f"x{k}", -float(A[k - 1, k - 1]))
        np.fill_diagonal(A, 0)
        for M, into, source in (A, "x", "x"), (B, "x", "u"), (C, "y", "x"), (D, "y", "u"):
            for i, j in np.argwhere(M) + 1:
                net.source(f"{into}{i}", f"{source}{j}", M[i - 1, j - 1])
        lines = [
            f"* {heading[0]} with {len(A)} states, {_SIGNATURE}",
            f"* {heading[1]}",
            f".SUBCKT {name} {' '.join(pins)}",
            *net.lines,
            f".ENDS {name}",
        ]
        path.write_text("\n".join([*lines, ""]), encoding="ascii")


class _Netlist:
    """Elements from nodes to one common node."""

    def __init__(self, ground: str, pins: list[str]) -> None:
        self.ground, self.lines = ground, list[str]()
        self._pins, self._prefix = {f"p{k}": pin for k, pin in enumerate(pins, 1)}, ""
        while any(re.fullmatch(rf"{self._prefix}[uyxn]\d+", pin, re.I) for pin in pins):
            self._prefix += "i"

    def node(self, name: str) -> str:
        """A pin's own name, or for an inner node one that no pin has."""
        return self._pins.get(name, self._prefix + name)

    def source(self, node: str, control: str, gain: float) -> None:
        """A current of `gain` times a node's voltage, flowing into another node."""
        ends = f"{self.ground} {self.node(node)} {self.node(control)} {self.ground}"
        self.lines.append(f"G{node}_{control} {ends} {float(gain)!r}")

    def conductance(self, node: str, siemens: float) -> None:
        """A large resistor, and a source for the rest. It may be 0 or negative."""
        leak = LEAK * (abs(siemens) or 1.0)
        self.lines.append(f"R{node} {self.node(node)} {self.ground} {1 / leak!r}")
        self.source(node, node, leak - siemens)


def _pin_names(system: mor.System) -> list[str]:
    """The signals' own, made safe for a netlist, if they stay distinct; else p1, p2 and so on."""
    names = system.input_names if system.input_names == system.output_names else None
    pins = [x if _SAFE.fullmatch(x) else re.sub(r"\W", "_", x, flags=re.A) for x in names or ()]
    from_a_circuit = bool(system.ports and system.ports.subcircuit)
    taken = {"", _REFERENCE} if from_a_circuit else {"", "0", _REFERENCE, *_RESERVED}
    if len({pin.lower() for pin in pins} - taken) == system.inputs:
        return pins
    return [f"p{k + 1}" for k in range(system.inputs)]


def _plain_name(name: str) -> str:
    """Letters, digits and underscores, starting with a letter: safe in a netlist."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60]
    if word.lower() in _RESERVED:
        interpreted(f"SPICE reserves the name {word}, so the subcircuit is called model_{word}.")
    elif word[:1].isalpha():
        return word
    return f"model_{word}".rstrip("_")


def _block_pins(system: mor.System) -> list[str]:
    inputs = [f"in{k + 1}" for k in range(system.inputs)]
    return inputs + [f"out{k + 1}" for k in range(system.outputs)]


def _signals(net: _Netlist, outputs: int, inputs: int) -> tuple[str, str]:
    """Inputs draw almost no current, and outputs are ideal sources. Returns the file's heading."""
    for k in range(1, inputs + 1):
        net.conductance(f"p{k}", INPUT_SIEMENS)
        net.conductance(f"u{k}", 1.0)
        net.source(f"u{k}", f"p{k}", 1.0)
    for k in range(1, outputs + 1):
        net.conductance(f"y{k}", 1.0)
        pin, inner = net.node(f"p{inputs + k}"), net.node(f"y{k}")
        net.lines.append(f"Ey{k} {pin} {net.ground} {inner} {net.ground} 1")
    return "Signal block", "Each input and output is the voltage of its pin"


def _ports(net: _Netlist, ports: mor.Ports) -> tuple[str, str]:
    """Nodes u and y carry each port's input and output as voltages across one ohm.

    Returns the file's heading.
    """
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
    references = " ".join(f"{r:g}" for r in ports.reference)
    return f"{ports.kind}-parameter model", f"Reference impedances: {references}"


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
