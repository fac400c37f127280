"""Samples saved as they arrive, so that an interrupted run resumes.

The file is JSON lines: a header with the format version and the model's fingerprint, then one line
for each sample. A last line that was cut short is ignored.
"""

import json
import os
from pathlib import Path
from typing import Any, Self

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError

FORMAT_VERSION = 1


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], system: Any) -> None:
        self._path, self._shape = Path(path), system.shape
        self._header = {
            "morkit_checkpoint": FORMAT_VERSION,
            "model": system.cached("fingerprint", system.fingerprint),
        }
        self.saved: dict[complex, Array] = {}

    def __enter__(self) -> Self:
        try:
            text = self._path.read_bytes() if self._path.exists() else b""
            self._read(text)
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(
                f"Cannot use the checkpoint {self._path}: {error.strerror}. Choose another."
            ) from error
        if not text:
            self._write(self._header)
        elif not text.endswith(b"\n"):
            self._file.truncate(text.rfind(b"\n") + 1)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, point: complex, value: Array) -> None:
        self._write(np.r_[point, value.ravel()].astype(complex).view(float).tolist())

    def _write(self, item: Any) -> None:
        self._file.write(json.dumps(item).encode() + b"\n")

    def _read(self, text: bytes) -> None:
        if not text:
            return
        try:
            header, *rows = map(json.loads, text.split(b"\n")[:-1])
            if header == self._header:
                numbers = (np.array(row, float).view(complex) for row in rows)
                self.saved = {complex(row[0]): row[1:].reshape(self._shape) for row in numbers}
                return
        except (ValueError, TypeError):
            pass
        raise InputError(
            f"{self._path} is not a checkpoint of this model and channel, and is left untouched. "
            "Choose another file, or delete that one."
        )
