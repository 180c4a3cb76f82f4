"""Priced netting sets as the `--json` document, and their warnings."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from dro_xva.cli import console
from dro_xva.files.exports import write_rows
from dro_xva.run import counterparties
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import AT_ANY_RADIUS, Kind, PricedSet, differences
from formulations.model.constraints import missed_gap

FORMAT_VERSION = 1

_RESERVE = "For a number that can be quoted, run dro-xva reserve."
_ADVICE: dict[Kind, str] = {
    "few_defaults": "Use more paths, or a survival curve in place of their default times.",
    "negligible_radius": "If the radius is meant in millions, give --unit 1e6.",
    "implausible_defaults": f"--keep default_law holds it to the market's. {_RESERVE}",
    "implausible_exposure": _RESERVE,
    "after_maturity": "--end-at-maturity ends each netting set at its last live date.",
    "pd_not_unique": "",
    "negative_spread": "",
    "ordered_paths": "",
}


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
    lines = [line for each in priced for line in each.notes] + mismatches(priced)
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
    return [*dict.fromkeys(lines), *cautions(priced, settings)]


def mismatches(priced: Sequence[PricedSet]) -> list[str]:
    lines = [it for each in priced for it in differences(each.netting_set, each.reconciliations)]
    if len(currencies := sorted({each.currency for each in priced if each.currency})) > 1:
        lines.append(f"the totals add amounts in {' and '.join(currencies)}, unconverted")
    return lines


def cautions(priced: Sequence[PricedSet], settings: Settings) -> list[str]:
    """One line for each kind: its gravest case, how many more there are, and what to do."""
    lines, cases = [], sum(len({row.measure for row in each.rows}) for each in priced)
    for kind, advice in _ADVICE.items():
        found = [(own, it) for own in priced for it in own.cautions or () if it.kind == kind]
        if not found:
            continue
        owner, gravest = max(found, key=lambda pair: pair[1].size)
        at = f" at radius {gravest.radius:.6g}" * (kind not in AT_ANY_RADIUS)
        more = len({(own.netting_set, it.measure) for own, it in found}) - 1
        others = f" So too in {more:,} more of the {cases:,} adjustments." * bool(more)
        if kind == "few_defaults" and settings.defaults == "sampled":
            advice = "Use --defaults integrated, or more paths."
        case = f"{owner.netting_set} {gravest.measure}{at}"
        lines.append(f"{case}: {gravest.text}.{others} {advice}".rstrip())
    if unjudged := sum(each.cautions is None for each in priced):
        lines.append(
            f"{unjudged:,} of the saved results were not judged, and may be implausible with no "
            "warning; a new --out prices and judges them"
        )
    return lines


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
