"""Sets of Matrix Market files."""

from __future__ import annotations

import re
from pathlib import Path
from typing import ClassVar

import scipy.io

from mor_core.errors import InputError
from mor_core.io.format import FileFormat, check_declared
from mor_core.io.variables import from_variables
from mor_core.systems import System

_MEMBER = re.compile(r"(?P<stem>.*?)(?:\.(?P<plain>[A-EMK])|(?:^|[._-])(?P<named>[A-EMK])\.mtx)")


class MatrixMarket(FileFormat):
    """name.A, name.B and so on, or A.mtx, B.mtx in a folder. Name the folder, the stem or any one."""

    name: ClassVar[str] = "matrix-market"
    suffixes: ClassVar[tuple[str, ...]] = (".mtx",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        stem = path.with_name(path.name + ".A").exists() if path.name else False
        return path.is_dir() or stem or bool(_MEMBER.fullmatch(path.name)) or path.suffix == ".mtx"

    def read(self, path: Path) -> System:
        sets: dict[str, dict[str, Path]] = {}
        for file in sorted((path if path.is_dir() else path.parent).iterdir()):
            if file.is_file() and (found := _MEMBER.fullmatch(file.name)):
                sets.setdefault(found["stem"], {})[found["plain"] or found["named"]] = file
        if not path.is_dir():
            stem = found["stem"] if (found := _MEMBER.fullmatch(path.name)) else path.name
            sets = {stem: sets[stem]} if stem in sets else {}
        if len(sets) != 1:
            raise InputError(
                f"It has {len(sets)} sets of matrices{': ' * bool(sets)}{', '.join(sets)}. Name the "
                "files name.A, name.B, ... or A.mtx, B.mtx, ..., and give one of them."
            )
        (files,) = sets.values()
        for file in files.values():
            rows, columns, entries, layout, *_ = scipy.io.mminfo(file)
            check_declared(file.name, (rows, columns), entries if layout == "coordinate" else None)
            if entries > file.stat().st_size:
                raise InputError(
                    f"{file.name} is cut short of its {entries} entries. Copy it again."
                )
        return from_variables({name: scipy.io.mmread(file) for name, file in files.items()})
