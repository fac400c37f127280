"""What every subcommand does around its work: settings, progress, errors and output."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mor_core.base.errors import OUT_OF_MEMORY, MorError
from mor_core.base.text import aligned

if TYPE_CHECKING:
    from mor_core.runtime.context import Context, Progress
    from mor_core.systems import System

INTERRUPTED = 130


class Job:
    """Collects what is to be printed, so that the progress bar is gone by then."""

    def __init__(self, notices: Sequence[Any], stack: contextlib.ExitStack) -> None:
        self.notices, self._stack = notices, stack
        self.data: dict[str, Any] = {}
        self.text: list[str] = []

    def load(self, source: str, options: dict[str, str]) -> System:
        from mor_core.io import load
        from mor_core.runtime.context import current, using
        from mor_core.runtime.settings import CHOICES

        chosen: dict[str, Any] = {name: current().setting(name) for name in ("params", *CHOICES)}
        system = load(source, **chosen, **options)
        spent: dict[str, Any] = dict.fromkeys(CHOICES, "")
        self._stack.enter_context(using(**spent))  # They must not be applied a second time.
        return system

    def table(self, rows: Iterable[Sequence[str]]) -> None:
        self.text += aligned(rows)

    def write_report(self, outcome: Any, path: str, about: str) -> None:
        """Of a result or a comparison, with the notices that came from reading the input."""
        from mor_core.report import write_report

        noted = dataclasses.replace(outcome, notices=(*self.notices, *outcome.notices))
        write_report(noted, path, title=os.path.basename(about))


@contextlib.contextmanager
def job(
    as_json: bool,
    config: str | None = None,
    writes: Sequence[str | None] = (),
    report: str | None = None,
    **flags: Any,
) -> Iterator[Job]:
    """Run a subcommand under its flags. A failure is one message and an exit status.

    Reading a file that it `writes`, or its `report`, ends the job there and then, so that no input
    is ever overwritten.
    """
    writes = [*writes, report]
    try:
        from mor_core.base.notices import collect_notices
        from mor_core.io.safety import record_input, writing
        from mor_core.runtime.context import using
        from mor_core.runtime.settings import count_from_zero

        with (
            contextlib.redirect_stdout(sys.stderr),  # A plugin's prints must not spoil the JSON.
            _progress_bar() as progress,
            collect_notices() as notices,
            using(config=config, progress=progress, **count_from_zero(flags)) as context,
            writing(Path(name) for name in writes if name),
            contextlib.ExitStack() as stack,
        ):
            for name in _named_files(context) if any(writes) else ():
                record_input(name)
            if report:
                from mor_core.report.page import check_report_name

                check_report_name(Path(report))
            work = Job(notices, stack)
            yield work
    except MorError as error:
        _fail(str(error), error.exit_status, as_json, getattr(error, "result", None))
    except MemoryError:
        _fail(OUT_OF_MEMORY, 1, as_json)
    except KeyboardInterrupt as interruption:
        text = " ".join(["Interrupted.", *getattr(interruption, "__notes__", [])])
        _fail(text, INTERRUPTED, as_json, getattr(interruption, "result", None))
    else:
        notices = list(dict.fromkeys([*notices, *work.data.get("notices", [])]))
        if as_json:
            click.echo(json.dumps(work.data | {"notices": notices}, allow_nan=False))
        else:
            click.echo("\n".join(map(_printable, work.text)))
        for notice in notices:
            label = "" if notice.startswith("Warning: ") else "Note: "
            click.echo(label + _printable(notice), err=True)


def _named_files(context: Context) -> list[str | Path]:
    """The files that the settings come from or name, which may be read only late in the job."""
    settings = context.settings
    values = [settings.weight_in, settings.weight_out, *settings.options.values()]
    files = [value for value in values if isinstance(value, str) and os.path.isfile(value)]
    others = [settings.checkpoint, *(layer.file for layer in context.layers)]
    return [*files, *filter(None, others)]


def _fail(message: str, status: int, as_json: bool, closest: Any = None) -> None:
    if as_json:
        click.echo(json.dumps({"failure": message, "closest": closest and closest.to_dict()}))
    click.echo(f"Error: {_printable(message)}", err=True)
    raise SystemExit(status)


def _printable(text: str) -> str:
    """Names from files must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


@contextlib.contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    with progress.Progress(
        *columns, progress.TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("Loading", total=None)

        def update(activity: str, done: float | None) -> None:
            bar.tasks[0].total = None if done is None else 1.0
            bar.update(task, description=activity, completed=min(done or 0.0, 0.999))

        yield update
