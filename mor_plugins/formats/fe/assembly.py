"""From exported matrices to a structure: labels joined, and fixed and null rows removed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

import mor_core as mor
from mor_core.kit import EPS, Array, Matrix, check_backed, check_declared
from mor_plugins.formats.notices import interpreted

ROLES = {"K": "stiffness", "M": "mass", "D": "damping"}
FIXED = 1e35
"""Abaqus puts 1e36 on the diagonal of a degree of freedom that is held."""
FEWEST_DIGITS, MOST_DIGITS, LOOKED_AT = 6, 16, 3000
"""Entries with fewer digits are taken as exact. So many of them are looked at."""
ASSEMBLY = 4 * EPS
"""The least relative rounding of an entry that a program has summed."""
ASYMMETRY = 8.0
"""So many roundings between an entry and its mirror image are no asymmetry."""


class Exported(NamedTuple):
    matrix: Matrix
    source: str
    """The file, or the matrix's name in it."""
    labels: Sequence[str] | None = None


def from_entries(name: str, rows: Array, columns: Array, values: Array, size: int) -> Matrix:
    """A square matrix from places counted from 0. One that lists no mirror image is symmetric."""
    check_declared(name, (size, size), len(values))
    check_backed(f"{name}, with {size:,} rows,", size, len(values))
    listed = scipy.sparse.csr_array((np.ones(len(values)), (rows, columns)), shape=(size, size))
    if repeats := len(values) - listed.nnz:
        interpreted(f"{name} lists {repeats} place(s) again. Their values are added up.")
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))
    if listed.multiply(listed.T).nnz > np.count_nonzero(listed.diagonal()):
        return matrix
    return _mirrored(matrix)


def _mirrored(X: Matrix) -> Matrix:
    return scipy.sparse.csr_array(X + (X - scipy.sparse.diags_array(X.diagonal())).T)


def is_one_triangle(X: Matrix) -> bool:
    """Whether it has entries on just one side of its diagonal."""
    rows, columns = X.nonzero()
    return bool(np.any(rows < columns) != np.any(rows > columns))


def labelled(name: str, rows: Array, columns: Array, values: Array) -> Exported:
    """From entries whose rows and columns are pairs (node, direction). They are sorted by those."""
    pairs = np.vstack([rows, columns]).astype(np.int64)
    base = int(pairs[:, 1].max(initial=0)) + 1
    keys, places = np.unique(pairs[:, 0] * base + pairs[:, 1], return_inverse=True)
    labels = [f"{key // base}.{key % base}" for key in keys.tolist()]
    rows, columns = np.split(places, 2)
    return Exported(from_entries(name, rows, columns, values, len(keys)), name, labels)


def structure_from(parts: Mapping[str, Exported], digits: int | None = None) -> mor.SecondOrder:
    """Of "K", and of "M" and "D" if they are there. It has no ports yet."""
    matrices, labels = _aligned(parts)
    if is_one_triangle(matrices["K"]):
        interpreted(f"{parts['K'].source} holds one triangle, so such matrices were mirrored.")
        matrices = {role: _mirrored(X) if is_one_triangle(X) else X for role, X in matrices.items()}
    precision = max(5 * 10.0**-digits if digits else printed_precision(matrices["K"]), ASSEMBLY)
    weights = sum(
        np.ravel(abs(X).sum(axis=0)) + np.ravel(abs(X).sum(axis=1)) for X in matrices.values()
    )
    fixed, null = matrices["K"].diagonal() >= FIXED, np.equal(weights, 0)
    for marked, what in (fixed, "are fixed"), (null, "have no entries at all"):
        if marked.any():
            interpreted(
                f"{np.count_nonzero(marked)} degree(s) of freedom {what}, and were removed."
            )
    if not len(kept := np.flatnonzero(~(fixed | null))):
        raise mor.InputError("No degree of freedom is left. Export a model that can move.")
    K, M, D = (_symmetrised(matrices[role][kept][:, kept], precision) for role in ROLES)
    if np.any(broken := (K.diagonal() == 0) & (np.ravel(abs(K).sum(axis=1)) > 0)):
        row = int(kept[np.argmax(broken)])
        raise mor.InputError(
            f"{parts['K'].source} couples {labels[row] if labels else f'row {row + 1}'} to others, "
            "but gives it no stiffness of its own. The file is cut short, or has Lagrange "
            "multipliers; export it again, with the constraints eliminated."
        )
    _tell(parts, bool(D.count_nonzero()))
    names = [labels[k] for k in kept.tolist()] if labels else None
    return mor.SecondOrder(M, D, K, None, None, dof_names=names, precision=precision)


def printed_precision(K: Matrix) -> float:
    """Half a unit in the last digit that the entries are seen to have."""
    values = K.data[(K.data != 0) & (np.abs(K.data) < FIXED)]
    values = values[:: len(values) // LOOKED_AT + 1]
    for digits in range(1, MOST_DIGITS):
        if all(float(f"{value:.{digits - 1}e}") == value for value in values.tolist()):
            return (
                5 * 10.0**-digits if digits >= FEWEST_DIGITS and len(set(values)) > digits else EPS
            )
    single = np.all(values.clip(-FIXED, FIXED).astype(np.float32) == values)
    return float(np.finfo(np.float32).eps) if single else EPS


def _aligned(parts: Mapping[str, Exported]) -> tuple[dict[str, Matrix], Sequence[str] | None]:
    """On the rows of K, or on all labels if another matrix has more."""
    labels, size = parts["K"].labels, parts["K"].matrix.shape[0]
    every = {label for part in parts.values() for label in part.labels or ()}
    if labels and len(every) > len(labels):
        interpreted(
            f"{len(every) - len(labels)} degree(s) of freedom of the other matrices are not in K, "
            "so they have no stiffness."
        )
        labels = sorted(every, key=lambda label: (int(label.partition(".")[0]), label))
    place = {label: k for k, label in enumerate(labels or ())}
    size, matrices = len(place) or size, {}
    for role, part in parts.items():
        entries = scipy.sparse.coo_array(part.matrix)
        if np.iscomplexobj(entries.data) and entries.data.imag.any():
            raise mor.InputError(f"{part.source} is complex. Export the real {ROLES[role]} matrix.")
        expected = len(part.labels) if labels and part.labels else size
        if entries.shape != (expected, expected):
            raise mor.InputError(
                f"{part.source} has shape {entries.shape}, but there are {expected} degrees of "
                "freedom. The files are cut short or from different models; export them together."
            )
        rows = (
            np.array([place[x] for x in part.labels]) if labels and part.labels else np.arange(size)
        )
        coordinates = rows[entries.row], rows[entries.col]
        matrices[role] = scipy.sparse.csr_array((entries.data.real, coordinates), (size, size))
        matrices[role].eliminate_zeros()
    return {
        role: matrices.get(role, scipy.sparse.csr_array((size, size))) for role in ROLES
    }, labels


def _symmetrised(X: Matrix, precision: float) -> Matrix:
    gaps, root = (X - X.T).tocoo(), np.sqrt(np.abs(X.diagonal()))
    rounding = np.all(np.abs(gaps.data) <= ASYMMETRY * precision * root[gaps.row] * root[gaps.col])
    return (X + X.T) / 2 if gaps.nnz and rounding else X


def _tell(parts: Mapping[str, Exported], damped: bool) -> None:
    sources = (f"{ROLES[role]} from {parts[role].source}" for role in ROLES if role in parts)
    interpreted(f"Read the {', '.join(sources)}.")
    if "M" not in parts:
        interpreted("No mass matrix was found, so M = 0. Name it with the option mass.")
    elif not damped:
        tell_undamped()


def tell_undamped() -> None:
    mor.notify(
        "The file has no damping matrix D, so the model is undamped. To add damping, give "
        "--damping 2% or --damping rayleigh:ALPHA,BETA.",
        mor.Code.DAMPING_ASSUMED,
    )
