"""`mor evaluate`."""

import click

from mor_core.cli.flags import json_flag, write_flag
from mor_core.cli.job import job


@click.command()
@click.argument("source", metavar="MODEL")
@click.option("--at", required=True, metavar="NAME=VALUE,...", help="A value for each parameter.")
@click.option("-o", "--output", metavar="FILE", help="Write the instance.")
@click.option("--extrapolate", is_flag=True, help="Allow values outside the model's range.")
@write_flag
@json_flag
def evaluate(
    source: str,
    at: str,
    output: str | None,
    extrapolate: bool,
    write: dict[str, str],
    as_json: bool,
) -> None:
    """One instance of a parametric model."""
    with job(as_json, writes=[output]) as work:
        import mor_core as mor

        model = mor.load(source)
        if not isinstance(model, mor.ParametricSystem):
            raise mor.InputError(
                f"{source} has no parameters. Make a parametric model with --params."
            )
        values = {
            name.strip(): value
            for name, _, value in (item.partition("=") for item in at.split(","))
        }
        instance = model.at(values, extrapolate=extrapolate)
        stable = mor.is_stable(instance) if isinstance(instance, mor.StateSpace) else None
        if output:
            mor.save(instance, output, **write)
        states = instance.states
        work.data = {
            "at": {k: float(v) for k, v in values.items()},
            "states": states,
            "stable": stable,
            "output": output,
        }
        rows = [
            ("states", states),
            ("stable", {True: "yes", False: "no", None: None}[stable]),
            ("wrote", output),
        ]
        work.table((label, str(value)) for label, value in rows if value is not None)
