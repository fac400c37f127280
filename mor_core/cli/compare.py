"""`mor compare`."""

from typing import Any

import click

from mor_core.cli.flags import input_flags, json_flag, report_flag, request_flags
from mor_core.cli.job import job


@click.command()
@click.option("--order", type=int, metavar="R", help="The number of states.")
@click.option("--methods", metavar="NAME,...", help="Only these.  [all that apply]")
@request_flags
@input_flags
@report_flag
@json_flag
def compare(
    source: str, methods: str | None, report: str | None, read: dict[str, str], **flags: Any
) -> None:
    """Run every applicable method at one order, side by side."""
    from mor_core.pipeline.compare import method_list
    from mor_core.runtime.context import comparing

    with comparing(method_list(methods) or ()), job(report=report, **flags) as work:
        import mor_core as mor

        comparison = mor.compare(work.load(source, read), methods=methods or None)
        if not comparison.results:
            raise mor.UnmetError(" ".join(["No method gave a model.", *comparison.remarks()]))
        work.data, work.text = comparison.to_dict(), repr(comparison).splitlines()
        if report:
            work.write_report(comparison, report, source)
