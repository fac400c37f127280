"""Certificates as plain arrays in a NumPy archive. They hold no result, only a way to get one."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mor_core.base.arrays import Array, finite_array
from mor_core.base.errors import InputError, MorError, NotApplicableError
from mor_core.certificates.dual import Certificate
from mor_core.io.archive import read_arrays
from mor_core.io.safety import atomic, record_input
from mor_core.systems import System

FORMAT_VERSION = 1
VERSION_NAME = "morkit_certificate"
MAX_BYTES = 1e8
_FIELDS = ("poles", "frequencies", "multipliers", "transposed")


def check_request(path: Path, system: System) -> None:
    """Refuse, before any work, a certificate that could not be written."""
    if system.parameters:
        raise NotApplicableError("A parametric model has no certificate. Leave that out.")
    if path.suffix.lower() != ".npz":
        raise InputError(f"A certificate is a NumPy archive. Name it {path.stem}.npz.")


def write_certificates(certificates: Sequence[Certificate], path: str | os.PathLike[str]) -> None:
    """The arrays of the first have plain names, and those of the others end in _2, _3, ..."""
    arrays: dict[str, Any] = {VERSION_NAME: FORMAT_VERSION}
    for k, certificate in enumerate(certificates, 1):
        arrays |= {name + _ending(k): getattr(certificate, name) for name in _FIELDS}
    with atomic(Path(path)) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_certificates(path: str | os.PathLike[str]) -> list[Certificate]:
    record_input(path)
    try:
        arrays = read_arrays(Path(path), MAX_BYTES)
        if VERSION_NAME not in arrays:
            raise InputError("It is no certificate. Write one with mor reduce --certificate.")
        if (version := finite_array(VERSION_NAME, arrays[VERSION_NAME]).item()) > FORMAT_VERSION:
            raise InputError(f"It has format version {version:g}. Upgrade morkit.")
        found: list[Certificate] = []
        while "poles" + (ending := _ending(len(found) + 1)) in arrays:
            found.append(checked_certificate(*(arrays[name + ending] for name in _FIELDS)))
        return found
    except MorError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the name.") from error
    except Exception as error:  # Parsers raise all manner of things on a damaged file.
        raise InputError(
            f"{path}: It cannot be read as a certificate ({type(error).__name__}: {error}). Write "
            "it again."
        ) from error


def _ending(number: int) -> str:
    return "" if number == 1 else f"_{number}"


def checked_certificate(
    poles: Array, frequencies: Array, multipliers: Array, transposed: Array
) -> Certificate:
    poles, mu = (
        finite_array("poles", poles, real=False).ravel(),
        finite_array("multipliers", multipliers).ravel(),
    )
    w = np.ravel(frequencies)
    if w.dtype.kind not in "iuf" or len(w) != len(mu) or not (np.all(w >= 0) and np.all(mu >= 0)):
        raise InputError(
            "A certificate must have one multiplier for each frequency, all real and none "
            "negative. Write it again."
        )
    return Certificate(poles, w.astype(float), mu, bool(np.asarray(transposed).item()))
