"""Samples saved as they arrive, so that an interrupted run resumes.

The file is JSON lines: a header with the format version and the model's fingerprint, then one line
for each sample. A last line that was cut short is ignored.
"""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from mor_core.base.arrays import Array
from mor_core.base.errors import InputError

FORMAT_VERSION = 1
CHECKED_SAMPLES = 3
"""For a function, the largest saved sample and this many others are computed again."""
AGREEMENT = 1e-8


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

    def confirm(self, value_at: Callable[[complex], Array]) -> None:
        """Refuse the samples of another function, whose fingerprint is only one of its values."""
        if not self.saved:
            return
        points = sorted(self.saved, key=lambda point: (abs(point), np.angle(point)))
        spread = np.linspace(0, len(points) - 1, CHECKED_SAMPLES).round().astype(int)
        largest = max(points, key=lambda point: np.abs(self.saved[point]).max())
        for point in {largest, *(points[k] for k in spread)}:
            saved = self.saved[point]
            if np.abs(value_at(point) - saved).max() > AGREEMENT * np.abs(saved).max():
                raise self._refusal()

    def add(self, point: complex, value: Array) -> None:
        self._write(np.r_[point, value.ravel()].astype(complex).view(float).tolist())

    def _write(self, item: Any) -> None:
        self._file.write(json.dumps(item).encode() + b"\n")

    def _read(self, text: bytes) -> None:
        if not text:
            return
        header, *rows = text.split(b"\n")
        if not rows or _parsed(header) != self._header:
            raise self._refusal()
        for number, row in enumerate(rows[:-1], 2):
            parts = _parsed(row)
            fits = isinstance(parts, list) and len(parts) == 2 + 2 * math.prod(self._shape)
            if not (fits and all(isinstance(part, float) for part in parts)):
                raise InputError(
                    f"Line {number} of the checkpoint {self._path} is damaged. Delete that line, "
                    "and its sample will be computed again."
                )
            values = np.array(parts).view(complex)
            self.saved[complex(values[0])] = values[1:].reshape(self._shape)

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._path} is not a checkpoint of this model, channel and band in format "
            f"{FORMAT_VERSION}, and is left untouched. "
            "Choose another file, or delete that one."
        )


def _parsed(line: bytes) -> Any:
    """None if it is no JSON."""
    try:
        return json.loads(line, parse_float=_finite)
    except (ValueError, RecursionError):
        return None


def _finite(word: str) -> float | None:
    """At a pole the file says Infinity. A number that overflows is damage."""
    return value if math.isfinite(value := float(word)) else None
