"""The quotes and the swaps of one netting set. Tenors are in months, and rates are fractions."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

Quotes = Mapping[int, float]

FREQUENCIES = {"monthly": 1, "quarterly": 3, "semiannual": 6, "annual": 12}
DAY_COUNTS = ("30/360", "act/360", "act/365")
CALENDARS = ("none", "target", "us", "uk", "japan")


@dataclass(frozen=True)
class Swap:
    """`fixing` is the running floating rate, ACT/360, of a swap that started before today."""

    notional: float
    start: datetime.date
    maturity: datetime.date
    pays_fixed: bool
    coupon: float
    fixed_months: int
    floating_months: int
    fixing: float | None


@dataclass(frozen=True)
class Credit:
    """`survival` is `bootstrap`, or `triangle` for exp(−spread·t/(1 − recovery))."""

    cds_spreads: Quotes
    recovery: float
    survival: str


@dataclass(frozen=True)
class Funding:
    """Term spreads, whose lognormal volatility at time t is volatility·exp(−decay·t)."""

    borrowing_spreads: Quotes
    lending_spreads: Quotes
    volatility: float
    decay: float


@dataclass(frozen=True)
class StudyTerms:
    """What `dro-xva study` prices, and the published figures that it sets beside its own."""

    measure: str
    scale: float | None
    radii: tuple[float, ...]
    published: Mapping[str, float]
    notes: Mapping[str, str]


@dataclass(frozen=True, repr=False)
class Market:
    """A market file, checked by `read_market`. Tenors are in months, and rates are fractions.

    Attributes:
        name: The netting set's name.
        files: The file, and those that it includes.
        today: The date of the quotes.
        calendar: The name of the holiday calendar.
        day_count: The day count of fixed legs.
        fixed_months: The months between the fixed payments of a quoted swap.
        floating_months: The months between its floating payments.
        swap_rates: Par rates, by tenor.
        normal_volatilities: Of swaptions, by expiry and tenor.
        mean_reversion: Hull-White's a, or None if it is to be fitted.
        volatility: Hull-White's σ, or None if it is to be fitted.
        counterparty: The counterparty's CDS spreads and recovery, or None.
        firm: The same for the firm.
        funding: The borrowing and lending spreads and their volatility, or None.
        grid: Maps each horizon to the step between the cube's dates that lead up to it.
        swaps: The netting set's swaps.
        study: What `dro-xva study` prices, or None.
    """

    name: str
    files: tuple[Path, ...]
    today: datetime.date
    calendar: str
    day_count: str
    fixed_months: int
    floating_months: int
    swap_rates: Quotes
    normal_volatilities: Mapping[tuple[int, int], float]  # by expiry and tenor
    mean_reversion: float | None
    volatility: float | None
    counterparty: Credit | None
    firm: Credit | None
    funding: Funding | None
    grid: Mapping[int, int]
    swaps: tuple[Swap, ...]
    study: StudyTerms | None

    def __repr__(self) -> str:
        return f"Market({self.name!r}, {self.today}, {len(self.swaps)} swaps)"
