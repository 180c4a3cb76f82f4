"""The `dro-xva` command. Each subcommand is one file, and one line here.

Importing this package loads no numerical library, so that `--help` is quick: a subcommand imports
what does its work when it runs.
"""

import atexit
import gc
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Annotated

import typer

from dro_xva import __version__
from dro_xva.cli import console
from dro_xva.cli.book import book
from dro_xva.cli.ending import ending_cleanly
from dro_xva.cli.ladder import ladder
from dro_xva.cli.price import price
from dro_xva.cli.progress import showing_progress
from dro_xva.cli.reserve import reserve
from dro_xva.cli.simulate import simulate
from dro_xva.cli.study import study
from dro_xva.cli.validate import validate
from dro_xva.cli.verify import verify
from dro_xva.cli.watching import watched

__all__ = ["main"]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (reserve, price, book, verify, validate, ladder, simulate, study):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        console.show([f"dro-xva {__version__}"])
        raise typer.Exit


@app.callback()
def describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Worst-case CVA, DVA and FVA over a Wasserstein ball around a simulated exposure cube."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its code."""
    if arguments is None:  # as a process of its own: imports make many objects and little garbage
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    watch = watched() if arguments is None else nullcontext()
    with watch, ending_cleanly(), showing_progress(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: console.note(f"warning: {message}")
        app(arguments, prog_name="dro-xva")
