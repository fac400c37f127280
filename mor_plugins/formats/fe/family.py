"""Exports with one file for each matrix: given one, finding the others."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

import mor_core as mor
from mor_core.kit import record_input
from mor_plugins.formats.fe.assembly import ROLES, Exported, structure_from
from mor_plugins.formats.text import as_bytes

MAX_EXPORT_BYTES = 4e9
HEAD_BYTES = 4096
_WORDS = {"K": "stiffness|stiff|stif|sti", "M": "mass|mas", "D": "damping|damp|dmpv|dmp"}
_LETTERS = {"K": "k", "M": "m", "D": "[cd]"}


class Export(mor.FileFormat):
    """The options of all finite-element formats."""

    max_bytes: ClassVar[float] = MAX_EXPORT_BYTES
    stiffness: str | None = mor.option(None, "Its file or name, if that is not found by itself.")
    mass: str | None = mor.option(None, "Likewise.")
    damping_matrix: str | None = mor.option(None, "Likewise.")
    dofs_per_node: int | None = mor.option(
        None, "Label rows that have no labels 1.1, 1.2 and so on, so many to a node.", minimum=1
    )
    digits: int | None = mor.option(
        None, "The digits of K that can be trusted. By default, those in the file.", minimum=3
    )

    @property
    def named(self) -> dict[str, str]:
        given = self.stiffness, self.mass, self.damping_matrix
        return {role: name for role, name in zip(ROLES, given) if name}

    def assembled(self, parts: dict[str, Exported]) -> mor.SecondOrder:
        if (count := self.dofs_per_node) and not parts["K"].labels:
            rows = range(parts["K"].matrix.shape[0])
            parts["K"] = parts["K"]._replace(
                labels=[f"{k // count + 1}.{k % count + 1}" for k in rows]
            )
        return structure_from(parts, self.digits and min(self.digits, 17))

    def family(self, path: Path) -> dict[str, Path]:
        """The files by their roles: those that the options name, and those named like `path`."""
        named = {role: _located(name, path) for role, name in self.named.items()}
        found = siblings(path)
        if path not in found.values() and path not in named.values():
            found["K" if "K" not in named else "M"] = path
        found = {role: file for role, file in found.items() if file not in named.values()} | named
        if "K" not in found:
            raise mor.InputError(
                "No stiffness matrix lies beside it under a like name. Give that file, or name it "
                "with the option stiffness."
            )
        return found


def siblings(path: Path) -> dict[str, Path]:
    """Files whose names differ only in a word such as STIF or mass, or else in a K, M, C or D."""
    files = sorted(file for file in path.parent.iterdir() if file.is_file())
    for patterns in _WORDS, _LETTERS:
        others = [(file, dict(_readings(file, patterns))) for file in files]
        for rest, _ in _readings(path, patterns):
            found = {roles[rest]: file for file, roles in others if rest in roles}
            if "K" in found and (len(found) > 1 or patterns is _WORDS):
                return found | {
                    role: path for role, file in found.items() if file.name == path.name
                }
    return {role: path for _, role in list(_readings(path, _WORDS))[:1]}


def _readings(file: Path, patterns: dict[str, str]) -> Iterator[tuple[tuple[str, str], str]]:
    """What is left of the name around each word, the last first, with the word's role."""
    name = file.name.lower()
    found = [(m, role) for role, pattern in patterns.items() for m in re.finditer(pattern, name)]
    for match, role in sorted(found, key=lambda item: -item[0].start()):
        yield (name[: match.start()], name[match.end() :]), role


def _located(name: str, given: Path) -> Path:
    for file in Path(name), given.with_name(Path(name).name):
        if file.is_file():
            return file
    raise mor.InputError(f"There is no file {name}, here or beside it. Check the name.")


def contents(file: Path) -> bytes:
    record_input(file)
    if file.stat().st_size > MAX_EXPORT_BYTES:
        raise mor.InputError(f"{file.name} is past the limit of {MAX_EXPORT_BYTES / 1e9:g} GB.")
    return as_bytes(file.read_bytes())


def head(path: Path) -> bytes:
    """The start of a file, to tell its format by. Empty if there is none."""
    try:
        if not path.is_file():  # Reading a pipe would wait.
            return b""
        with path.open("rb") as stream:
            return as_bytes(stream.read(HEAD_BYTES))
    except OSError:
        return b""
