"""Abaqus and CalculiX, which write one entry on each line."""

import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mor_core as mor
from mor_core.kit import Array
from mor_plugins.formats.fe.assembly import Exported, from_entries, labelled
from mor_plugins.formats.fe.family import Export, contents, head
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.text import Line, numbers

LARGEST_INDEX, LARGEST_DIRECTION = 2**31, 1000
_PLAIN = bytes.maketrans(b",dD", b" eE")
_ENTRY = re.compile(rb"(\*.*\n|\s)*-?\d+[ \t,]+-?\d+[ \t,]+[-+.\d]")


class Abaqus(Export):
    """Abaqus's *MATRIX OUTPUT: job_STIF1.mtx with job_MASS1.mtx, and maybe job_DMPV1.mtx."""

    name = "abaqus"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return path.suffix.lower() == ".mtx" and bool(_ENTRY.match(head(path)))

    def read(self, path: Path) -> mor.System:
        files = self.family(path)
        tables = {role: _table(file, (5, 3)) for role, file in files.items()}
        if len({table.shape[1] for table in tables.values()}) > 1:
            raise mor.InputError("Only some of its files have labels. Export all in one format.")
        hysteretic = files["K"].with_name(re.sub("STIF", "DMPS", files["K"].name))
        if hysteretic != files["K"] and hysteretic.exists():
            interpreted(f"{hysteretic.name} is not used: structural damping has no form in time.")
        size = int(max(table[:, :2].max() for table in tables.values()))
        return self.assembled({role: _matrix(files[role], x, size) for role, x in tables.items()})


class Calculix(Export):
    """CalculiX's SOLVER=MATRIXSTORAGE: job.sti and job.mas, with the labels in job.dof."""

    name = "calculix"
    suffixes = (".sti", ".mas", ".dof")

    def read(self, path: Path) -> mor.System:
        upper = path.suffix.isupper()
        stiffness, names = (path.with_suffix(x.upper() if upper else x) for x in (".sti", ".dof"))
        files = self.family(stiffness if path == names and stiffness.exists() else path)
        labels = _labels(names) if names.exists() else None
        tables = {role: _table(file, (3,)) for role, file in files.items()}
        parts = {role: _matrix(files[role], x, int(x[:, :2].max())) for role, x in tables.items()}
        if labels is None:
            interpreted(f"There is no {names.name}, so the rows have no labels.")
        return self.assembled({role: x._replace(labels=labels) for role, x in parts.items()})


def _matrix(file: Path, table: Array, size: int) -> Exported:
    if table.shape[1] == 5:
        return labelled(file.name, table[:, :2], table[:, 2:4], table[:, 4])
    rows, columns = table[:, :2].T.astype(np.int64) - 1
    return Exported(from_entries(file.name, rows, columns, table[:, 2], size), file.name)


def _lines(data: bytes, name: str) -> Iterator[Line]:
    for number, raw in enumerate(io.BytesIO(data), 1):
        if text := raw.partition(b"*")[0].decode("latin-1").strip():
            yield Line(number, text, name)


def _table(file: Path, widths: tuple[int, ...]) -> Array:
    data = contents(file).translate(_PLAIN)
    if (first := next(_lines(data, file.name), None)) is None:
        raise mor.InputError(f"{file.name} holds no entries. Export it again.")
    width = len(first.text.split()) if len(first.text.split()) in widths else widths[0]

    def require(holds: Array, fault: str) -> None:
        if not holds.all():
            line = next(itertools.islice(_lines(data, file.name), int(np.argmin(holds)), None))
            raise line.error(f"{fault}. The file is damaged or cut short; export it again.")

    try:
        table = np.loadtxt(io.BytesIO(data), comments="*", ndmin=2, encoding="latin-1")
    except ValueError:
        table = np.zeros((0, 0))
    if table.shape[1] != width:
        values, counts = numbers(_lines(data, file.name))
        require(np.equal(counts, width), f"does not hold the {width} numbers of an entry")
        table = values.reshape(-1, width)
    places = table[:, :-1]
    least = np.array([-LARGEST_INDEX, 0] * 2 if width == 5 else [1, 1])
    most = np.array([LARGEST_INDEX, LARGEST_DIRECTION] * 2 if width == 5 else [LARGEST_INDEX] * 2)
    valid = (places == np.floor(places)) & (places >= least) & (places < most)
    require(valid.all(axis=1), "has an index that is no row, node or direction")
    require(np.isfinite(table[:, -1]), "holds a value that is not finite")
    return table


def _labels(file: Path) -> list[str]:
    labels: dict[str, None] = {}
    for line in _lines(contents(file), file.name):
        if not re.fullmatch(r"[0-9]{1,10}\.[0-9]{1,2}", line.text) or line.text in labels:
            raise line.error("is no new label like 16.1, for node 16 and direction 1. Correct it.")
        labels[line.text] = None
    return list(labels)
