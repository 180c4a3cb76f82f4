"""Priced netting sets as the `--json` document, and their warnings."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from dro_xva.cli import console
from dro_xva.explain.plausibility import implausible_defaults
from dro_xva.files.exports import write_rows
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import PricedSet, Row
from formulations.model.constraints import missed_gap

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


def warnings(priced: Sequence[PricedSet], settings: Settings) -> list[str]:
    """A measure that fell back to its baseline gets one line, however many radii it has."""
    rows = [row for each in priced for row in each.rows]
    lines = [line for each in priced for line in each.notes]
    for row in rows:
        if row.warning:
            lines.append(f"{row.netting_set} {row.measure} shows only its baseline: {row.warning}")
        gap = (row.upper_bound - row.lower_bound) / (
            max(abs(row.value), abs(row.baseline)) or settings.unit
        )
        if row.method == "dual" and gap > settings.gap:
            lines.append(
                f"{row.netting_set}: {missed_gap(row.measure, row.radius, gap, settings.gap)}"
            )
    return [*dict.fromkeys(lines), *_implausible(rows)]


def _implausible(rows: Sequence[Row]) -> list[str]:
    far = [
        row
        for row in rows
        if implausible_defaults(row.market_default_probability, row.worst_case_default_probability)
    ]
    if not far:
        return []
    row = far[0]
    others = f", and in {len(far) - 1} more of the {len(rows)} rows" * (len(far) > 1)
    return [
        f"the worst case's default probability is implausible for {row.netting_set} {row.measure} "
        f"({row.worst_case_default_probability:.1%}, against the market's "
        f"{row.market_default_probability:.1%}){others}; "
        "--keep default_law holds it to the market's"
    ]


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
            for each in priced
        ],
        "results": [asdict(row) for each in priced for row in each.rows],
        "warnings": warnings(priced, settings),
    }
