"""`dro-xva book`: `price` for thousands of netting sets, in parallel, and resumable."""

from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    CostOptions,
    JsonFlag,
    PricingOptions,
    ReportOption,
    ResultsOption,
    with_option_groups,
)
from dro_xva.cli.outputs import require_writable
from dro_xva.cli.reading import InputOptions
from dro_xva.cli.running import SHOWN_SETS, RunnerOptions, exit_if_any_failed, tell_progress
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.book.run import Book
    from dro_xva.stored.rows import PricedSet


class WorstCaseFormat(StrEnum):
    PARQUET = "parquet"
    JSON = "json"


@with_option_groups
def book(
    cubes: Annotated[list[Path], Argument(metavar="CUBE...", help="Cubes, or ORE runs' folders.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where each netting set is saved, and looked for.")
    ],
    pricing: PricingOptions,
    cost: CostOptions,
    inputs: InputOptions,
    where: RunnerOptions,
    certificate: Annotated[
        Path | None, Option(metavar="DIR", help="Write a certificate for each netting set there.")
    ] = None,
    save_results: ResultsOption = None,
    save_worst_case: Annotated[
        Path | None, Option(metavar="DIR", help="Save each netting set's worst cases there.")
    ] = None,
    worst_case_format: Annotated[
        WorstCaseFormat, Option(help="parquet lists every atom, and json is linear in the cube.")
    ] = WorstCaseFormat.PARQUET,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Price every netting set of one or more cubes, and skip those that are done already."""
    from dro_xva.cli import results
    from dro_xva.files import exports
    from dro_xva.run import price_warnings
    from dro_xva.run.book.jobs import PriceJob
    from dro_xva.run.book.run import Book

    settings = pricing.settings(cost, inputs.read_options(), cubes)
    pricing.require_saved(certificate, save_worst_case)
    files = [*inputs.files_with(*cubes), *cost.files]
    job, compact = PriceJob(settings), worst_case_format == WorstCaseFormat.JSON
    if compact and not save_worst_case:
        raise InputError("--worst-case-format needs --save-worst-case DIR")
    run = Book(cubes, inputs.with_cube(cubes[0]), job, out, certificate, save_worst_case, compact)
    listed = save_worst_case and not compact and settings.defaults == "integrated"
    with run.opened():
        require_writable(
            report, tables=(save_results,), inputs=files, runs=(*cubes, inputs.second_cube)
        )
        if advised := listed and exports.may_fill_large_table(cubes):
            console.warn([exports.LARGE_CUBES_ADVICE])
        where.work_through(run)

    failures = {"failures": [asdict(failure) for failure in run.failures]} if run.failures else {}
    results.deliver(
        run.priced, settings, None if as_json else _lines(run), save_results, **failures
    )
    if run.untraced:
        console.warn([_untraced(run.untraced)])
    tell_progress(run)
    amounts = sum(len(each.rows) * each.paths * each.dates**2 for each in run.priced)
    if listed and not advised and amounts > exports.LARGE_TABLE:
        console.warn([exports.LARGE_TABLE_ADVICE])
    if report:
        from dro_xva.report.page import write_page
        from dro_xva.run.book.summary import legend, ranked, ranking_table

        write_page(
            report,
            "book.html",
            filter(Path.is_file, files),
            results.shown_settings(settings) | inputs.given,
            tables={
                measure: ranking_table(rows, run.priced)
                for measure, rows in ranked(run.priced).items()
            },
            legend=legend(run.priced),
            priced=run.priced,
            failures=run.failures,
            warnings=price_warnings.warnings(run.priced, settings),
        )
    exit_if_any_failed(run)


def _untraced(names: list[str]) -> str:
    more = f" and {len(names) - SHOWN_SETS:,} more" * (len(names) > SHOWN_SETS)
    return (
        "results that release 0.1.0 saved name no cube, so these may be from one that cannot be "
        f"read now: {', '.join(map(repr, names[:SHOWN_SETS]))}{more}. They are not in this run's "
        "totals, but read_book still gives them"
    )


def _lines(run: "Book[PricedSet]") -> Iterator[str]:
    from collections import Counter

    from dro_xva.cli.table import by_counterparty
    from dro_xva.run.book.summary import legend, ranked, ranking_table

    shapes = Counter(each.shape for each in run.priced)
    for shape, count in shapes.most_common():
        yield f"{count:,} netting set{'s' * (count > 1)}: {shape}"
    for rows in ranked(run.priced).values():
        yield ""
        yield from console.aligned(ranking_table(rows, run.priced, SHOWN_SETS), left=1)
    yield ""
    yield from by_counterparty(run.priced, SHOWN_SETS)
    left_out = f" They leave out {len(run.failures):,} that failed." * bool(run.failures)
    yield from console.wrapped(legend(run.priced) + left_out)
