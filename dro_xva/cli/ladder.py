"""`dro-xva ladder`: CVA under the established wrong-way models, beside the balls."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    CostOptions,
    JsonFlag,
    PathsOption,
    PricingOptions,
    ReportOption,
    ScaleOption,
    SeedOption,
    UnitOption,
    with_option_groups,
)
from dro_xva.cli.outputs import require_writable
from dro_xva.cli.reading import InputOptions
from formulations import progress
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.ladder import PricedLadder


def _numbers(help_text: str) -> object:
    return Option(metavar="NUMBER", help=f"{help_text} Repeat for more.")


@with_option_groups
def ladder(
    cube: Annotated[
        Path,
        Argument(
            metavar="CUBE",
            help="A cube, an ORE run's folder, or a market file (.toml) to simulate.",
        ),
    ],
    inputs: InputOptions,
    cost: CostOptions,
    unit: UnitOption = 1.0,
    scale: ScaleOption = "squared",
    radius: Annotated[str, Option(metavar="NUMBER|PERCENT%", help="Of the balls.")] = "50%",
    correlation: Annotated[
        list[float] | None, _numbers("Of the copula and the intensity. Default: 0.5.")
    ] = None,
    sensitivity: Annotated[
        list[float] | None, _numbers("Of the value-driven hazard. Default: 1.")
    ] = None,
    penalty: Annotated[
        list[float] | None, _numbers("Of the tempered coupling, in currency.")
    ] = None,
    paths: PathsOption = 1000,
    seed: SeedOption = 0,
    figure: Annotated[
        Path | None, Option(metavar="FILE.png", help="Also draw the ladders.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare CVA under independence, wrong-way models, constrained balls and the paper's ball."""
    from dro_xva.cli.results import shown_settings
    from dro_xva.run.ladder import priced_ladder
    from dro_xva.run.loading import NettingSet, load_netting_sets
    from dro_xva.run.pricing import Pricer
    from dro_xva.run.reconciling import mismatches

    settings = PricingOptions(unit=unit, scale=scale, radius=[radius], seed=seed).settings(
        cost, inputs.read_options(), [cube]
    )
    files, simulation = [*inputs.files_with(cube), *cost.files], None
    require_writable(figure, report, inputs=files, runs=(cube, inputs.second_cube))
    ladders, differing = [], []
    with progress.step("ladder"):
        if cube.suffix.lower() == ".toml":
            from dro_xva.market import read_market, simulate

            if inputs != InputOptions():
                raise InputError("a market file brings its own curves and netting set")
            simulation = simulate(read_market(cube), paths, seed)
            files += simulation.market.files
            netting_sets = [NettingSet(simulation.cube, simulation.curves)]
        else:
            netting_sets = load_netting_sets(inputs.with_cube(cube), ["cva"])
            console.warn(line for each in netting_sets for line in each.notes)
            differing = [line for each in netting_sets for line in mismatches(each, ["cva"])]
            console.warn(differing)
        for each in progress.each(netting_sets, lambda it: it.cube.netting_set or "the cube"):
            ladders.append(
                priced_ladder(
                    Pricer(each, settings, "cva"),
                    correlations=correlation or (0.5,),
                    sensitivities=sensitivity or (1.0,),
                    penalties=penalty,
                    simulation=simulation,
                )
            )
    shown = shown_settings(settings)
    if as_json:
        results = [
            {"netting_set": it.netting_set, "scale": it.scale, **asdict(rung)}
            for it in ladders
            for rung in it.rungs
        ]
        warnings = [f"{it.netting_set}: {it.warning}" for it in ladders if it.warning]
        head = {"format": "dro-xva ladder", "format_version": 1, "settings": shown}
        console.show_json(head | {"results": results, "warnings": differing + warnings})
    else:
        console.show(_lines(ladders))
    if figure:
        from dro_xva.files.atomic import atomic_write
        from dro_xva.plots import plot_ladder

        with atomic_write(figure) as file:
            plot_ladder({f"Netting set: {it.netting_set}": it.rungs for it in ladders}).savefig(
                file, format="png", dpi=110
            )
    if report:
        from dro_xva.report.page import write_page

        write_page(report, "ladder.html", files, shown | inputs.given, ladders=ladders)


def _lines(ladders: "Sequence[PricedLadder]") -> Iterator[str]:
    for each in ladders:
        yield from console.wrapped(f"{each.shape}; scale {each.scale:.6g}, {each.cost}")
        yield from console.aligned(each.table, left=1)
        yield from console.wrapped(f"baseline only: {each.warning}", "  ") if each.warning else ()
        yield ""
    yield from console.wrapped(ladders[0].legend)
