"""What a Touchstone file says of its ports: references, a field solver's impedances, and modes."""

import re

import numpy as np

from mor_core.kit import Array
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import NUMBER, Line, numbers
from mor_plugins.formats.touchstone_text import Document, Options

_IMPEDANCE_COMMENT = re.compile(r"\s*!\s*port impedances?[\s:=!]*((?:[-+.0-9].*)?)", re.I)
_DEFINITION_COMMENT = re.compile(r"S-parameter uses the (power|pseudo|traveling) definition")
_MODE = re.compile(r"s(?P<single>[0-9]{1,9})|(?P<mode>[dc])(?P<i>[0-9]{1,9}),(?P<j>[0-9]{1,9})")
_MODE_WEIGHTS = {"S": (0.5**0.5, 0.5**0.5), "Y": (1.0, 0.5), "Z": (0.5, 1.0)}
"""The weights of a pair's two ports in the differential and in the common mode, for the waves,
voltages and currents that are the inputs of S, Y and Z."""


def references(document: Document, options: Options) -> Array:
    """The reference impedance of each port."""
    count, line = document.ports, document.keywords.get("reference")
    values = numbers([line])[0] if line else np.array(options.reference)
    if not line and len(values) == 1:
        values = np.repeat(values, count)
    if len(values) != count or not np.all((values.real > 0) & np.isfinite(values)):
        raise (line or options.line).error(
            f"does not give a positive reference impedance for each of {count} ports. Correct it."
        )
    return values if values.imag.any() else values.real


def solver_impedances(
    texts: list[str], starts: list[Line], reference: Array
) -> tuple[Array, str] | None:
    """Each port's impedance at each frequency and the definition of the waves, if comments say so.

    Field solvers write S-parameters that are not renormalised with a comment `! Port Impedance`
    and numbers after each frequency. Without a word on the definition, waves are travelling ones.
    """
    blocks, count = impedance_comments(texts, len(starts)), len(reference)
    if len(blocks) != len(starts):  # Those in the header may be a legend.
        blocks = [block for block in blocks if block.number > starts[0].number] or blocks
    impedances = [_diagonal(block, count) for block in blocks]
    if all(z is not None and np.array_equal(z, reference) for z in impedances):
        if not (blocks and np.iscomplexobj(reference)):
            return None
    elif len(blocks) < len(starts) and blocks[-1].number < starts[0].number:
        interpreted(f"The port impedances in the comment on line {blocks[0].number} are not used.")
        return None
    elif len(blocks) != len(starts) or any(z is None for z in impedances):
        odd = next((block for block, z in zip(blocks, impedances) if z is None), blocks[-1])
        raise odd.error(
            f"gives port impedances, but not {count} complex ones for each of the {len(starts)} "
            "frequencies. Export the file again, or remove these comments to go by its option line."
        )
    else:
        interpreted("The reference impedances are those in the file's Port Impedance comments.")
    stated = next(filter(None, map(_DEFINITION_COMMENT.search, texts[: starts[0].number])), None)
    full = np.array(impedances if len(blocks) == len(starts) else [reference] * len(starts))
    return full, stated[1] if stated else "traveling"


def single_ended(values: Array, kind: str, order: Line, reference: Array) -> Array:
    """T' G T, where T takes the inputs at the ports to those of the modes in `order`."""
    if kind not in _MODE_WEIGHTS:
        raise order.error(f"gives modes, which {kind} parameters cannot have. Export S, Y or Z.")
    words, count = re.sub(r"\s*,\s*", ",", order.text).split(), len(reference)
    modes = [_mode(word, order, count) for word in words]
    pairs = {m: sorted(sorted(ports) for mode, ports in modes if mode == m) for m in "dc"}
    covered = sorted(port for mode, ports in modes if mode != "c" for port in ports)
    if pairs["d"] != pairs["c"] or covered != list(range(count)):
        raise order.error(
            f"must name each of the {count} ports once: alone, as in S3, or in a pair with both "
            "its modes, as in D1,2 C1,2."
        )
    if kind == "S" and any(reference[i] != reference[j] for i, j in pairs["d"]):
        raise order.error("pairs ports whose reference impedances differ. Check [Reference].")
    differential, common = _MODE_WEIGHTS[kind]
    weights = {"s": [1.0], "d": [differential, -differential], "c": [common, common]}
    T = np.zeros((count, count))
    for row, (mode, ports) in enumerate(modes):
        T[row, ports] = weights[mode]
    interpreted(
        f"The mixed-mode data ({' '.join(words).upper()}) is converted to single-ended ports 1 to "
        f"{count}."
    )
    return np.asarray(T.T @ values @ T)


def _mode(word: str, order: Line, count: int) -> tuple[str, list[int]]:
    found = _MODE.fullmatch(word)
    ports = [int(k) - 1 for k in found.group("single", "i", "j") if k] if found else []
    if not found or not all(0 <= port < count for port in ports):
        raise order.error(f"holds {word[:40]!r}, no mode of {count} ports. Write as in D1,2 or S3.")
    return found["mode"] or "s", ports


def impedance_comments(texts: list[str], frequencies: int) -> list[Line]:
    """Those that start with a number, joined with the comments of numbers that continue them.

    If none is all numbers, and there is not one for each frequency, they are mere remarks.
    """
    found: list[tuple[int, list[str]]] = []
    continued = False
    for number, text in enumerate(texts, 1):
        if start := _IMPEDANCE_COMMENT.fullmatch(text):
            found.append((number, start[1].partition("!")[0].split()))
            continued = True
        elif continued:
            before, _, comment = text.partition("!")
            if continued := not before.strip() and _all_numbers(comment):
                found[-1][1].extend(comment.split())
    blocks = [Line(number, " ".join(words)) for number, words in found if words]
    in_earnest = len(blocks) >= frequencies > 1 or any(_all_numbers(b.text) for b in blocks)
    return blocks if in_earnest else []


def _all_numbers(text: str) -> bool:
    return bool(text.split()) and all(map(NUMBER.fullmatch, text.split()))


def _diagonal(block: Line, count: int) -> Array | None:
    """One impedance for each port, from a list of them or from a whole matrix."""
    values = numbers([block])[0] if _all_numbers(block.text) else np.zeros(0)
    if len(values) not in (2 * count, 2 * count**2) or not np.isfinite(values).all():
        return None
    return np.asarray(values.view(complex)[:: 1 if len(values) == 2 * count else count + 1])
