"""The `mor` command. It imports no numerical library until a subcommand runs."""

import click

from mor_core.base import __version__
from mor_core.cli.compare import compare
from mor_core.cli.evaluate import evaluate
from mor_core.cli.inspect import info, plugins
from mor_core.cli.reduce import reduce
from mor_core.cli.verify import verify


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="morkit")
def main() -> None:
    """Model order reduction of linear systems.

    INPUT is a file, or example:NAME. Try: mor reduce example:fom --order 12
    """


for command in (reduce, verify, compare, evaluate, info, plugins):
    main.add_command(command)
