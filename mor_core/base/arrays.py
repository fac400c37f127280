"""Array types, and the checks that every matrix passes on its way in."""

import dataclasses
import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from mor_core.base.errors import InputError

T = TypeVar("T")
Array: TypeAlias = NDArray[Any]
"""A NumPy array of any shape and type."""
Matrix: TypeAlias = Any
"""A NumPy array or a SciPy sparse array."""

EPS = float(np.finfo(float).eps)
"""The distance from 1 to the next double."""
TINY = float(np.finfo(float).tiny)
"""The smallest positive normal double, a floor for divisors."""
MAX_ENTRIES = 500_000_000
"""The largest dense array that is accepted: 4 GB of doubles."""


def is_sparse(matrix: object) -> bool:
    """Whether this is a SciPy sparse array or matrix."""
    return bool(scipy.sparse.issparse(matrix))


def dense(matrix: Matrix) -> Array:
    """The matrix as a NumPy array. One that is already is not copied."""
    return np.asarray(matrix.toarray() if is_sparse(matrix) else matrix)


def entry_or_zero(values: Array, index: int) -> float:
    """A falling sequence, such as singular values, goes on with zeros past its end."""
    return float(values[index]) if index < len(values) else 0.0


def is_identity(matrix: Matrix) -> bool:
    """Whether a square matrix is exactly the identity."""
    count = matrix.count_nonzero if is_sparse(matrix) else lambda: np.count_nonzero(matrix)
    return bool(np.all(matrix.diagonal() == 1) and count() == matrix.shape[0])


def read_only(item: T) -> T:
    """The same array, sparse matrix, or collection or dataclass of them, made read-only."""
    if isinstance(item, np.ndarray):
        item.flags.writeable = False
    elif is_sparse(item):
        read_only(tuple(getattr(item, part, None) for part in ("data", "indices", "indptr")))
    elif isinstance(item, tuple | list | dict):
        for part in item.values() if isinstance(item, dict) else item:
            read_only(part)
    elif dataclasses.is_dataclass(item):
        read_only(tuple(getattr(item, field.name, None) for field in dataclasses.fields(item)))
    return item


def finite_array(name: str, value: Any, *, real: bool = True) -> Array:
    """A read-only copy of `value` in double precision, refused unless it is finite."""
    if is_sparse(value) and math.prod(value.shape) > MAX_ENTRIES:
        raise InputError(
            f"{name} has shape {value.shape}, and may have at most {MAX_ENTRIES:,} entries. "
            "Select fewer inputs and outputs."
        )
    try:
        array = dense(value)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not a rectangular array of numbers. Check its rows."
        ) from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {array.dtype} values, not numbers. Pass a numeric array.")
    bad = np.argwhere(np.atleast_1d(~np.isfinite(array)))
    if len(bad):
        raise _not_finite(name, tuple(bad[0]), np.atleast_1d(array)[tuple(bad[0])])
    if real and np.iscomplexobj(array) and array.imag.any():
        raise InputError(
            f"{name} is complex, and only real models are supported. "
            "Write the model in real form, with real and imaginary parts as separate states."
        )
    array = np.array(array.real, dtype=float) if real else np.array(array, dtype=complex)
    array.flags.writeable = False
    return array


def square_matrix(name: str, value: Any) -> Matrix:
    """A read-only copy of a finite real square matrix; a sparse one stays sparse."""
    if is_sparse(value):
        entries = scipy.sparse.coo_array(value)
        for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            raise _not_finite(name, (entries.row[k], entries.col[k]), entries.data[k])
        data = finite_array(name, entries.data)
        matrix = scipy.sparse.csc_array((data, entries.coords), shape=entries.shape)
    else:
        matrix = finite_array(name, value)
        matrix = np.atleast_2d(matrix) if matrix.size else matrix.reshape(0, 0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}, but must be square. Check that it is the right "
            "matrix."
        )
    return read_only(matrix)


def port_matrix(name: str, value: Any, states: int, axis: int) -> Array:
    """B (`axis` 0) or C (`axis` 1), checked against the number of states."""
    matrix = finite_array(name, value)
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if axis == 0 else (1, -1))
    if matrix.ndim != 2 or matrix.shape[axis] != states or matrix.shape[1 - axis] == 0:
        along, across = ("rows", "column") if axis == 0 else ("columns", "row")
        raise InputError(
            f"{name} has shape {matrix.shape}, but a model with {states} states needs {states} "
            f"{along} and at least one {across}. Check whether {name} is transposed."
        )
    return matrix


def _not_finite(name: str, index: tuple[Any, ...], value: Any) -> InputError:
    where = ", ".join(str(int(i)) for i in index)
    return InputError(
        f"{name}[{where}] is {value}, and every entry must be finite. Correct or remove that entry."
    )
