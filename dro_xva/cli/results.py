"""Priced netting sets as the `--json` document, and their warnings."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from dro_xva.cli import console
from dro_xva.files.exports import write_rows
from dro_xva.run import counterparties
from dro_xva.run.price_warnings import warnings
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import PricedSet

FORMAT_VERSION = 1


def deliver(
    priced: Sequence[PricedSet],
    settings: Settings,
    table: Iterable[str] | None,
    file: Path | None,
    **extra: object,
) -> None:
    """Print the table or else the JSON, and the warnings. Save the rows if there is a file."""
    if table is None:
        console.show_json(document(priced, settings) | extra)
    else:
        console.show(table)
    console.warn(warnings(priced, settings))
    if file and priced:
        write_rows(file, [asdict(row) for each in priced for row in each.rows])


def shown_settings(settings: Settings) -> dict[str, object]:
    names = ("unit", "scale", "survival_at", "defaults", "seed", "keep", "gap")
    cost = {"shift": settings.cost.shift_text, "default_move": settings.cost.default_move}
    return {name: getattr(settings, name) for name in names} | cost


def document(priced: Sequence[PricedSet], settings: Settings) -> dict[str, object]:
    return {
        "format": "dro-xva results",
        "format_version": FORMAT_VERSION,
        "settings": shown_settings(settings),
        "netting_sets": [
            {
                "netting_set": each.netting_set,
                "paths": each.paths,
                "dates": each.dates,
                "last_date": each.last_date,
            }
            | {
                key: getattr(each, key)
                for key in ("counterparty", "currency")
                if getattr(each, key)
            }
            for each in priced
        ],
        "results": [asdict(row) for each in priced for row in each.rows],
        "reconciliations": [
            {"netting_set": each.netting_set, **asdict(found)}
            for each in priced
            for found in each.reconciliations
        ],
        "counterparties": [asdict(total) for total in counterparties.totals(priced)],
        "cautions": [
            {"netting_set": each.netting_set, **asdict(caution)}
            for each in priced
            for caution in each.cautions or ()
        ],
        "warnings": warnings(priced, settings),
    }
