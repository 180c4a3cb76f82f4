"""What the commands that run a whole book share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from dro_xva.cli import console
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.book.run import Book

SHOWN_SETS = 20


@dataclass(frozen=True)
class RunnerOptions:
    """Where the netting sets are worked on."""

    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on this Dask cluster. Default: this machine."),
    ] = None
    workers: Annotated[
        int | None, Option(min=1, help="Processes on this machine. Default: one for each core.")
    ] = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.workers:
            raise InputError("--workers counts this machine's processes; a cluster has its own")

    def work_through(self, run: "Book[Any]") -> None:
        from dro_xva.run.book.runners import cluster_runner, local_runner

        with (
            local_runner(self.workers)
            if self.scheduler is None
            else cluster_runner(self.scheduler, console.note) as runner
        ):
            run.price(runner, run.plan(runner))


def tell_progress(run: "Book[Any]") -> None:
    console.warn(
        f"this run has no {measure} for {count:,} netting set{'s' * (count > 1)} that had it: "
        f"that work moved to earlier/{measure}/, until it is priced again"
        for measure, count in sorted(run.moved.items())
    )
    for failure in run.failures:
        console.note(f"error: {failure.name} was not priced: {failure.cause}")
    console.note(
        f"{len(run.priced) - run.skipped:,} priced, {run.skipped:,} done already, "
        f"{len(run.failures):,} failed"
    )


def exit_if_any_failed(run: "Book[Any]") -> None:
    if run.failures:
        bad_input = any(failure.bad_input for failure in run.failures)
        raise Exit(console.EXIT_BAD_INPUT if bad_input else console.EXIT_CHECK_FAILED)
