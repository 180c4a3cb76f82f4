"""An exposure cube: the simulated values of one netting set."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

from formulations.arrays import Floats
from formulations.overrides import refuse_ignored


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """Discounted values as paths × dates. Positive means that the counterparty owes the firm.

    Today is not one of the dates. `times` holds them as years from today (ACT/365F). `dates` and
    `today` are None for a cube that has no calendar. `weights` and `default_times` are the
    arguments of `build_scenarios`, where a file has them.
    """

    netting_set: str
    values: Floats
    dates: tuple[datetime.date, ...] | None
    today: datetime.date | None
    times: Floats
    weights: Floats | None = None
    default_times: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        refuse_ignored(self)

    @property
    def last_date(self) -> str:
        return str(self.dates[-1]) if self.dates else f"{self.times[-1]:.6g} years"

    @property
    def summary(self) -> str:
        return shape_text(len(self.values), len(self.times), self.last_date)

    def __repr__(self) -> str:
        paths, dates = self.values.shape
        return f"Cube({self.netting_set!r}, {paths:,} paths × {dates:,} dates)"


def shape_text(paths: int, dates: int, last_date: str) -> str:
    """Always shown, because a file that is cut between two dates looks whole."""
    return f"{paths:,} paths x {dates:,} dates, last date {last_date}"
