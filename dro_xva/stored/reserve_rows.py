"""What `dro-xva reserve` gives, as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dro_xva.inputs.cube import shape_text
from dro_xva.stored.rows import Reconciliation, amount_text, decimals_of

ALLOCATION = (
    "A trade's share is its marginal contribution to its netting set, so a hedge's can be "
    "negative. It is not the trade's own adjustment, nor what unwinding all of it would save. "
    "What is not in the trades, such as collateral or margin, has a line of its own."
)
SENSITIVITY = (
    "A sensitivity is the change in value for 1 bp more of the counterparty's hazard rate in the "
    "bucket, solved again on that curve."
)


@dataclass(frozen=True)
class ChallengerRow:
    """Another run: its exposure `error` as a fraction, and the adjustment's `value` on it.

    `main_dates` are the fewest that make up over half of the squared error, in order, and
    `main_share` is their share of it. `main_spans` are the same dates, with neighbours joined.
    """

    name: str
    error: float
    value: float
    main_dates: tuple[str, ...]
    main_share: float
    main_spans: tuple[str, ...] = ()


@dataclass(frozen=True)
class TradeRow:
    """A trade's shares of three values. The `rest` is no trade, but what the trades leave."""

    trade: str
    baseline: float
    together: float
    exposure: float
    rest: bool = False

    @property
    def add_on(self) -> float:
        return self.together - self.baseline


@dataclass(frozen=True)
class SensitivityRow:
    """The change in two values for 1 bp more of the counterparty's hazard rate in a bucket."""

    bucket: str
    baseline: float
    together: float


@dataclass(frozen=True)
class ReserveRow:
    """One measure of one netting set. Amounts are in currency, and errors are fractions.

    `baseline` to `together`, `copula` and `ceiling` are values, not add-ons. `add_on` is `together`
    − `baseline`, and `reserve` is its size. `no_ceiling` says why one that was asked for is absent.
    """

    netting_set: str
    measure: str
    baseline: float
    exposure: float
    curves: float
    dependence: float
    together: float
    add_on: float
    reserve: float
    standard_error: float
    exposure_error: float
    curve_error: float
    correlation: float
    entropy: float
    copula: float
    challengers: tuple[ChallengerRow, ...] = ()
    ceiling: float | None = None
    no_ceiling: str | None = None
    trades: tuple[TradeRow, ...] = ()
    sensitivities: tuple[SensitivityRow, ...] = ()

    @property
    def trade_count(self) -> int:
        return sum(not each.rest for each in self.trades)

    def main_trades(self, most: int, decimals: int) -> list[tuple[TradeRow, bool]]:
        """`most` lines by falling size of add-on, then the rest, each with whether it is one trade.

        If there are more trades, the last of those lines is the sum of the smallest. A rest that
        shows as 0 is left out: it is the rounding of the files.
        """
        trades = [each for each in self.trades if not each.rest]
        trades.sort(key=lambda each: (-abs(each.add_on), -abs(each.baseline)))
        cut = most if len(trades) <= most else most - 1
        rests = (each for each in self.trades if each.rest)
        sums = [it for it in rests if round(it.baseline, decimals) or round(it.together, decimals)]
        if others := trades[cut:]:
            amounts = zip(*((it.baseline, it.together, it.exposure) for it in others), strict=True)
            baseline, together, exposure = map(math.fsum, amounts)
            sums.insert(0, TradeRow(f"{len(others):,} more trades", baseline, together, exposure))
        return [(each, True) for each in trades[:cut]] + [(each, False) for each in sums]

    @property
    def spanned_sensitivities(self) -> list[tuple[str, SensitivityRow]]:
        """Each with the times that it covers: the last bucket has no end, whatever its tenor."""
        ends = [each.bucket for each in self.sensitivities[:-1]]
        spans = [f"{start} to {end}" for start, end in zip(["up", *ends], ends, strict=False)]
        spans.append(f"after {ends[-1]}" if ends else "at all times")
        return list(zip(spans, self.sensitivities, strict=False))

    @property
    def sensitivity_decimals(self) -> int:
        """A basis point moves little, so these need more digits than the values do."""
        sizes = [abs(it) for each in self.sensitivities for it in (each.baseline, each.together)]
        return decimals_of(largest) if (largest := max(sizes, default=0)) > 1e-9 else 2


@dataclass(frozen=True)
class ReservedSet:
    """A netting set's rows, and what is known of its cube. `today` is YYYY-MM-DD.

    `details` holds, for each measure, what a report's later pages need, if a report was asked for.
    `notes` are about the files, and `cautions` about challengers whose errors are suspect.
    """

    netting_set: str
    paths: int
    dates: int
    last_date: str
    rows: tuple[ReserveRow, ...]
    notes: tuple[str, ...] = ()
    today: str | None = None
    currency: str | None = None
    details: dict[str, dict[str, Any]] | None = None
    cautions: tuple[str, ...] = ()
    counterparty: str | None = None
    reconciliations: tuple[Reconciliation, ...] = ()

    def reconciliations_of(self, measure: str) -> list[Reconciliation]:
        return [each for each in self.reconciliations if each.measure == measure]

    @property
    def shape(self) -> str:
        return shape_text(self.paths, self.dates, self.last_date)


def decimals_for_reserves(baselines: Sequence[float], values: Sequence[float]) -> int:
    """A committee has no use for cents, but a cube may be in millions, or its reserve dwarf it."""
    largest, baseline = (
        max(map(abs, each), default=0) for each in ([*baselines, *values], baselines)
    )
    decimals = 0 if largest >= 1e4 or not largest else decimals_of(largest)
    return max(decimals, decimals_of(baseline) - 2) if baseline else decimals


def baseline_text(baseline: float, decimals: int) -> str:
    """Beside larger netting sets, a small one must not pass for one with no exposure."""
    small = 1e-9 < abs(baseline) < 10.0**-decimals
    return amount_text(baseline, decimals_of(baseline) - 2 if small else decimals)


def ranked(sets: Sequence[ReservedSet]) -> dict[str, list[ReserveRow]]:
    """For each measure, its rows by falling reserve. Measures overlap, so they are never added."""
    by_measure: dict[str, list[ReserveRow]] = {}
    for row in sorted((row for each in sets for row in each.rows), key=lambda row: -row.reserve):
        by_measure.setdefault(row.measure, []).append(row)
    order = dict.fromkeys(row.measure for each in sets for row in each.rows)
    return {measure: by_measure[measure] for measure in order}


def by_counterparty(
    sets: Sequence[ReservedSet],
) -> dict[str, list[tuple[str | None, list[ReserveRow]]]]:
    """For each measure, each counterparty's rows, by falling reserve. Empty if none is known.

    The netting sets whose counterparty is not known are under None, so that the sums are whole.
    """
    owners = {each.netting_set: each.counterparty for each in sets}
    found = {}
    for measure, rows in ranked(sets).items() if any(owners.values()) else ():
        groups: dict[str | None, list[ReserveRow]] = {}
        for row in rows:
            groups.setdefault(owners[row.netting_set], []).append(row)
        found[measure] = sorted(groups.items(), key=lambda it: -sum(row.reserve for row in it[1]))
    return found
