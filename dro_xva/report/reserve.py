"""The page for a model risk committee. It is made of stored rows, wherever they were computed."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dro_xva.figures.reserve import plot_given_default, plot_growth, plot_waterfall
from dro_xva.files.errors import FilePath
from dro_xva.report.page import write_page
from dro_xva.reserve.doubts import NOT_THE_WORST, percent
from dro_xva.reserve.growth import DOUBTS, MULTIPLES
from dro_xva.stored.reserve_rows import (
    ALLOCATION,
    SENSITIVITY,
    ReservedSet,
    ReserveRow,
    baseline_text,
    by_counterparty,
    decimals_for_reserves,
    ranked,
)
from dro_xva.stored.rows import differences
from formulations.errors import InputError

_FIRST_PAGE_LINES = 11  # for measures and netting sets together
_TRADES = 15  # lines in a table of trades
_DETAILED = 5  # netting sets of each measure that get a page of their own


@dataclass(frozen=True, eq=False)
class Entry:
    """A row with what `details_of` gave for it, which may be nothing."""

    row: ReserveRow
    details: Mapping[str, Any]

    @property
    def checks(self) -> Sequence[Mapping[str, Any]]:
        return self.details.get("checks", ())  # type: ignore[no-any-return]

    @property
    def failed(self) -> list[Mapping[str, Any]]:
        return [check for check in self.checks if check["faults"]]

    def growth(self) -> Figure:
        chosen = {doubt: getattr(self.row, name) for doubt, (name, *_) in DOUBTS.items()}
        return plot_growth(self.details["growth"], chosen)


@dataclass(frozen=True, eq=False)
class Ranking:
    """One measure's entries, by falling reserve."""

    measure: str
    entries: list[Entry]

    @property
    def rows(self) -> list[ReserveRow]:
        return [entry.row for entry in self.entries]

    def total(self, name: str) -> float:
        return float(sum(getattr(row, name) for row in self.rows))

    def growth(self) -> Figure:
        """The sums, with each netting set's doubt at the same multiple of its own size."""
        lines = {
            doubt: {
                "sizes": MULTIPLES,
                "reserve": self._summed(doubt, "reserve"),
                "alone": self._summed(doubt, "alone"),
            }
            for doubt in DOUBTS
        }
        return plot_growth(lines, None)

    def _summed(self, doubt: str, name: str) -> list[float]:
        total = np.zeros(len(MULTIPLES))
        for entry in self.entries:
            amounts = entry.details["growth"][doubt][name]
            total += amounts if getattr(entry.row, DOUBTS[doubt][0]) else amounts[0]
        return list(total)


def write_reserve_report(
    path: FilePath,
    sets: Sequence[ReservedSet],
    inputs: Iterable[Path],
    settings: Mapping[str, object],
    *,
    starting_points: Collection[str],
    failures: Sequence[tuple[str, str]] = (),
) -> list[str]:
    """Write the page, and return a line for each step that the checker did not verify.

    `starting_points` names the fields of `Doubts` that nobody set. `failures` are the names of the
    netting sets or files that have no reserve, each with the cause.
    """
    if len(currencies := sorted({each.currency for each in sets if each.currency})) > 1:
        raise InputError(
            f"a report adds up its netting sets, and these are in {' and '.join(currencies)}; "
            "report on one currency at a time"
        )
    details = {each.netting_set: each.details or {} for each in sets}
    rankings = [
        Ranking(measure, [Entry(row, details[row.netting_set].get(measure, {})) for row in rows])
        for measure, rows in ranked(sets).items()
    ]
    entries = [entry for ranking in rankings for entry in ranking.entries]
    totals = ([each.total(name) for each in rankings] for name in ("baseline", "together"))
    suspects = sorted((each for each in sets if each.cautions), key=lambda it: -it.rows[0].reserve)
    faults = [
        f"{entry.row.netting_set}, {entry.row.measure}, {check['step']}: "
        + "; ".join(check["faults"])
        for entry in entries
        for check in entry.failed
    ]
    mismatches = [it for each in sets for it in differences(each.netting_set, each.reconciliations)]
    room = _FIRST_PAGE_LINES - len(rankings) - 2 * sum(map(bool, (failures, suspects, mismatches)))
    write_page(
        path,
        "reserve.html",
        inputs,
        {name: setting for name, setting in settings.items() if setting is not None},
        sets=sets,
        rankings=rankings,
        entries=entries,
        checks=[check for entry in entries for check in entry.checks],
        faults=faults,
        failures=failures,
        days=sorted({each.today for each in sets if each.today}),
        currency=currencies[0] if currencies else None,
        places=decimals_for_reserves(*totals),
        cautions=[(each.netting_set, line) for each in suspects for line in each.cautions],
        notes=list(dict.fromkeys(line for each in sets for line in each.notes)),
        percent=percent,
        baseline_text=baseline_text,
        doubts=_doubts([entry.row for entry in entries], starting_points) if entries else [],
        not_the_worst=NOT_THE_WORST,
        shown=max(room, 3),
        crowded=room < 2,  # the first waterfall then moves to its measure's page
        owners={each.netting_set: each for each in sets},
        counterparties=by_counterparty(sets),
        mismatches=mismatches,
        allocation=ALLOCATION,
        sensitivity=SENSITIVITY,
        most_trades=_TRADES,
        detailed=_DETAILED,
        plot_waterfall=plot_waterfall,
        plot_given_default=plot_given_default,
    )
    return faults


def _doubts(rows: list[ReserveRow], starting: Collection[str]) -> list[tuple[str, str, bool]]:
    """For each doubt: its sentence, where its size comes from, and if that is a starting point."""

    def span(name: str, spell: Callable[[float], str] = percent) -> str:
        sizes = [getattr(row, name) for row in rows]
        return " to ".join(dict.fromkeys(map(spell, (min(sizes), max(sizes)))))

    sentences = {
        "exposure_error": f"The exposures may be {span('exposure_error')} off.",
        "curve_error": f"Each default probability may be off by {span('curve_error')} of itself.",
        "correlation": "Defaults may depend on exposures in any way, as strongly as at a "
        f"correlation of {span('correlation', '{:.4g}'.format)}.",
    }
    sources = {name: "This was set for the run." for name in sentences if name not in starting}
    if any(row.challengers for row in rows):
        met = [row.exposure_error in (each.error for each in row.challengers) for row in rows]
        largest = "This is each netting set's largest error against a challenger run"
        if len({row.netting_set for row in rows}) == 1:
            largest = "This is the largest error against a challenger run"
        if all(met):
            sources["exposure_error"] = f"{largest}."
        elif any(met):
            sources["exposure_error"] = f"{largest}, or the error that was set if that is larger."
        else:
            sources["exposure_error"] = "This was set for the run, above every challenger's error."
    return [(text, sources.get(name, ""), name not in sources) for name, text in sentences.items()]
