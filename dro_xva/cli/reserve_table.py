"""Reserves as plain text, for a reader who has never seen a radius."""

import math
from collections.abc import Iterator, Sequence

from dro_xva.cli.console import aligned, printable, wrapped
from dro_xva.cli.reserve_results import CEILING, Outcome, total
from dro_xva.cli.running import SHOWN_SETS
from dro_xva.reserve.doubts import NOT_THE_WORST, percent
from dro_xva.stored.reserve_rows import (
    SENSITIVITY,
    ChallengerRow,
    ReservedSet,
    ReserveRow,
    baseline_text,
    by_counterparty,
    decimals_for_reserves,
)
from dro_xva.stored.rows import amount_text
from formulations.model.measures import measure_named

Cells = tuple[str, ...]
_SHOWN_TRADES, _NAME_WIDTH = 12, 36


def lines(outcome: Outcome) -> Iterator[str]:
    if not outcome.sets:
        return
    as_of = f" as of {' and '.join(outcome.days)}" * bool(outcome.days)
    currency = " and ".join(outcome.currencies) or "the cube's currency"
    yield f"Model risk reserve{as_of}, in {currency}"
    yield ""
    for name, sentence in outcome.doubts.items():
        yield from wrapped(sentence + " *" * (name in outcome.starting_points))
    if outcome.starting_points:
        yield "* Only a starting point, to be replaced by the bank's own evidence."

    sets = outcome.sets
    if len(sets) > SHOWN_SETS:
        sets = sorted(sets, key=lambda each: -each.rows[0].reserve)[:SHOWN_SETS]
        yield ""
        yield f"These are the {SHOWN_SETS} largest of {len(outcome.sets):,}; --json has them all."
    for each in sets:
        yield ""
        yield from _netting_set(each)
    yield ""
    yield from _totals(outcome)
    yield ""
    yield from wrapped(outcome.sums)
    if any(row.add_on < 0 for row in outcome.ranked.get("dva", ())):
        yield "DVA is a benefit, so it is worse when lower: its reserve is the add-on's size."
    if outcome.settings.by_trade:
        cut = any(row.trade_count > _SHOWN_TRADES for each in sets for row in each.rows)
        yield from wrapped(outcome.allocation + " --json has every trade." * cut)
    if outcome.settings.buckets:
        yield from wrapped(SENSITIVITY)
    if outcome.settings.ceiling:
        yield from wrapped(CEILING)
    yield from NOT_THE_WORST.replace(". ", ".\n").splitlines()


def _decimals(rows: Sequence[ReserveRow]) -> int:
    return decimals_for_reserves([row.baseline for row in rows], [row.together for row in rows])


def _netting_set(each: ReservedSet) -> Iterator[str]:
    other = f" (with {each.counterparty})" * (each.counterparty not in (None, each.netting_set))
    yield f"{each.netting_set}{other}: {each.shape}"
    told = set()
    for row in each.rows:  # margin and capital have errors of their own
        if (cube := measure_named(row.measure).cube) not in told:
            told.add(cube)
            part = f"'s {cube.replace('_', ' ')}" * (cube != "values")
            for challenger in row.challengers:
                yield from wrapped(_evidence(challenger, part, each.dates))
    for caution in each.cautions:
        yield from wrapped(f"WARNING: {caution}.")
    decimals = _decimals(each.rows)
    steps = [cells for row in each.rows for cells in _steps(row, each, decimals)]
    yield from aligned(steps, left=1)
    for row in each.rows:
        if row.no_ceiling:
            yield from wrapped(f"There is no ceiling for {row.measure}: {row.no_ceiling}.")
        for it in each.reconciliations_of(row.measure):
            if (verdict := it.verdict(row.baseline, decimals)) != "agrees":
                yield from wrapped(f"ORE's {it.measure} {verdict}.")
    for row in each.rows:
        for table in (_trades(row, decimals), _sensitivities(row)):
            if table:
                yield ""
                yield from aligned(table, left=1)


def _trades(row: ReserveRow, decimals: int) -> list[Cells]:
    def line(label: str, baseline: float, together: float) -> Cells:
        amounts = (baseline, together, together - baseline)
        return label, *(amount_text(amount, decimals) for amount in amounts)

    if not row.trades:
        return []
    return [
        (f"{row.measure} by trade", "baseline", "together", "add-on"),
        *(
            line(f"  {_short(it.trade)}" if named else it.trade, it.baseline, it.together)
            for it, named in row.main_trades(_SHOWN_TRADES, decimals)
        ),
        line("sum", row.baseline, row.together),
    ]


def _short(name: str) -> str:
    """One long name must not push every amount off the screen. Ids often differ only at the end."""
    text, half = printable(name), _NAME_WIDTH // 2
    return text if len(text) <= _NAME_WIDTH else f"{text[: half - 3]}...{text[-half:]}"


def _sensitivities(row: ReserveRow) -> list[Cells]:
    if not row.sensitivities:
        return []
    amounts = [(f"  {span}", it.baseline, it.together) for span, it in row.spanned_sensitivities]
    decimals = row.sensitivity_decimals
    return [
        (f"{row.measure} for 1 bp more hazard", "baseline", "together", "add-on"),
        *(
            (label, *(amount_text(it, decimals) for it in (base, together, together - base)))
            for label, base, together in amounts
        ),
    ]


def _evidence(challenger: ChallengerRow, part: str, dates: int) -> str:
    if not challenger.main_dates:
        return f"The challenger {challenger.name}{part} is 0% off: on every date its law is ours."
    return (
        f"The challenger {challenger.name}{part} is {percent(challenger.error)} off. "
        f"{challenger.main_share:.0%} of its squared error is on {len(challenger.main_dates):,} of "
        f"the {dates:,} dates: {', '.join(challenger.main_spans)}."
    )


def _steps(row: ReserveRow, each: ReservedSet, decimals: int) -> Iterator[Cells]:
    def step(label: str, value: float, remark: str = "") -> Cells:
        add_on = amount_text(value - row.baseline, decimals)
        return label, amount_text(value, decimals), add_on, remark

    known = math.isfinite(row.standard_error)
    error = amount_text(row.standard_error, decimals) if known else "unknown"
    yield "", "", "", ""
    yield row.measure, "value", "add-on", ""
    yield "baseline", baseline_text(row.baseline, decimals), "", ""
    yield "  its Monte Carlo standard error", error, "", ""
    for it in each.reconciliations_of(row.measure):
        remark = "agrees" if it.agrees else "DIFFERS"
        yield "  in ORE's xva.csv", baseline_text(it.ore, decimals), "", remark
    yield step(f"worst exposures, {percent(row.exposure_error)} off", row.exposure)
    for challenger in row.challengers:
        yield step(f"  on {challenger.name}", challenger.value)
    yield step(f"worst default probabilities, {percent(row.curve_error)} off", row.curves)
    yield step(f"worst dependence, as strong as {row.correlation:.6g}", row.dependence)
    yield step("  under the Gaussian copula", row.copula)
    yield step("the three together", row.together, "<- the reserve")
    if row.ceiling is not None:
        yield step("ceiling", row.ceiling)


def _totals(outcome: Outcome) -> Iterator[str]:
    """Each measure's netting sets, ranked if there are several, and their sum."""
    decimals = _decimals([row for rows in outcome.ranked.values() for row in rows])
    columns = ["baseline", "together", "reserve", *["ceiling"] * outcome.settings.ceiling]

    def line(label: str, rows: Sequence[ReserveRow]) -> Cells:
        sums, absent = total(rows), "none" * any(row.no_ceiling for row in rows)
        amounts = (sums[column] for column in columns[1:])
        others = (absent if it is None else amount_text(it, decimals) for it in amounts)
        return label, baseline_text(sums["baseline"] or 0, decimals), *others

    table: list[Cells] = [("Totals", *columns)]
    for measure, rows in outcome.ranked.items():
        table.append(
            line(f"{measure}, sum of {len(rows):,} netting set{'s' * (len(rows) > 1)}", rows)
        )
        if len(outcome.sets) > 1:
            table += [line(f"  {row.netting_set}", [row]) for row in rows[:SHOWN_SETS]]
        if others := rows[SHOWN_SETS:]:
            table.append(line(f"  {len(others):,} more", others))
    for measure, groups in by_counterparty(outcome.sets).items() if len(outcome.sets) > 1 else ():
        table += [("",) * len(table[0]), (f"{measure} by counterparty", *columns)]
        for name, rows in groups[:SHOWN_SETS]:
            table.append(line(f"  {name}" if name else "not known", rows))
        if rest := groups[SHOWN_SETS:]:
            table.append(line(f"  {len(rest):,} more", [row for _, rows in rest for row in rows]))
    return aligned(table, left=1)
