"""A structure as DMIG cards in large fields."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import DIRECTIONS, Matrix

PORT_MATRICES = {"MORB": "B", "MORC": "C", "MORCV": "Cv", "MORCA": "Ca"}
"""Each has a column for every input or output."""
NAME_COMMENT = "$ morkit {}: {}"
WIDTH, MOST_DIGITS, LARGEST_POINT = 16, 15, 99_999_999
_Point = tuple[int, int]


def dmig_lines(structure: mor.SecondOrder, first_point: int | None) -> Iterator[str]:
    """Rows that are labelled NODE.DOF keep their place, and the others become scalar points."""
    points = _points(structure, first_point)
    yield "$ MAAX x'' + BAAX x' + KAAX x = MORB u,  y = MORC' x + MORCV' x' + MORCA' x''"
    for kind, names in ("input", structure.input_names), ("output", structure.output_names):
        yield from (NAME_COMMENT.format(kind, " ".join(x.split())) for x in names or ())
    yield from (f"SPOINT  {node:8}" for node, direction in points if not direction)
    for name, matrix in ("KAAX", structure.K), ("MAAX", structure.M), ("BAAX", structure.D):
        if (matrix - matrix.T).count_nonzero():
            yield from _matrix(name, 1, matrix, points, points)
        elif matrix.count_nonzero():
            yield from _matrix(name, 6, scipy.sparse.triu(matrix), points, points)
    for name, letter in PORT_MATRICES.items():
        ports = structure.B if letter == "B" else getattr(structure, letter).T
        if ports.any() or (ports.size and letter in "BC"):
            yield from _matrix(name, 9, ports, points, [(k + 1, 0) for k in range(ports.shape[1])])


def _points(structure: mor.SecondOrder, first: int | None) -> list[_Point]:
    numbers = {word: k for k, word in enumerate(DIRECTIONS, 1)} | {str(k): k for k in range(7)}
    own: list[_Point | None] = []
    for name in structure.dof_names or [""] * len(structure.B):
        node, _, direction = name.partition(".")
        known = re.fullmatch("[1-9][0-9]{0,7}", node) and direction in numbers
        own.append((int(node), numbers[direction]) if known else None)
    nodes, count = {point[0] for point in own if point}, own.count(None)
    first = first or max(nodes, default=0) + 1
    if first + count > LARGEST_POINT or any(first <= node < first + count for node in nodes):
        raise mor.InputError(
            f"The scalar points from {first} on are taken, or too high. Set the option first_point."
        )
    scalars = iter(range(first, first + count))
    return [point or (next(scalars), 0) for point in own]


def _matrix(
    name: str, form: int, values: Matrix, rows: list[_Point], columns: list[_Point]
) -> Iterator[str]:
    """Zeros on the diagonal are written, so that no row or column goes missing."""
    matrix = scipy.sparse.csc_array(values)
    yield f"DMIG    {name:8}{0:8}{form:8}{2:8}{0:8}{'':16}{len(columns):8}"
    for j, (node, direction) in enumerate(columns):
        span = slice(*matrix.indptr[j : j + 2])
        entries = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist()))
        entries.setdefault(min(j, len(rows) - 1), 0.0)
        yield f"DMIG*   {name:16}{node:16}{direction:16}"
        for i, value in sorted(entries.items()):
            yield f"*       {rows[i][0]:16}{rows[i][1]:16}{_number(value):>16}"


def _number(value: float) -> str:
    """With as many digits as the field holds: 11 or 12 as a rule."""
    texts = (
        np.format_float_scientific(value, digits, unique=False, exp_digits=1).replace("e", "D")
        for digits in range(MOST_DIGITS, 0, -1)
    )
    return next(text for text in texts if len(text) <= WIDTH)
