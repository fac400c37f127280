"""ANSYS's HBMAT and *EXPORT, and any other pair of Harwell-Boeing or Matrix Market files."""

import re
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import DIRECTIONS, Matrix, dense
from mor_plugins.formats.fe.assembly import Exported
from mor_plugins.formats.fe.family import Export, contents, head, siblings
from mor_plugins.formats.fe.harwell_boeing import HEADER, parse_harwell_boeing
from mor_plugins.formats.matrix_market import is_member
from mor_plugins.formats.matrix_market_text import parse_matrix
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line

_BANNER = re.compile(rb"\s*%%matrixmarket", re.I)
_ROW = re.compile(r"\s*(\d{1,10})\s+(\d{1,10})\s+(\w{1,8})\s*", re.A)
_DIRECTIONS_BY_COUNT = {2: DIRECTIONS[:2], 3: DIRECTIONS[:3], 6: DIRECTIONS}


class Ansys(Export):
    """Harwell-Boeing or Matrix Market files named like Stiff and Mass, with ANSYS's mapping."""

    name = "ansys"
    mapping: str | None = mor.option(None, "The file of labels, if that is not found by itself.")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.is_dir():
            return not any(map(is_member, path.iterdir())) and bool(_stiffness_files(path))
        if _is_mapping(path):
            return bool(_stiffness_files(path.parent))
        if HEADER.match(start := head(path)):
            return True
        if is_member(path) or not _BANNER.match(start):
            return False
        return path.suffix != ".mtx" or "K" in siblings(path)

    def read(self, path: Path) -> mor.System:
        if path.is_dir() or _is_mapping(path):
            path = _only_model(path)
        parts, used = dict[str, Exported](), list[str]()
        for role, file in self.family(path).items():
            matrix, labels = _matrix(file), None
            if mapping := self._mapping_of(file, alone=role == "K"):
                labels, used = _labels(mapping, matrix.shape[0]), [*used, mapping.name]
            parts[role] = Exported(matrix, file.name, labels)
        if used:
            interpreted(f"Read the labels from {', '.join(used)}.")
        return self.assembled(parts)

    def _mapping_of(self, file: Path, alone: bool) -> Path | None:
        """Its own. For one that sets the labels `alone`, else the nearest by name."""
        if self.mapping:
            given = Path(self.mapping)
            return (given if given.is_file() else file.with_name(given.name)) if alone else None
        mappings = [other for other in sorted(file.parent.iterdir()) if _is_mapping(other)]
        if own := [other for other in mappings if other.stem == file.stem]:
            return own[0]
        vectors = [other for other in mappings if alone and other.suffix.lower() != ".mapping"]
        lengths = [_shared_start(other.name, file.name) for other in vectors]
        return (
            vectors[int(np.argmax(lengths))]
            if lengths.count(max(lengths, default=0)) == 1
            else None
        )


def _shared_start(one: str, other: str) -> int:
    return next((k for k, (a, b) in enumerate(zip(one, other)) if a != b), len(one))


def _is_mapping(file: Path) -> bool:
    if file.suffix.lower() == ".mapping":
        return file.is_file()
    return "mapping" in file.name.lower() and bool(_BANNER.match(head(file)))


def _stiffness_files(folder: Path) -> list[Path]:
    starts = {file: head(file) for file in sorted(folder.iterdir()) if not _is_mapping(file)}
    matrices = [
        file for file, start in starts.items() if HEADER.match(start) or _BANNER.match(start)
    ]
    return [file for file in matrices if siblings(file).get("K") == file]


def _only_model(path: Path) -> Path:
    files = _stiffness_files(path if path.is_dir() else path.parent)
    files = [file for file in files if file.stem == path.stem] or files
    if len({file.stem for file in files}) != 1:
        names = ", ".join(file.name for file in files)
        raise mor.InputError(f"It goes with several models: {names}. Give one of those files.")
    return files[0]


def _matrix(file: Path) -> Matrix:
    data = contents(file)
    return (parse_matrix if _BANNER.match(data) else parse_harwell_boeing)(data, file.name)


def _labels(file: Path, size: int) -> list[str]:
    data = contents(file)
    labels = _by_node(data, file.name, size) if _BANNER.match(data) else _by_row(data, file.name)
    if not len(set(labels)) == len(labels) == size:
        raise mor.InputError(
            f"{file.name} has {len(set(labels))} distinct labels, and the matrix {size} rows. "
            "Export them together, or name the right file with the option mapping."
        )
    return labels


def _by_row(data: bytes, name: str) -> list[str]:
    labels: list[str] = []
    for number, text in enumerate(data.decode("latin-1").split("\n"), 1):
        if text.strip() and (labels or "node" not in text.lower()):
            if not (row := _ROW.fullmatch(text)) or int(row[1]) != len(labels) + 1:
                raise Line(number, text, name).error(
                    f"is not equation {len(labels) + 1} with its node and direction. Correct it."
                )
            labels.append(f"{int(row[2])}.{row[3].upper()}")
    return labels


def _by_node(data: bytes, name: str, size: int) -> list[str]:
    """The nodes in the solver's order. Each must have all its degrees of freedom."""
    nodes = dense(parse_matrix(data, name)).real.ravel().astype(np.int64).tolist()
    directions = _DIRECTIONS_BY_COUNT.get(size // max(len(nodes), 1), ())
    return [f"{node}.{direction}" for node in nodes for direction in directions]
