"""`dro-xva study`: the paper's four studies, or the same for a user's own market files."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    Defaults,
    DefaultsOption,
    JsonFlag,
    PathsOption,
    ReportOption,
    ScaleOption,
    SeedOption,
    UnitOption,
)
from dro_xva.cli.outputs import exit_unless_verified, require_writable
from formulations import progress

if TYPE_CHECKING:
    from dro_xva.run.settings import Settings
    from dro_xva.run.study import Study


def study(
    markets: Annotated[
        list[Path] | None,
        Argument(metavar="[MARKET.toml]...", help="Quotes and swaps. Default: the paper's four."),
    ] = None,
    paths: PathsOption = 4000,
    seed: SeedOption = 0,
    unit: UnitOption = 1e6,
    scale: ScaleOption = "paper",
    defaults: DefaultsOption = Defaults.INTEGRATED,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save every figure there, as PNG.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Rerun the paper's study: simulate each book, and price it at printed and calibrated radii."""
    from dro_xva.market import read_market, simulate
    from dro_xva.run.parsing import parse_scale
    from dro_xva.run.settings import Settings
    from dro_xva.run.study import PAPER_STUDIES, run_study

    settings = Settings(scale=parse_scale(scale), unit=unit, defaults=defaults.value, seed=seed)
    books = [read_market(path) for path in markets or PAPER_STUDIES]
    require_writable(report)
    pages = None
    if report or figures:
        from dro_xva.report.studies import StudyPages

        pages = StudyPages(verify=report is not None)
    studies = []
    for market in progress.each(books, lambda market: market.name):
        studies.append(run_study(simulate(market, paths, seed), settings, pages))
    shown = {name: getattr(settings, name) for name in ("seed", "unit", "scale", "defaults")}
    shown["paths"] = paths
    if as_json:
        console.show_json(_document(studies, shown))
    else:
        console.show(_lines(studies, settings))
        console.show([] if pages else ["--report FILE.html and --figures DIR draw the figures."])
    if pages and figures:
        pages.save_figures(figures, studies)
    if pages and report:
        pages.write(report, studies, shown)
        exit_unless_verified(pages.collector.sections)


def _document(studies: "Sequence[Study]", settings: object) -> dict[str, object]:
    return {
        "format": "dro-xva study",
        "format_version": 1,
        "settings": settings,
        "studies": [
            {
                "name": each.name,
                "dates": len(each.simulation.cube.times),
                "hull_white": asdict(each.simulation.model),
                "exposures": {name: profile.figures for name, profile in each.exposures.items()},
                "exposure_errors": each.exposure_errors,
                "comparison": [asdict(line) for line in each.comparison],
            }
            for each in studies
        ],
        "results": [
            asdict(row)
            | {"setting": setting, "baseline_error": error.baseline, "value_error": error.value}
            for each in studies
            for (setting, priced), errors in zip(each.priced, each.errors, strict=True)
            for row, error in zip(priced.rows, errors, strict=True)
        ],
    }


def _lines(studies: "Sequence[Study]", settings: "Settings") -> Iterator[str]:
    from dro_xva.cli import table

    for each in studies:
        yield from (each.name, "=" * min(len(each.name), console.WIDTH))
        yield from console.wrapped(each.summary)
        for (setting, priced), errors in zip(each.priced, each.errors, strict=True):
            yield from ("", f"At the {setting} scale and radii:")
            yield from table.rows_of(priced, errors)
        if each.comparison:
            yield ""
            cells = [
                (c.figure, f"{c.paper:g}", f"{c.ours:.4g}", c.error_text) for c in each.comparison
            ]
            heading, *lines = console.aligned(
                [("in units", "paper", "ours", "std. error"), *cells], left=1
            )
            yield heading
            for line, compared in zip(lines, each.comparison, strict=True):
                yield line
                yield from console.wrapped(compared.note, "    ")
        yield ""
    yield from table.footer([p for each in studies for _, p in each.priced], settings)
