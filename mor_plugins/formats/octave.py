"""Octave's text format, which its `save` writes by default under any name."""

import re
from pathlib import Path

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES
from mor_plugins.formats.objects import read_workspace
from mor_plugins.formats.octave_text import parse_variables
from mor_plugins.formats.table import Table
from mor_plugins.formats.text import as_bytes
from mor_plugins.formats.unused import names_a_model

_HEAD_BYTES = 4096
_START = re.compile(rb"(?:[ \t]*+(?:[#%].*+)?\n)*?[#%][ \t]*name:.*\n[#%][ \t]*type:")
_HEADER = re.compile(rb"^[#%][ \t]*name:[ \t]*(\S+)\s+[#%][ \t]*type:[ \t]*(?:global )?(.*)", re.M)
_ARRAY_OR_CONTAINER = re.compile(rb"matrix|struct|class|cell")


class Octave(mor.FileFormat):
    """The same variables as a .mat file, as text. It is known by its content, under any name."""

    name = "octave"
    suffixes = (".oct", ".octave")
    max_bytes = MAX_TEXT_BYTES
    variable: str | None = mor.option(
        None, "The object or structure to read, if there are several."
    )
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if super().recognises(path):
            return True
        return is_octave_text(path) and not (Table.recognises(path) and _is_table(path))

    def read(self, path: Path) -> mor.System:
        return read_octave(path, self.variable, self.suffix)


def is_octave_text(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:  # Whichever format takes the name reports it.
        return False
    head = as_bytes(head)
    return head.startswith(b"# Created by Octave") or bool(_START.match(head))


def _is_table(path: Path) -> bool:
    """Whether it is one matrix that is no model: Octave's way to save columns of samples."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        return False
    headers = _HEADER.findall(as_bytes(path.read_bytes()))
    arrays = sum(bool(_ARRAY_OR_CONTAINER.search(kind)) for _, kind in headers)
    return arrays <= 1 and not names_a_model(name.decode(errors="replace") for name, _ in headers)


def read_octave(path: Path, variable: str | None, suffix: str | None) -> mor.System:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise mor.InputError(
            f"It is text, past the limit of {MAX_TEXT_BYTES / 1e9:g} GB. Save it with save -v7."
        )
    return read_workspace(parse_variables(as_bytes(path.read_bytes())), variable, suffix)
