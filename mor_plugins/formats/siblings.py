"""The files beside a Matrix Market set that may belong to it."""

import codecs
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mor_plugins.formats.unused import Spare, role

_HEAD_BYTES = 65536
_BANNER = b"%%matrixmarket"
_SIZE_LINE = re.compile(rb"^[ \t]*(\d{1,18})[ \t]+(\d{1,18})\b", re.M)
_DATA_SUFFIX = re.compile(r"(\.(mtx|mm|txt|dat|csv|npy))?(\.(gz|bz2))?$", re.I)
_SOURCE_SUFFIXES = (".m", ".c", ".h", ".a", ".d", ".cc", ".mm", ".db")
_SEPARATORS = "._- "


def sibling_spares(files: Iterable[Path], stem: str) -> Iterator[Spare]:
    """Those of `files` that are matrices, or are named as a part of the set `stem` would be."""
    for file in files:
        bare = _DATA_SUFFIX.sub("", file.name, count=1)
        related = bare.lower().startswith(stem.lower())
        name = re.sub(r"\W", "_", bare[len(stem) * related :].strip(_SEPARATORS))
        is_mtx = ".mtx" in file.name.lower()
        shape = _declared_shape(file)
        if shape is not None or is_mtx:
            yield Spare(file.name, name, shape or (0, 0) if role(name) is None else shape)
        elif related and role(name) and file.suffix not in _SOURCE_SUFFIXES:
            yield Spare(file.name, name)


def _declared_shape(file: Path) -> tuple[int, int] | None:
    """The shape in a Matrix Market header. The entries are not read, so damage does no harm."""
    try:
        with file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES).removeprefix(codecs.BOM_UTF8)
    except OSError:
        return None
    found = _SIZE_LINE.search(head) if head.lower().startswith(_BANNER) else None
    return (int(found[1]), int(found[2])) if found else None
