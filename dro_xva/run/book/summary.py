"""A book's netting sets ranked by add-on, with their totals."""

from collections.abc import Sequence

from dro_xva.stored.rows import NOT_UNIQUE, PricedSet, Row, amount_text, decimals_for

_LEGEND = (
    "Each netting set is at its largest radius. A total is a sum of separate worst cases: no "
    "single model need produce them all at once, and the radius is spent again on each netting set."
)
_OF_ORE = (
    "ORE's figures are from xva.csv, and are compared under ORE's convention: ! marks one that "
    "differs, and ? one that was used to infer an input, and so is no check of it."
)


def ranked(priced: Sequence[PricedSet]) -> dict[str, list[Row]]:
    """For each measure, every netting set's row with the largest radius, by falling add-on."""
    by_measure: dict[str, list[Row]] = {}
    for each in priced:
        for measure in dict.fromkeys(row.measure for row in each.rows):
            own = (row for row in each.rows if row.measure == measure)
            by_measure.setdefault(measure, []).append(
                max(own, key=lambda row: (not row.warning, row.radius))
            )
    return {
        measure: sorted(rows, key=lambda row: -abs(row.add_on))
        for measure, rows in by_measure.items()
    }


def legend(priced: Sequence[PricedSet]) -> str:
    free = any(not each.has_unique_pd(row) for each in priced for row in each.rows)
    reconciled = any(each.reconciliations for each in priced)
    return _LEGEND + f" {_OF_ORE}" * reconciled + f" {NOT_UNIQUE}" * free


def ranking_table(
    rows: Sequence[Row], priced: Sequence[PricedSet], shown: int | None = None
) -> list[tuple[str, ...]]:
    decimals, owners = decimals_for(rows), {each.netting_set: each for each in priced}

    ores = {row.netting_set: owners[row.netting_set].reconciliation_of(row.measure) for row in rows}
    reconciled = any(ores.values())

    def ore(own: Sequence[Row]) -> str:
        found = [each for row in own if (each := ores[row.netting_set])]
        marks = "!" * any(not it.agrees for it in found) + "?" * any(
            it.used_to_infer for it in found
        )
        whole = len(found) == len(own)  # a part of a sum would pass for a difference
        return marks + amount_text(sum(it.ore for it in found), decimals) * whole

    def line(name: str, own: Sequence[Row], *rest: str) -> tuple[str, ...]:
        sums = (sum(getattr(row, key) for row in own) for key in ("baseline", "value", "add_on"))
        baseline, *worst = (amount_text(total, decimals) for total in sums)
        return (name, baseline, *[ore(own)] * reconciled, *worst, *(rest or ("", "")))

    table: list[tuple[str, ...]] = [
        (
            rows[0].measure,
            "baseline",
            *["ORE"] * reconciled,
            "worst case",
            "add-on",
            "radius",
            "worst PD",
        )
    ]
    for row in rows[:shown]:
        radius = "none" if row.warning else f"{row.radius:.4g}"
        mark = "" if owners[row.netting_set].has_unique_pd(row) else "~"
        probability = f"{mark}{row.worst_case_default_probability:.1%}"
        table.append(line(row.netting_set, [row], radius, probability))
    if shown is not None and len(rows) > shown:
        table.append(line(f"{len(rows) - shown:,} others", rows[shown:]))
    return [*table, line(f"total of {len(rows):,}", rows)]
