"""Sets of Matrix Market files."""

import re
from collections.abc import Iterable
from pathlib import Path

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES, Matrix, record_input
from mor_plugins.formats.matrix_market_text import parse_matrix
from mor_plugins.formats.notices import interpreted
from mor_plugins.formats.siblings import sibling_spares
from mor_plugins.formats.unused import Spare, report_unused
from mor_plugins.formats.variables import read_model

_MEMBER = re.compile(r"(?P<stem>.*?)(?:\.(?P<plain>[A-EMK])|(?:^|[._-])(?P<named>[A-EMK])\.mtx)")
_ENOUGH = ({"A", "B"}, {"K", "B"}, {"K", "M"})
_OTHER_SET = "To read another set, give one of its files."


class MatrixMarket(mor.FileFormat):
    """name.A, name.B and so on, or A.mtx, B.mtx in a folder. Give the folder, stem or a file."""

    name = "matrix-market"
    suffixes = (".mtx",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        stem = path.with_name(path.name + ".A").exists() if path.name else False
        return path.is_dir() or stem or is_member(path) or path.suffix == ".mtx"

    def read(self, path: Path) -> mor.System:
        sets: dict[str, dict[str, Path]] = {}
        folder = path if path.is_dir() else path.parent
        listing = sorted(file for file in folder.iterdir() if file.is_file())
        # Of two files for one matrix the later counts, which is the one named like the given.
        for file in sorted(listing, key=lambda f: (f.suffix == ".mtx") == (path.suffix == ".mtx")):
            if found := _MEMBER.fullmatch(file.name):
                sets.setdefault(found["stem"], {})[found["plain"] or found["named"]] = file
        whole = {s: files for s, files in sets.items() if any(x <= set(files) for x in _ENOUGH)}
        if not path.is_dir():
            stem = found["stem"] if (found := _MEMBER.fullmatch(path.name)) else path.name
            sets = {stem: sets[stem]} if stem in sets else {}
        if len(sets) != 1:
            raise mor.InputError(
                f"It has {len(sets)} sets of matrices{': ' * bool(sets)}{', '.join(sets)}. "
                "Name the files name.A, name.B, ... or A.mtx, B.mtx, ..., and give one of them."
            )
        ((stem, files),) = sets.items()
        whole.pop(stem, None)
        loose = (f for f in listing if f not in files.values() and not _of_any(f, whole, stem))
        beside = list(sibling_spares(loose, stem))
        beside += [
            Spare(min(members.values()).name, "", remedy=_OTHER_SET)
            for variant, members in whole.items()
            if variant.startswith(stem)
        ]
        matrices = {name: _matrix(file) for name, file in files.items()}
        reading = read_model(matrices, beside=beside)
        if "B" not in files:
            interpreted(f"Read the files {', '.join(file.name for file in files.values())}.")
        unused = [
            Spare(files[name].name, name, M.shape)
            for name, M in matrices.items()
            if name not in reading.used
        ]
        letter = "B" if "B" in files else "K"
        head, _, tail = files[letter].name.rpartition(letter)
        report_unused([*unused, *beside], reading.system, lambda name: head + name + tail, "file")
        return reading.system


def is_member(file: Path) -> bool:
    """Whether it is named as one of a set."""
    return bool(_MEMBER.fullmatch(file.name))


def _of_any(file: Path, stems: Iterable[str], own: str) -> bool:
    """Whether the file goes with one of the other sets in its folder, rather than with `own`."""

    def starts(stem: str) -> bool:
        return file.name.startswith(tuple(stem + mark for mark in "._-")) or not stem

    return any(starts(stem) and not (starts(own) and len(own) > len(stem)) for stem in stems)


def _matrix(file: Path) -> Matrix:
    record_input(file)
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise mor.InputError(
            f"{file.name} is past the limit of {MAX_TEXT_BYTES / 1e9:g} GB. Use .npz."
        )
    return parse_matrix(file.read_bytes(), file.name)
