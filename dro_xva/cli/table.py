"""Priced netting sets as plain text. Columns grow to fit, so no number is ever cut short."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from dro_xva.cli.console import aligned, wrapped
from dro_xva.run import counterparties
from dro_xva.run.cost_choice import CostChoice
from dro_xva.run.settings import Settings
from dro_xva.stored.rows import (
    AT_ANY_RADIUS,
    NOT_UNIQUE,
    PricedSet,
    Row,
    amount_text,
    currency_of,
    decimals_for,
)

HEADINGS = ("radius", "share", "worst case", "add-on", "market PD", "worst PD")


def lines(priced: Sequence[PricedSet], settings: Settings) -> Iterator[str]:
    for each in priced:
        facing = f", counterparty {each.counterparty}" if each.counterparty else ""
        yield f"{each.netting_set}: {each.shape}{facing}"
        yield from rows_of(each)
        yield ""
    yield from by_counterparty(priced)
    yield from footer(priced, settings)


def by_counterparty(priced: Sequence[PricedSet], shown: int | None = None) -> list[str]:
    if not (table := counterparties.totals_table(priced, shown)):
        return []
    return [*aligned(table, left=2), *wrapped(counterparties.LEGEND), ""]


def footer(priced: Sequence[PricedSet], settings: Settings) -> list[str]:
    return wrapped(
        f"Values are in {currency_of(priced) or 'currency'}; "
        f"radius and scale are for a unit of {settings.unit:,.12g}. "
        f"PD is the default probability up to the last date, with defaults {settings.defaults}."
        + "".join(_remarks(priced, settings))
    )


def _remarks(priced: Sequence[PricedSet], settings: Settings) -> Iterator[str]:
    rows = [row for each in priced for row in each.rows]
    if settings.cost != CostChoice():
        methods = " and the ".join(dict.fromkeys(row.method for row in rows if row.radius))
        yield f" Cost: {settings.cost}." + (f" Method: the {methods}." if methods else "")
    if settings.keep:
        yield f" Kept: {', '.join(settings.keep)}."
    if any(any(row.constraint_multipliers.values()) for row in rows):
        widest = max(row.upper_bound - row.lower_bound for row in rows)
        yield f" The true values are within {widest:.2g} of these."
    if not all(row.attained for row in rows):
        yield " * No distribution attains this value; its PD is that of one that comes close."
    if not all(each.has_unique_pd(row) for each in priced for row in each.rows):
        yield f" {NOT_UNIQUE}"


def rows_of(priced: PricedSet, errors: Sequence[tuple[float, float]] = ()) -> Iterator[str]:
    """`errors` has the standard errors of each row's baseline and value."""
    yield from _matching_note(priced.rows)

    decimals = decimals_for(priced.rows)
    body = [_cells(priced, row, decimals) for row in priced.rows]
    headings = (*HEADINGS[:3], *["std. error"] * bool(errors), *HEADINGS[3:])
    for place, (_, error) in enumerate(errors):
        body[place] = (*body[place][:3], amount_text(error, decimals), *body[place][3:])
    widths = [max(map(len, column)) for column in zip(headings, *body, strict=True)]

    def spaced(cells: Sequence[str]) -> str:
        return "".join(cell.rjust(width + 2) for cell, width in zip(cells, widths, strict=True))

    yield ""
    yield spaced(headings)
    for measure, group in groupby(range(len(body)), key=lambda place: priced.rows[place].measure):
        places = list(group)
        rows = [priced.rows[place] for place in places]
        noise = f" (std. error {amount_text(errors[places[0]][0], decimals)})" if errors else ""
        scale = f"scale {rows[0].scale:.6g}" if rows[0].scale else "no scale"
        yield f"{measure}: baseline {amount_text(rows[0].baseline, decimals)}{noise}, {scale}"
        if ore := priced.reconciliation_of(measure):
            verdict = ore.verdict(rows[0].baseline, decimals)
            yield from wrapped(f"ORE's {amount_text(ore.ore, decimals)} {verdict}", "  ")
        yield from (spaced(body[place]) for place in places if not priced.rows[place].warning)
        for row in rows:
            if row.reach is not None and not row.warning:
                verb = "reaches" if row.radius else "is already past"
                yield f"  it {verb} {amount_text(row.reach, decimals)} at radius {row.radius:.6g}"
        cautions = (it for row in rows for it in priced.cautions_of(row))
        for text in dict.fromkeys(it.text for it in cautions if it.kind in AT_ANY_RADIUS):
            yield from wrapped(text, "  ")
        for warning in dict.fromkeys(row.warning for row in rows if row.warning):
            yield from wrapped(f"baseline only: {warning}", "  ")


def _matching_note(rows: Sequence[Row]) -> list[str]:
    matching = next((row.matching for row in rows if row.matching), None)
    if matching is None:
        return []
    samples = "two halves" if matching.samples == "halves" else "the two cubes"
    size = f"{'capped at ' if matching.capped else ''}{matching.paths:,} paths each"
    return [f"Shares are of the cost of matching {samples}, {size}."]


def _cells(priced: PricedSet, row: Row, decimals: int) -> tuple[str, ...]:
    return (
        f"{row.radius:.6g}",
        "" if row.radius_percent is None else f"{row.radius_percent:g}%",
        ("" if row.attained else "*") + amount_text(row.value, decimals),
        amount_text(row.add_on, decimals),
        f"{row.market_default_probability:.2%}",
        ("" if priced.has_unique_pd(row) else "~") + f"{row.worst_case_default_probability:.2%}",
    )
