"""Priced netting sets as the `--json` document, and their warnings."""

from collections.abc import Sequence
from dataclasses import asdict

from dro_xva.explain.plausibility import implausible_defaults
from dro_xva.pricing import PricedSet, Row, Settings

FORMAT_VERSION = 1


def warnings(priced: Sequence[PricedSet]) -> list[str]:
    """One line for each measure that fell back to its baseline, however many radii it has."""
    lines = (
        f"{row.netting_set} {row.measure} shows only its baseline: {row.warning}"
        for each in priced
        for row in each.rows
        if row.warning
    )
    return [*dict.fromkeys(lines), *_implausible([row for each in priced for row in each.rows])]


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
        "warnings": warnings(priced),
    }
