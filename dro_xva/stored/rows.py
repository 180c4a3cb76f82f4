"""What pricing gives, as plain data, and how its amounts are spelled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dro_xva.inputs.cube import shape_text

NOT_UNIQUE = "~ This PD is not unique: other worst cases have the same value and another PD."


@dataclass(frozen=True)
class MatchingCost:
    """The cost that percentages refer to, and the two samples that gave it."""

    cost: float
    samples: Literal["halves", "second_cube"]
    paths: int
    capped: bool


@dataclass(frozen=True)
class Row:
    """One measure at one radius. Values are in currency; the radius and the scale are in units.

    `reach` is the amount that the radius was sought for. A row with a `warning` has no radius that
    answers its question, and its value is only the baseline.
    """

    netting_set: str
    measure: str
    radius: float
    scale: float
    baseline: float
    value: float
    add_on: float
    market_default_probability: float
    worst_case_default_probability: float
    multiplier: float | None
    method: str
    attained: bool
    lower_bound: float
    upper_bound: float
    constraint_multipliers: dict[str, list[float]]
    radius_percent: float | None = None
    matching: MatchingCost | None = None
    reach: float | None = None
    warning: str | None = None


Kind = Literal[
    "few_defaults",
    "negligible_radius",
    "implausible_defaults",
    "implausible_exposure",
    "after_maturity",
    "pd_not_unique",
]


@dataclass(frozen=True)
class Caution:
    """Why the row of a measure and a radius may mislead. `size` ranks those of one kind."""

    kind: Kind
    measure: str
    radius: float
    size: float
    text: str


@dataclass(frozen=True)
class PricedSet:
    """A netting set's rows, with the shape of the cube that they came from.

    `cautions` is None for a saved result that was never judged.
    """

    netting_set: str
    paths: int
    dates: int
    last_date: str
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    today: str | None = None
    cautions: tuple[Caution, ...] | None = None

    def cautions_of(self, row: Row) -> list[Caution]:
        key = (row.measure, row.radius)
        return [each for each in self.cautions or () if (each.measure, each.radius) == key]

    def has_unique_pd(self, row: Row) -> bool:
        return all(each.kind != "pd_not_unique" for each in self.cautions_of(row))

    @property
    def shape(self) -> str:
        return shape_text(self.paths, self.dates, self.last_date)


def decimals_of(amount: float) -> int:
    """Cents, or more for a cube kept in millions: five digits of `amount`."""
    return min(max(2, 4 - math.floor(math.log10(abs(amount)))), 12) if amount else 2


def decimals_for(rows: Sequence[Row]) -> int:
    return decimals_of(
        max(abs(row.baseline) for row in rows) or max(abs(row.value) for row in rows)
    )


def amount_text(amount: float, decimals: int) -> str:
    return f"{amount:z,.{decimals}f}"
