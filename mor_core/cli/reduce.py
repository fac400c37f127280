"""`mor reduce`."""

import itertools
import os
from pathlib import Path
from typing import Any

import click

from mor_core.base.errors import MorError
from mor_core.cli.flags import input_flags, json_flag, report_flag, request_flags, write_flag
from mor_core.cli.inspect import option_rows
from mor_core.cli.job import job


class _WithMethodHelp(click.Command):
    """`--method NAME --help` adds that method's options to the help."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [word for argument in args for word in argument.split("=", 1)]
        ctx.meta["method"] = dict(itertools.pairwise(words)).get("--method")
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if (name := ctx.meta.get("method")) is None:
            formatter.write_paragraph()
            formatter.write_text("Add --method NAME to --help to see that method's options.")
            return
        from mor_core.runtime.registry import installed_plugins

        try:
            method = installed_plugins().get("methods", name)
        except MorError as error:
            raise click.UsageError(str(error)) from error
        with formatter.section(f"Options of {name}, for --set"):
            formatter.write_dl(option_rows(type(method)) or [("(none)", "")])


@click.command(cls=_WithMethodHelp)
@click.option("--order", type=int, metavar="R", help="The number of states.")
@click.option("--tol", type=float, metavar="T", help="The relative error; finds the order.")
@click.option("-o", "--output", metavar="FILE", help="Write the model: .mat .npz .sp .s2p .pch")
@click.option("--method", metavar="NAME", help="See `mor plugins`.  [hinf]")
@click.option("--certificate", metavar="FILE.npz", help="Write the proof, for `mor verify`.")
@click.option("--basis", metavar="FILE", help="Write V and W, as .mat or .npz.")
@request_flags
@input_flags
@write_flag
@report_flag
@json_flag
def reduce(
    source: str,
    output: str | None,
    report: str | None,
    certificate: str | None,
    basis: str | None,
    read: dict[str, str],
    write: dict[str, str],
    **flags: Any,
) -> None:
    """Reduce a model, or fit a frequency response."""
    with job(writes=[output, certificate, basis], report=report, **flags) as work:
        import mor_core as mor
        from mor_core.io.certificates import check_request
        from mor_core.io.files import format_for
        from mor_core.pipeline.basis import check_basis_request
        from mor_core.pipeline.request import chosen_system
        from mor_core.runtime.context import current

        settings = current().settings
        system = work.load(source, read)
        name = write.pop("format", None)
        if output:
            writer = format_for(Path(output), name, write, writing=True)
            writer.check(_like_the_result(chosen_system(system, settings), settings), Path(output))
        if certificate:
            check_request(Path(certificate), system)
        if basis:
            check_basis_request(Path(basis), system)
        try:
            result = mor.reduce(system)
        except KeyboardInterrupt as interruption:
            if best := getattr(interruption, "result", None):
                interruption.add_note(_keep_partial(best, output, name, write))
            else:
                interruption.add_note("There was no usable model yet, so nothing is saved.")
            raise
        work.data = result.to_dict() | {"output": output}
        rows = result.rows()
        if output:
            mor.save(result, output, name, **write)
            rows.append(("wrote", output))
        if certificate:
            mor.save_certificate(result, certificate)
            rows.append(("certificate", certificate))
        if report:
            work.write_report(result, report, source)
            rows.append(("report", report))
        if basis:
            mor.save_basis(result, basis)
            rows.append(("basis", basis))
        work.table(rows)


def _like_the_result(system: Any, settings: Any) -> Any:
    """The input, unless it is a structure whose M, D and K the method will not keep."""
    import numpy as np

    import mor_core as mor
    from mor_core.runtime.context import current

    if not isinstance(system, mor.SecondOrder) or settings.structure == "second-order":
        return system
    system.require_ports()
    method = settings.method and current().registry.get("methods", settings.method)
    if method and mor.Kind.SECOND_ORDER in method.capabilities.takes:
        return system
    return mor.StateSpace.gain(np.zeros(system.shape)).with_signals_of(system)


def _keep_partial(best: Any, output: str | None, name: str | None, options: dict[str, str]) -> str:
    """Save the best result so far beside the output, over no other file, and say so."""
    import mor_core as mor

    text = f"The best so far has order {best.order} and relative error {best.relative_error:.3g}."
    if not output:
        return text
    path = Path(output)
    marks = itertools.chain(["partial"], (f"partial{k}" for k in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    free = next(other for other in names if not os.path.lexists(other))
    mor.save(best, free, name, **options)
    return f"{text} It is in {free}."
