"""Octave's text format, which its `save` writes by default under any name."""

import re
from pathlib import Path

import mor_core as mor
from mor_core.kit import MAX_TEXT_BYTES
from mor_plugins.formats.octave_text import Skipped, parse_variables
from mor_plugins.formats.table import Table
from mor_plugins.formats.text import as_bytes
from mor_plugins.formats.unused import Spare, names_a_model, spares, state_space_endings
from mor_plugins.formats.variables import from_variables

_HEAD_BYTES = 4096
_START = re.compile(rb"(?:[ \t]*+(?:[#%].*+)?\n)*?[#%][ \t]*name:.*\n[#%][ \t]*type:")
_HEADER = re.compile(rb"^[#%][ \t]*name:[ \t]*(\S+)\s+[#%][ \t]*type:[ \t]*(?:global )?(.*)", re.M)
_ARRAY_OR_CONTAINER = re.compile(rb"matrix|struct|class|cell")
_MODEL_CLASSES = {"ss", "tf", "frd"}
_CONVERT = "save its matrices as plain variables; [A, B, C, D] = ssdata(sys) gives an object's."


class Octave(mor.FileFormat):
    """The same variables as a .mat file, as text. It is known by its content, under any name."""

    name = "octave"
    suffixes = (".oct", ".octave")
    max_bytes = MAX_TEXT_BYTES
    suffix: str | None = mor.option(None, "Read A<suffix>, B<suffix> and so on.")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if super().recognises(path):
            return True
        return is_octave_text(path) and not (Table.recognises(path) and _is_table(path))

    def read(self, path: Path) -> mor.System:
        return read_octave(path, self.suffix)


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


def read_octave(path: Path, suffix: str | None) -> mor.System:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise mor.InputError(
            f"It is text, past the limit of {MAX_TEXT_BYTES / 1e9:g} GB. Save it with save -v7."
        )
    variables = parse_variables(as_bytes(path.read_bytes()))
    skipped = {name: v for name, v in variables.items() if isinstance(v, Skipped)}
    arrays = {name: v for name, v in variables.items() if name not in skipped}
    if skipped and not names_a_model(arrays):
        listed = ", ".join(f"{name} ({v.kind})" for name, v in skipped.items())
        raise mor.InputError(
            f"No model was found among its arrays ({', '.join(arrays) or 'none'}), and these are "
            f"not read from Octave's text format: {listed}. If one is the model, {_CONVERT}"
        )
    return from_variables(arrays, suffix, [s for item in skipped.items() for s in _spares(*item)])


def _has_matrices(value: Skipped) -> bool:
    return "" in state_space_endings(value.fields)


def _spares(name: str, value: Skipped) -> list[Spare]:
    if (value.is_object and value.kind in _MODEL_CLASSES) or _has_matrices(value):
        return [Spare(name, name, remedy=f"To read that model instead, {_CONVERT}")]
    return [Spare(name, name), *spares(value.fields, f"{name}.")]
