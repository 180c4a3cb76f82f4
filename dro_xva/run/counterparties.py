"""Priced netting sets summed by counterparty."""

from collections.abc import Sequence
from dataclasses import dataclass

from dro_xva.run.book.summary import ranked
from dro_xva.stored.rows import PricedSet, Row, amount_text, decimals_for

LEGEND = (
    "A counterparty's total sums the separate worst cases of its netting sets that were priced, "
    "each at its largest radius."
)


@dataclass(frozen=True)
class CounterpartyTotal:
    """`counterparty` is None for the netting sets whose counterparty is not known."""

    counterparty: str | None
    measure: str
    netting_sets: tuple[str, ...]
    baseline: float
    value: float
    add_on: float


def totals(priced: Sequence[PricedSet]) -> list[CounterpartyTotal]:
    """By measure, and then by falling add-on. There are none if no counterparty is known."""
    owners = {each.netting_set: each.counterparty for each in priced}
    found = []
    for measure, rows in ranked(priced).items() if any(owners.values()) else ():
        groups: dict[str | None, list[Row]] = {}
        for row in rows:
            groups.setdefault(owners[row.netting_set], []).append(row)
        sums = [
            CounterpartyTotal(
                name,
                measure,
                tuple(sorted(row.netting_set for row in own)),
                sum(row.baseline for row in own),
                sum(row.value for row in own),
                sum(row.add_on for row in own),
            )
            for name, own in groups.items()
        ]
        found += sorted(sums, key=lambda each: (-abs(each.add_on), -abs(each.baseline)))
    return found


def totals_table(priced: Sequence[PricedSet], shown: int | None = None) -> list[tuple[str, ...]]:
    """Headings first, or nothing at all. Each measure has at most `shown` lines, and the rest."""
    if not (found := totals(priced)):
        return []
    decimals = decimals_for([row for each in priced for row in each.rows])

    def line(name: str, own: Sequence[CounterpartyTotal]) -> tuple[str, ...]:
        sums = (sum(getattr(it, key) for it in own) for key in ("baseline", "value", "add_on"))
        count = sum(len(it.netting_sets) for it in own)
        return name, own[0].measure, f"{count:,}", *(amount_text(it, decimals) for it in sums)

    table: list[tuple[str, ...]] = [
        ("counterparty", "measure", "netting sets", "baseline", "worst case", "add-on")
    ]
    for measure in dict.fromkeys(each.measure for each in found):
        own = [each for each in found if each.measure == measure]
        table += [line(each.counterparty or "(not known)", [each]) for each in own[:shown]]
        if shown is not None and own[shown:]:
            table.append(line(f"{len(own) - shown:,} others", own[shown:]))
    return table
