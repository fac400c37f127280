"""Writing a file whole or not at all, and never over one that the job reads."""

import contextlib
import contextvars
import os
import re
import shutil
import signal
import stat
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from mor_core.base.errors import InputError

_ENDING_SIGNALS = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if hasattr(signal, n)]
_STREAMS = re.compile(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+")

_outputs: contextvars.ContextVar[tuple[Path, ...]] = contextvars.ContextVar("outputs", default=())


@contextlib.contextmanager
def writing(outputs: Iterable[Path]) -> Iterator[None]:
    """A job with these outputs. Each must be writable, and no other output or input of the job."""
    taken: list[Path] = []
    for path in outputs:
        check_writable(path)
        _refuse_overlap([path], taken)
        taken.append(path)
    token = _outputs.set(tuple(taken))
    try:
        yield
    finally:
        _outputs.reset(token)


def record_input(path: str | os.PathLike[str]) -> None:
    """Declare a file that is about to be read. A command that would overwrite it is refused.

    `load` does this for the file that it is given. A format calls it for each other one it reads.

    Args:
        path: the file.
    """
    _refuse_overlap(_outputs.get(), [Path(path)])


def _refuse_overlap(outputs: Iterable[Path], others: list[Path]) -> None:
    for path in outputs:
        for other in others:
            linked = os.path.exists(path) and os.path.exists(other) and path.samefile(other)
            if linked or os.path.realpath(path) == os.path.realpath(other):
                raise InputError(f"The output {path} would overwrite {other}. Choose another name.")


def check_writable(path: Path) -> None:
    target = Path(os.path.realpath(path))
    if os.path.isdir(path):
        cause = "it is a folder"
    elif os.path.islink(target):
        cause = "its symbolic links form a loop"
    elif os.path.exists(path) and not os.access(path, os.W_OK):
        cause = "it is read-only"
    elif _is_device(path) or (os.path.isdir(target.parent) and os.access(target.parent, os.W_OK)):
        return
    else:
        cause = "its folder is missing or read-only"
    raise InputError(f"Cannot write {path}: {cause}. Choose another name.")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch file of the same name, which takes the place of `path` if the block succeeds.

    A symbolic link is followed, and a file that is replaced hands on its mode and its owner.
    """
    check_writable(path)
    target, device = Path(os.path.realpath(path)), _is_device(path)
    try:
        with _scratch_folder(Path(tempfile.gettempdir()) if device else target.parent) as folder:
            scratch = folder / path.name
            yield scratch
            if device:
                with scratch.open("rb") as source, path.open("ab") as sink:
                    shutil.copyfileobj(source, sink)
            else:
                _replace(scratch, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def _is_device(path: Path) -> bool:
    """Or a pipe or an open stream: something that is written to, and must not be replaced."""
    stream = _STREAMS.fullmatch(os.path.abspath(path))
    return os.path.exists(path) and (bool(stream) or not os.path.isfile(path))


def _replace(scratch: Path, target: Path) -> None:
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        old = target.stat()
        for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):  # Only root may give a file away.
                os.chown(scratch, owner, old.st_gid)
        scratch.chmod(stat.S_IMODE(old.st_mode))
    os.replace(scratch, target)


@contextlib.contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A private folder that is also removed if a signal ends the process."""
    folder = parent / f".mor-{uuid.uuid4().hex[:12]}"

    def end(number: int, _: object) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    in_main = threading.current_thread() is threading.main_thread()
    fatal = [n for n in _ENDING_SIGNALS if in_main and signal.getsignal(n) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, end)
        folder.mkdir(0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
