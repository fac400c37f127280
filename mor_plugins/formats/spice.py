"""A model as a SPICE subcircuit."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import Array, collect_notices, dense, natural_scale, polynomial_system, schur_form
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.response import NetworkFormat, current_driven

_RESERVED = ("gnd", "ground", "params", "param", "temper", "time", "hertz")
"""Words that simulators replace, or take for their own, wherever they stand."""


class Spice(NetworkFormat):
    """One pin for each port, referred to ground; only R, C and voltage-controlled sources.

    Each state, input and output is a node, and each matrix entry a transconductance. Every node
    has a resistor to ground, since simulators demand a DC path.
    """

    name = "spice"
    suffixes = (".sp", ".cir", ".subckt", ".lib")
    subcircuit: str | None = mor.option(None, "The subcircuit's name. By default the file's.")

    def check(self, system: mor.System, path: Path) -> None:
        self.network_ports(system)

    def write(self, system: mor.System, path: Path) -> None:
        ports, name = self.network_ports(system), _plain_name(self.subcircuit or path.stem)
        A, capacitances, B, C, D = _nodal_form(system)
        pins = " ".join(f"p{k + 1}" for k in range(system.inputs))
        lines = [
            f"* {ports.kind}-parameter model with {len(A)} states, written by morkit",
            "* Reference impedances: " + " ".join(f"{r:g}" for r in ports.reference),
            f".SUBCKT {name} {pins}",
            *_ports(ports),
        ]
        for k, capacitance in enumerate(capacitances.tolist(), 1):
            lines += [f"Cx{k} x{k} 0 {capacitance!r}"] * bool(capacitance)
            # Where the state has no loss of its own, a source makes up for the resistor exactly.
            leak = abs(float(A[k - 1, k - 1])) or 1.0
            lines.append(f"Rx{k} x{k} 0 {1 / leak!r}")
            A[k - 1, k - 1] += leak
        for M, into, source in (A, "x", "x"), (B, "x", "u"), (C, "y", "x"), (D, "y", "u"):
            for i, j in np.argwhere(M) + 1:
                lines.append(_source(f"{into}{i}", f"{source}{j}", M[i - 1, j - 1]))
        path.write_text("\n".join([*lines, f".ENDS {name}", ""]), encoding="ascii")


def _plain_name(name: str) -> str:
    """Letters, digits and underscores, starting with a letter: safe in a netlist."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60]
    if word.lower() in _RESERVED:
        interpreted(f"SPICE reserves the name {word}, so the subcircuit is called model_{word}.")
    elif word[:1].isalpha():
        return word
    return f"model_{word}".rstrip("_")


def _source(node: str, control: str, gain: float) -> str:
    """A current of `gain` times a node's voltage, flowing into another node."""
    return f"G{node}_{control} 0 {node} {control} 0 {float(gain)!r}"


def _ports(ports: mor.Ports) -> Iterator[str]:
    """Nodes u and y carry each port's input and output as voltages across one ohm."""
    by_current = current_driven(ports.kind, len(ports.reference))
    for k, (R, driven) in enumerate(zip(ports.reference, by_current), 1):
        p, u, y, inner = (f"{letter}{k}" for letter in "puyn")
        yield from (f"R{u} {u} 0 1", f"R{y} {y} 0 1")
        if ports.kind == "S":  # V - R I = 2 sqrt(R) b, and a = V / sqrt(R) - b
            yield from (f"R{p} {p} 0 {R!r}", _source(p, y, 2 / R**0.5))
            yield from (_source(u, p, R**-0.5), _source(u, y, -1.0))
        elif driven:  # I = V / R - n is the input u, and with n = y / R - u it follows that V = y.
            yield from (f"R{p} {p} 0 {R!r}", _source(p, inner, 1.0))
            yield from (_source(u, p, 1 / R), _source(u, inner, -1.0))
            yield from (f"R{inner} {inner} 0 1", _source(inner, y, 1 / R), _source(inner, u, -1.0))
        else:  # I = V / R + (y - u / R), with u = V
            yield from (f"R{p} {p} 0 {R!r}", _source(p, u, 1 / R))
            yield from (_source(u, p, 1.0), _source(p, y, -1.0))


def _nodal_form(system: mor.System) -> tuple[Array, Array, Array, Array, Array]:
    """A, the diagonal of E, B, C and D, with conductances of about one siemens."""
    with collect_notices():
        parts = mor.decompose(system)
    proper: mor.StateSpace = schur_form(parts.stable + parts.unstable)
    sizes = np.abs(proper.poles)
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
