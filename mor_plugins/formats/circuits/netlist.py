"""A netlist's subcircuit as a network, or a flat deck as a system from its sources to its nodes."""

import re
from collections.abc import Sequence
from typing import Any

import mor_core as mor
from mor_core.kit import items_of, position, unknown_name
from mor_plugins.formats.circuits.deck import Definition, fault, split_assignments
from mor_plugins.formats.circuits.flatten import GROUND, Flattener, Source
from mor_plugins.formats.circuits.nodal import Tap, equations, network
from mor_plugins.formats.circuits.scope import Scope
from mor_plugins.formats.notices import interpreted

LISTED = 12
_PROBE = re.compile(r"([vi])\(\s*([^\s,()]+)\s*(?:,\s*([^\s,()]+)\s*)?\)", re.I)


def chosen_definition(deck: Definition, name: str | None) -> Definition:
    """The named subcircuit; else the deck if it has sources, or the one that no other uses."""
    names = [child.name for child in deck.children.values()]
    if name is not None:
        if name.lower() not in deck.children:
            raise unknown_name("subcircuit", name, names, "" if names else "no subcircuit")
        return deck.children[name.lower()]
    if any(statement[0][0] in "vViI" for statement in deck.elements):
        return deck
    used = _instantiated(deck)
    roots = [x for key, x in deck.children.items() if key not in used]
    if len(roots) == 1:
        return roots[0]
    if not roots:
        raise mor.InputError(
            "It has no subcircuit and no source, so it has no ports. Put the circuit between "
            ".subckt and .ends, or add a source for each input."
        )
    listed = ", ".join(x.name for x in roots[:LISTED]) + (", ..." if len(roots) > LISTED else "")
    raise mor.InputError(
        f"It holds several subcircuits ({listed}). Choose one with the option subcircuit, as in "
        f"--read subcircuit={roots[0].name}."
    )


def _instantiated(deck: Definition) -> set[str]:
    used, waiting = set(), list(deck.children.values())
    while waiting:
        definition = waiting.pop()
        waiting += definition.children.values()
        calls = (x[0].lower() for x in definition.elements if x[0][0] in "xX")
        used |= {split_assignments(text)[0][-1] for text in calls if "=" not in text.split()[0]}
    return used


def scope_of(deck: Definition, definition: Definition, parameters: str) -> Scope:
    """With the user's parameters, as in "R=1k C=2p", in place of the definition's own."""
    words, values = split_assignments(parameters)
    known = [*definition.parameters, *deck.parameters]
    if words:
        raise mor.InputError(f"parameters has {words[0]!r} without a value. Write NAME=VALUE.")
    if strange := [name for name in values if name not in known]:
        if not known:
            raise mor.InputError(
                f"It defines no parameters, so {strange[0]} cannot be set. Leave it out."
            )
        raise unknown_name("parameter", strange[0], known)
    blank = Scope(Definition(), None, {})
    given = {name: blank.number(x, (x, 1, "the option parameters")) for name, x in values.items()}
    outer = Scope(deck, None, {name: x for name, x in given.items() if name in deck.parameters})
    return outer if definition is deck else Scope(definition, outer, given)


def subcircuit_network(
    deck: Definition, definition: Definition, scope: Scope, ports: mor.Ports, reference_pin: bool
) -> mor.StateSpace:
    """A reference pin, the last, serves as the ground."""
    pins = definition.pins[: len(definition.pins) - reference_pin]
    if not pins or len({pin.lower() for pin in definition.pins}) < len(definition.pins):
        raise fault(definition.start, f"gives {definition.name} no pin, or one twice. Correct it.")
    flattener = Flattener(deck)
    nodes = flattener.expand(definition, scope)
    formal = [name for name, (_, at) in definition.parameters.items() if at is definition.start]
    if fixed := [f"{name}={scope.value(name):g}" for name in formal if name in scope.used]:
        interpreted(
            f"The model is for {' '.join(fixed[:LISTED])}, and has no parameters: call it without "
            "any. For other values, give the option parameters."
        )
    if flattener.sources:
        interpreted("The subcircuit's own independent sources are set to 0.")
    for pin in (pin for pin in pins if pin.lower() in GROUND):
        interpreted(f"The pin {pin} is the ground itself, so its port is a short circuit.")
    if reference_pin:
        flattener.circuit.resistors += (nodes[definition.pins[-1].lower()], 0, 0.0)
    model = network(flattener.circuit, [nodes[pin.lower()] for pin in pins], ports)
    return model.with_names(pins, pins)


def flat_deck(deck: Definition, scope: Scope, inputs: Any, outputs: Any) -> mor.StateSpace:
    """Without outputs, each is what gives power with its input: a current or a voltage."""
    flattener = Flattener(deck)
    nodes, sources = flattener.expand(deck, scope), flattener.sources
    names = [source.name for source in sources]
    if inputs is not None:
        sources = [sources[position("source", x, names, len(names))] for x in items_of(inputs)]
    taps = [
        Tap(source.nodes[::-1]) if source.branch is None else Tap(branch=source.branch)
        for source in sources
    ]
    if outputs is None:
        interpreted(
            "The outputs are the currents that the voltage sources deliver, and the voltages "
            "across the current sources. To get node voltages, name them with --outputs."
        )
        probes, labels = taps, [source.name for source in sources]
    else:
        labels = _probe_names(outputs)
        probes = [_probe(label, nodes, flattener.sources) for label in labels]
    model = equations(flattener.circuit, taps, probes)
    kinds = {"Z" if source.branch is None else "Y" for source in sources}
    if probes == taps and len(kinds) == 1:
        model = model.replace(ports=mor.Ports(kinds.pop(), (50.0,) * len(taps)))
    return model.with_names([source.name for source in sources], labels)


def _probe_names(outputs: Any) -> list[str]:
    if isinstance(outputs, str):
        return [word.strip() for word in re.split(r",(?![^()]*\))", outputs)]
    return [str(item) for item in items_of(outputs)]


def _probe(label: str, nodes: dict[str, int], sources: Sequence[Source]) -> Tap:
    """A node, v(a), v(a,b), or i(V1), which flows through the source from its first node."""
    found = _PROBE.fullmatch(label)
    if found and found[1].lower() == "i":
        meters = [source for source in sources if source.branch is not None]
        k = position("voltage source", found[2], [x.name for x in meters], len(meters))
        return Tap(branch=meters[k].branch, sign=-1.0)
    plus, minus = (found[2], found[3] or "0") if found else (label, "0")
    for name in plus, minus:
        if name.lower() not in nodes:
            raise unknown_name("node", name, [node for node in nodes if node not in GROUND])
    return Tap((nodes[plus.lower()], nodes[minus.lower()]))
