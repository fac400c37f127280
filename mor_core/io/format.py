"""The interface of file formats, and the limits that all readers keep."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from mor_core.base.arrays import MAX_ENTRIES
from mor_core.base.errors import InputError
from mor_core.base.options import Plugin
from mor_core.systems import System

MAX_BINARY_BYTES = 16e9
"""The largest binary file that is read, and the default of `FileFormat.max_bytes`."""
MAX_TEXT_BYTES = 1e9
"""The largest text file that is read."""
MAX_DIMENSION = 50_000_000
MAX_PORTS = 2000
"""The most ports that a Touchstone file may declare."""
FREE_ENTRIES = 10_000_000
"""Any file may expand to this many entries."""
ENTRIES_PER_STORED = 10_000
"""A larger one may expand to this many for each that it holds."""


class FileFormat(Plugin):
    """A reader, a writer or both. Its typed fields are the options of `load` and `save`.

    A field named `params`, `inputs`, `outputs` or `damping` gets that argument of `load`, which the
    format must then apply itself. One named `frequencies` and left at None gets, in `save`, those
    of the samples that the model was fitted to.
    """

    plugin_hook: ClassVar[str] = "mor_formats"
    suffixes: ClassVar[tuple[str, ...]] = ()
    max_bytes: ClassVar[float] = MAX_BINARY_BYTES
    converts: ClassVar[bool] = False
    """Whether it reads a network as whatever its options `kind` and `reference` say."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Whether the name is of this format; by default, whether it ends in one of `suffixes`."""
        return path.suffix.lower() in cls.suffixes

    def read(self, path: Path) -> System:
        """The system in the file. A format that is only written leaves this to refuse."""
        raise InputError(f"{self.name} files are only written. Load the model from .mat or .npz.")

    def check(self, system: System, path: Path) -> None:
        """Refuse early a system, or a reduction of it, that `write` could not store at `path`."""
        if type(self).write is FileFormat.write:
            raise InputError(f"{self.name} files are only read. Save as .mat or .npz.")

    def write(self, system: System, path: Path) -> None:
        """Write to `path`, a scratch file with the final name, which the core then moves."""
        raise NotImplementedError


def check_declared(name: str, shape: Sequence[int], entries: int | None = None) -> None:
    """Refuse an array by the size that its header declares. `entries` is given if it is sparse."""
    stored = math.prod(int(size) for size in shape) if entries is None else entries
    if stored > MAX_ENTRIES or max(shape, default=0) > MAX_DIMENSION:
        raise InputError(
            f"{name} declares the shape {tuple(map(int, shape))} with {stored:,} entries, past the "
            f"limits of {MAX_DIMENSION:,} rows or columns and {MAX_ENTRIES:,} entries. If the file "
            "is not damaged, store the matrix as sparse, or leave it out."
        )


def is_backed(entries: int, stored: int) -> bool:
    """Whether a file that holds `stored` numbers may ask for this many entries in memory."""
    return entries <= max(FREE_ENTRIES, ENTRIES_PER_STORED * stored)


def check_backed(name: str, entries: int, stored: int) -> None:
    """Refuse what would take memory out of all proportion to its file, by `is_backed`."""
    if not is_backed(entries, stored):
        raise InputError(
            f"{name} would take {entries:,} entries in memory, though the file holds no more than "
            f"{stored:,}. Its sizes are wrong; correct them, or export it again."
        )
