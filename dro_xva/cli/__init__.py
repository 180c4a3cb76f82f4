"""The `dro-xva` command. Each subcommand is one file, and one line here.

Importing this package loads no numerical library, so that `--help` is quick: a subcommand imports
what does its work when it runs.
"""

import sys
from collections.abc import Sequence

import typer

from dro_xva.cli import console
from dro_xva.cli.price import price
from formulations.errors import DroXvaError, InputError

__all__ = ["main"]

EXIT_CHECK_FAILED = 1
EXIT_BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(price)


@app.callback()
def describe() -> None:
    """Worst-case CVA, DVA and FVA over a Wasserstein ball around a simulated exposure cube."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its code."""
    try:
        app(arguments, prog_name="dro-xva")
    except DroXvaError as error:
        console.note(f"error: {error}")
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_CHECK_FAILED)
