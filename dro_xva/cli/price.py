"""`dro-xva price`: the baseline and the worst case of each netting set in one cube."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dro_xva.cli import console
from dro_xva.cli.options import (
    CostOptions,
    FlatOptions,
    InputOptions,
    JsonFlag,
    PricingOptions,
    ReportOption,
    with_option_groups,
)
from dro_xva.cli.outputs import exit_unless_verified, require_writable


@with_option_groups
def price(
    cube: Annotated[Path, Argument(metavar="CUBE", help="ORE's netcube.csv, plain or gzipped.")],
    inputs: InputOptions,
    pricing: PricingOptions,
    cost: CostOptions,
    flat: FlatOptions,
    certificate: Annotated[
        Path | None, Option(metavar="FILE", help="Write each value with its proof, for verify.")
    ] = None,
    report: ReportOption = None,
    ladder: Annotated[
        bool, Option(help="Set CVA beside the wrong-way models in the report.")
    ] = True,
    as_json: JsonFlag = False,
) -> None:
    """Price the baseline and the worst case of each netting set in an exposure cube."""
    from dro_xva.cli import results, table
    from dro_xva.cli.inputs import load_netting_sets
    from dro_xva.pricing import Listener, measures_to_price, price_netting_set

    settings = pricing.settings(cost)
    files = [cube, *inputs.files, *cost.files]
    require_writable(certificate, report, inputs=files)
    with console.progress(1) as start:
        start(f"reading {cube}")
        netting_sets = load_netting_sets(cube, inputs, flat, settings.measures)

    steps = sum(len(measures_to_price(each.curves, settings)) for each in netting_sets)
    with ExitStack() as outputs, console.progress(steps) as start:
        listeners: list[Listener] = []
        if report:
            from dro_xva.report.sections import Collector

            collector = Collector(ladder)
            listeners.append(collector)
        if certificate:
            from dro_xva.stored.certificates import certifying

            add = outputs.enter_context(certifying(certificate))
            listeners.append(lambda _, row, result: add(result, settings.unit, row.netting_set))
        priced = [
            price_netting_set(each.cube, each.curves, settings, each.second_cube, start, listeners)
            for each in netting_sets
        ]

    if as_json:
        console.show_json(results.document(priced, settings))
    else:
        console.show(table.lines(priced, settings))
    for warning in results.warnings(priced):
        console.note(f"warning: {warning}")
    if report:
        from dro_xva.report.page import write_page

        shown = results.shown_settings(settings) | flat.given()
        content = {"sections": collector.sections, "priced": priced, "remarks": []}
        write_page(report, "price.html", files, shown, **content)
        exit_unless_verified(collector.sections)
