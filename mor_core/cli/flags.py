"""The flags that several subcommands share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])

_ARGUMENTS = ("path", "params", "model", "name", "inputs", "outputs", "damping")
"""What `load`, `save` and the examples take for themselves."""


def _pairs(
    context: click.Context, parameter: click.Parameter, values: Iterable[str]
) -> dict[str, str]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{value!r} has no '='. Write OPTION=VALUE.")
        if parameter.name != "options" and value.partition("=")[0].strip() in _ARGUMENTS:
            raise click.BadParameter(f"{value!r} is no option of a format. See `mor plugins NAME`.")
    return {key.strip(): text for key, _, text in (value.partition("=") for value in values)}


def pairs_flag(name: str, target: str, help: str) -> Callable[[F], F]:
    return click.option(
        name, target, multiple=True, metavar="OPTION=VALUE", callback=_pairs, help=help
    )


def _group(*flags: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return apply


json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
report_flag = click.option("--report", metavar="FILE.html", help="Write a page with plots.")
write_flag = pairs_flag("--write", "write", "An option of the output format. Repeatable.")

input_flags = _group(
    click.argument("source", metavar="INPUT"),
    click.option("--channel", metavar="OUT,IN", help="One channel only, counted from 1."),
    click.option("--inputs", metavar="NAME,...", help="By name, NODE.DOF, or number from 1."),
    click.option("--outputs", metavar="NAME,...", help="Likewise; also NODE.DOF:velocity."),
    click.option("--damping", metavar="RATIO", help="As in 2%, or rayleigh:ALPHA,BETA."),
    click.option(
        "--dt", type=float, metavar="SECONDS", help="The sample time, if the file omits it."
    ),
    click.option(
        "--params", metavar="NAME,...", help="Parameters: table columns, or NAME=LOW:HIGH."
    ),
    pairs_flag("--read", "read", "An option of the input format, such as unit=Hz. Repeatable."),
    click.option("--config", metavar="FILE", help="Settings, in place of mor.toml."),
)

objective_flags = _group(
    click.option("--band", metavar="LOW:HIGH", help="In rad/s, or with units: 1MHz:2GHz."),
    click.option("--weight-in", metavar="FILE", help="A weight on the inputs."),
    click.option("--weight-out", metavar="FILE", help="A weight on the outputs."),
    click.option("--scheduler", metavar="ADDRESS", help="Sample on this Dask cluster."),
)

request_flags = _group(
    click.option("--positivity", metavar="NAME", help="How positivity is imposed.  [exchange]"),
    click.option("--solver", metavar="NAME", help="The conic solver.  [ipm]"),
    pairs_flag("--set", "options", "An option of the method, or a setting. Repeatable."),
    click.option("--match-dc", is_flag=True, default=None, help="Keep the DC gain."),
    click.option("--passive", is_flag=True, default=None, help="Make the model passive."),
    click.option(
        "--structure",
        type=click.Choice(["second-order", "port-hamiltonian"]),
        help="The form that the model is to have.",
    ),
    objective_flags,
)
