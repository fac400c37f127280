"""Refusing a model whose dense matrices would be out of all proportion to its file."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from mor_core.kit import check_backed

_ALWAYS_DENSE = re.compile(
    r"H|[Ww]|num|den|ABCD|nx|Ts|\w+Delay|reference|parameter_type|morkit_format|parametric_form"
    r"|wave_definition|points|basis_[AB]|numerator|denominator|frequencies|dominant|\w+_(exponents|chebyshev)"
)


def check_variables(variables: Mapping[str, Any]) -> None:
    """Those that are made dense if they come sparse."""
    for name, value in variables.items():
        if issparse(value) and _ALWAYS_DENSE.fullmatch(name):
            check_backed(f"{name}, of shape {value.shape},", math.prod(value.shape), value.nnz)


def check_matrices(matrices: Mapping[str, Any], *, square: str = "AE") -> None:
    """B, C and the feedthrough are dense, and a sparse square matrix has an index for each column.

    A matrix's role is the first letter of its name. `square` lists those that may stay sparse.
    """
    shapes = {name: np.shape(M) for name, M in matrices.items() if np.ndim(M) == 2}
    inputs = max((shape[1] for name, shape in shapes.items() if name[0] == "B"), default=1)
    outputs = max((shape[0] for name, shape in shapes.items() if name[0] == "C"), default=inputs)
    sizes = (
        max(shape) if name[0] in square else math.prod(shape) for name, shape in shapes.items()
    )
    stored = sum(M.nnz if issparse(M) else np.size(M) for M in matrices.values())
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    check_backed(f"A model with {listed}", sum(sizes) + outputs * inputs, stored)


def check_polynomials(*tables: Any) -> None:
    """Their realisation is a dense matrix, with a row for each coefficient of the longest."""
    vectors = [np.ravel(v) for table in tables for v in _polynomials(table)]
    longest, stored = max(map(len, vectors), default=0), sum(map(np.count_nonzero, vectors))
    check_backed(f"A transfer function of degree {longest - 1}", longest**2, int(stored))


def _polynomials(table: Any) -> list[Any]:
    if isinstance(table, list):
        return [entry for row in table for entry in row]
    return list(table) if table.ndim > 1 else [table]
