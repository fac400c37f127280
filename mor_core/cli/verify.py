"""`mor verify`."""

from typing import Any

import click

from mor_core.cli.flags import input_flags, json_flag, objective_flags, pairs_flag, report_flag
from mor_core.cli.job import job


@click.command()
@click.option("--certificate", metavar="FILE", help="Check this proof, in place of searching.")
@click.option("--tol", type=float, metavar="T", help="Also prove the least order for this error.")
@objective_flags
@input_flags
@click.argument("model", metavar="MODEL")
@pairs_flag("--read-model", "read_model", "An option of the model's format. Repeatable.")
@pairs_flag("--set", "options", "A setting, such as relative=true. Repeatable.")
@report_flag
@json_flag
def verify(
    source: str,
    model: str,
    certificate: str | None,
    report: str | None,
    read: dict[str, str],
    read_model: dict[str, str],
    **flags: Any,
) -> None:
    """Measure a model from any tool against its input."""
    with job(report=report, **flags) as work:
        import mor_core as mor
        from mor_core.io.files import load_like

        system = work.load(source, read)
        result = mor.verify(system, load_like(model, system, **read_model), certificate)
        work.data, rows = result.to_dict(), result.rows()
        if report:
            work.write_report(result, report, model)
            rows.append(("report", report))
        work.table(rows)
