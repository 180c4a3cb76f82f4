"""What `dro-xva reserve` gives, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dro_xva.inputs.cube import shape_text
from dro_xva.stored.rows import amount_text, decimals_of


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
