"""Parametric systems in files."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mor_core as mor
from mor_core.kit import (
    Chebyshev,
    Coefficients,
    DominantPart,
    Monomials,
    RationalBasis,
    RationalModel,
    Terms,
    finite_array,
    parse,
)
from mor_plugins.formats.cells import split_cells
from mor_plugins.formats.sizes import check_matrices

_TOUCHSTONE_NAME = re.compile(r'\.([sgyzh]\d+p|ts)"?\s*($|[,;\t])', re.I)
_AFFINE_NAMES = r"[A-E]\d+|terms_(exponents|chebyshev)"
_SAMPLES_NAMES = r"points|W|H"
_RATIONAL_NAMES = (
    r"(terms|dominant)_(exponents|chebyshev)|basis_[AB]|(split_)?numerator|denominator"
    r"|frequencies|dominant"
)


def parametric_to_variables(system: mor.ParametricSystem) -> dict[str, Any]:
    """`parametric_form` is JSON text with all that is not an array."""
    header: dict[str, Any] = {"parameters": system.parameters}
    variables: dict[str, Any] = {}
    if isinstance(system, mor.AffineSystem):
        header["form"], variables = "affine", terms_to_variables(system.terms, "terms")
        for name, parts in system.matrices.items():
            variables |= {f"{name}{k}" if len(parts) > 1 else name: M for k, M in enumerate(parts)}
    elif isinstance(system, RationalModel):
        c = system.coefficients
        header |= {"form": "rational", "scale": system.frame.scale, "transposed": system.transposed}
        header |= {"passivity": system.passivity, "channels": system.channels}
        variables = terms_to_variables(c.terms, "terms")
        variables |= {"basis_A": c.basis.A, "basis_B": c.basis.B}
        # Under its own name, a release that cannot split refuses the file instead of misreading it.
        variables["split_numerator" if c.split else "numerator"] = c.numerator
        variables["denominator"] = c.denominator
        header |= {"split": c.split} if c.split else {}
        if c.frequencies is not None:
            variables["frequencies"] = c.frequencies
        if system.dominant:
            variables |= terms_to_variables(system.dominant.terms, "dominant")
            variables["dominant"] = system.dominant.coefficients
    elif isinstance(system, mor.ParametricSamples):
        header["form"], responses = "samples", system.responses
        counts = [len(r.frequencies) for r in responses]
        variables["points"] = np.repeat(system.points, counts, axis=0)
        variables["W"] = np.concatenate([r.frequencies for r in responses])
        variables["H"] = np.moveaxis(np.concatenate([r.values for r in responses]), 0, 2)
    else:
        raise mor.NotApplicableError(f"{system!r} is code, not data. Reduce it, and save that.")
    return variables | {"parametric_form": json.dumps(header)}


def parametric_from_variables(
    variables: Mapping[str, Any], dt: float | None, ports: mor.Ports | None
) -> mor.ParametricSystem:
    header = json.loads(str(np.ravel(variables.get("parametric_form", '{"form": "plain"}'))[0]))
    form, parameters = header["form"], header.get("parameters")
    if form in ("plain", "affine"):
        check_matrices({n: M for n, M in variables.items() if re.fullmatch(r"[A-E]\d*", n)})
        matrices = {name: M for name in "ABCDE" if (M := _numbered(variables, name)) is not None}
        if not isinstance(matrices["A"], list):
            matrices["A"] = [matrices["A"]]
        terms = terms_from_variables(variables, "terms") if form == "affine" else None
        names = parameters or {f"p{k}": None for k in range(1, len(matrices["A"]))}
        return mor.AffineSystem(**matrices, parameters=names, terms=terms, dt=dt, ports=ports)
    if form == "samples":
        columns = dict(zip(parameters, np.transpose(variables["points"])))
        frequencies, values = np.ravel(variables["W"]), np.moveaxis(variables["H"], 2, 0)
        return mor.ParametricSamples.from_rows(columns, frequencies, values, dt, ports)
    split = header.get("split")
    keys = "basis_A", "basis_B", "split_numerator" if split else "numerator", "denominator"
    A, B, N, D = (finite_array(key, variables[key]) for key in keys)
    w = np.ravel(variables["frequencies"]) if "frequencies" in variables else None
    B = B if len(A) else np.zeros((0, 1 if w is not None else D.shape[1]))
    basis = RationalBasis(A, B, np.linalg.eigvals(A))
    coefficients = Coefficients(basis, terms_from_variables(variables, "terms"), N, D, w, split)
    dominant = None
    if "dominant" in variables:
        expansion = terms_from_variables(variables, "dominant")
        assert isinstance(expansion, Chebyshev)
        dominant = DominantPart(expansion, finite_array("dominant", variables["dominant"]))
    model = RationalModel(
        parameters,
        coefficients,
        mor.Frame(dt, float(header["scale"])),
        transposed=bool(header["transposed"]),
        dominant=dominant,
        passivity=header["passivity"],
        ports=None if header["channels"] else ports,
    )
    return model.with_channels(header["channels"], ports) if header["channels"] else model


def parametric_names(variables: Mapping[str, Any], system: mor.ParametricSystem) -> set[str]:
    """The variables that `parametric_from_variables` made the system from."""
    used = {"parametric_form"}
    if isinstance(system, mor.AffineSystem):
        pattern = _AFFINE_NAMES
        used |= {letter for letter in "ABCDE" if f"{letter}0" not in variables}
    else:
        pattern = _SAMPLES_NAMES if isinstance(system, mor.ParametricSamples) else _RATIONAL_NAMES
    return used | {name for name in variables if re.fullmatch(pattern, name)}


def _numbered(variables: Mapping[str, Any], name: str) -> Any:
    parts: list[Any] = []
    while f"{name}{len(parts)}" in variables:
        parts.append(variables[f"{name}{len(parts)}"])
    numbered = (key for key in variables if re.fullmatch(rf"{name}\d+", key))
    if gap := [key for key in numbered if int(key[1:]) >= len(parts)]:
        raise mor.InputError(
            f"It has {gap[0]} but no {name}{len(parts)}. Number the matrices from 0 on."
        )
    return parts or variables.get(name)


def _rows_of(lines: list[str]) -> list[str]:
    return [line for line in lines if re.match(r"(?!\s*[#!%]).*?[^\s,;]", line)]


def is_sweep(lines: list[str]) -> bool:
    """Whether most rows name a Touchstone file. A preamble that mentions some is no sweep."""
    rows = _rows_of(lines[:200])
    return 2 * sum(bool(_TOUCHSTONE_NAME.search(row)) for row in rows) > len(rows)


def read_sweep(path: Path, lines: list[str], params: Sequence[str]) -> mor.ParametricSamples:
    """A table with one Touchstone file a row, named relative to the table, and its parameters."""
    used = _rows_of(lines)
    delimiter = max("\t;,", key=used[0].count)
    names, *rows = ([cell.strip() for cell in split_cells(line, delimiter)] for line in used)
    first = rows[0] if rows else ()
    column = next((k for k, cell in enumerate(first) if _TOUCHSTONE_NAME.search(cell)), None)
    wanted = list(params) or [name for k, name in enumerate(names) if k != column]
    ragged = any(len(row) != len(names) for row in rows)
    if column is None or ragged or not set(wanted) <= set(names):
        raise mor.InputError(
            f"Its columns are {names}, and a sweep needs a header, one column of file names "
            f"and one for each of {wanted}, in every row."
        )
    points = [
        [parse(f"{name} of {row[column]}", row[names.index(name)], float) for name in wanted]
        for row in rows
    ]
    responses = [mor.load(path.parent / row[column], "touchstone") for row in rows]
    return mor.ParametricSamples(
        wanted, points, [r for r in responses if isinstance(r, mor.Samples)]
    )


def terms_to_variables(terms: Terms, prefix: str) -> dict[str, Any]:
    if isinstance(terms, Monomials):
        return {f"{prefix}_exponents": terms.exponents}
    return {f"{prefix}_chebyshev": np.column_stack([terms.box, terms.degrees, terms.logarithmic])}


def terms_from_variables(variables: Mapping[str, Any], prefix: str) -> Terms:
    if f"{prefix}_exponents" in variables:
        return Monomials(finite_array("The exponents", variables[f"{prefix}_exponents"]))
    table = finite_array("The Chebyshev table", variables[f"{prefix}_chebyshev"])
    degrees, logarithmic = table[:, 2].astype(int).tolist(), (table[:, 3] != 0).tolist()
    return Chebyshev(table[:, :2], tuple(degrees), tuple(logarithmic))
