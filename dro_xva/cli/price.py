"""`dro-xva price`: the baseline and the worst case of each netting set in one cube."""

import warnings
from pathlib import Path
from typing import Annotated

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
from dro_xva.cli.outputs import exit_unless_verified, require_writable
from dro_xva.cli.reading import InputOptions
from formulations import progress
from formulations.errors import AccuracyWarning


@with_option_groups
def price(
    cube: Annotated[
        Path, Argument(metavar="CUBE", help="An ORE run's folder or cube, a table, or a .npy file.")
    ],
    pricing: PricingOptions,
    cost: CostOptions,
    inputs: InputOptions,
    certificate: Annotated[
        Path | None, Option(metavar="FILE", help="Write each value with its proof, for verify.")
    ] = None,
    save_results: ResultsOption = None,
    save_worst_case: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Save every worst case: .json (compact), .csv or .parquet.",
        ),
    ] = None,
    report: ReportOption = None,
    ladder: Annotated[
        bool, Option(help="Set CVA beside the wrong-way models in the report.")
    ] = True,
    as_json: JsonFlag = False,
) -> None:
    """Price the baseline and the worst case of each netting set in an exposure cube."""
    from dro_xva.cli import results, table
    from dro_xva.files.exports import is_compact
    from dro_xva.run import price_warnings
    from dro_xva.run.loading import load_netting_sets
    from dro_xva.run.pricing import measures_to_price, price_netting_set
    from dro_xva.run.saving import saving
    from dro_xva.stored.document import companion_of

    settings = pricing.settings(cost, inputs.read_options(), [cube])
    files = [*inputs.files_with(cube), *cost.files]
    compact = save_worst_case if save_worst_case and is_compact(save_worst_case) else None
    require_writable(
        certificate,
        report,
        save_worst_case,
        tables=(save_results,),
        inputs=files,
        runs=(cube, inputs.second_cube),
    )
    pricing.require_saved(certificate, save_worst_case)
    netting_sets = load_netting_sets(inputs.with_cube(cube), settings.measures)

    warnings.filterwarnings("ignore", "the bounds on", AccuracyWarning)  # the rows tell of it
    steps = sum(len(measures_to_price(each, settings)) for each in netting_sets)
    with saving(certificate, save_worst_case) as listeners, progress.step(total=steps) as step:
        if report:
            from dro_xva.report.sections import Collector

            listeners.append(collector := Collector(ladder))
        priced = [price_netting_set(each, settings, step.start, listeners) for each in netting_sets]

    results.deliver(
        priced, settings, None if as_json else table.lines(priced, settings), save_results
    )
    for subject, path in (("certificate is", certificate), ("worst cases are", compact)):
        if path and (arrays := companion_of(path)):
            console.note(f"The {subject} two files: keep {arrays} beside {path}.")
    if report:
        from dro_xva.report.page import write_page

        shown = results.shown_settings(settings) | inputs.given
        write_page(
            report,
            "price.html",
            files,
            shown,
            sections=collector.sections,
            priced=priced,
            mismatches=price_warnings.mismatches(priced),
            cautions=price_warnings.cautions(priced, settings),
        )
        exit_unless_verified(collector.sections)
