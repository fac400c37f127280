"""What the formats that hold a frequency response have in common."""

from typing import Literal

import numpy as np

import mor_core as mor
from mor_core.kit import pole_aware


class NetworkFormat(mor.FileFormat):
    """A format that needs to know what the ports mean."""

    kind: Literal["S", "Y", "Z", "H", "G"] | None = mor.option(
        None, "The parameter type, for a model or a table that does not state it."
    )
    reference: tuple[float, ...] = mor.option(
        (), "Reference impedances in ohms, if not stated.", above=0
    )

    def ports(self, stated: mor.Ports | None, count: int) -> mor.Ports | None:
        """The stated ports, completed by the options."""
        given = self.reference * count if len(self.reference) == 1 else self.reference
        if stated and (
            self.kind not in (None, stated.kind) or (given and stated.reference not in ((), given))
        ):
            raise mor.InputError(
                f"The data is stated to be {stated.kind} parameters with the reference "
                f"{stated.reference}, and options do not convert it. Leave out kind and reference."
            )
        if stated:
            return stated if stated.reference else mor.Ports(stated.kind, given)
        return mor.Ports(self.kind, given) if self.kind else None

    def network_ports(self, system: mor.System) -> mor.Ports:
        """The ports of a whole continuous-time network, or a refusal."""
        ports = self.ports(system.ports, system.inputs)
        if system.dt or system.inputs != system.outputs or system.parameters:
            raise mor.InputError(
                f"A {self.name} file holds one continuous-time network with as many inputs as "
                f"outputs, and this is {system!r}. Save it as .mat or .npz."
            )
        if ports is None or (ports.kind == "S" and not ports.reference):
            raise mor.InputError(
                f"A {self.name} file needs to know what the ports mean. Give the option kind (S, Y "
                "or Z), and for S the reference, as in --write kind=S --write reference=50."
            )
        if np.iscomplexobj(ports.reference):
            raise mor.InputError(
                f"The reference impedances {ports.reference} are complex, which a {self.name} file "
                "cannot hold. Save as .mat or .npz, or renormalise the data to real ones first."
            )
        two_port = ports.kind in "HG"
        if len(ports.reference) not in (0, system.inputs) or (two_port and system.inputs != 2):
            raise mor.InputError(
                f"{ports} does not fit {system.inputs} port(s). Check kind and reference."
            )
        return mor.Ports(ports.kind, ports.reference or (50.0,) * system.inputs)


class CircuitFormat(NetworkFormat):
    """One that holds a circuit, which can be read as parameters of any type."""

    converts = True

    def circuit_ports(self, count: int, name: str) -> mor.Ports:
        """S at 50 ohms, unless the options say otherwise."""
        given, kind = self.reference or (50.0,), self.kind or "S"
        wanted = 2 if kind in "HG" else len(given) if len(given) > 1 else count
        if count != wanted or len(given) not in (1, count):
            raise mor.InputError(
                f"It has {count} pin(s), and is to be read as a network of {wanted} ports. Give "
                "it a pin for each port of the data, or check kind and reference."
            )
        return mor.Ports(kind, given * (count // len(given)), subcircuit=name)


class ResponseFormat(NetworkFormat):
    frequencies: tuple[float, ...] | None = mor.option(
        None,
        "For writing a model: frequencies in rad/s. By default they follow its poles.",
        minimum=0,
    )

    def sampled(self, system: mor.System) -> mor.Samples:
        if isinstance(system, mor.Samples):
            return system.subset(np.isfinite(system.frequencies))
        if self.frequencies is not None:
            w = np.unique(self.frequencies)
        else:
            frame = mor.Frame(system.dt)
            w = frame.source_frequency(pole_aware(frame.poles(system.state_space().poles)))
        w = w[np.isfinite(w)]
        values = system.response(w)
        finite = np.isfinite(values).all(axis=(1, 2))
        return mor.Samples(w[finite], values[finite], system.dt, ports=system.ports)


def current_driven(kind: str, count: int) -> list[bool]:
    """For each port, whether its input is a current and its output a voltage."""
    return {"Z": [True] * count, "H": [True, False], "G": [False, True]}.get(kind, [False] * count)
