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
    shuffled: bool = False  # the paths were in some order, so the samples were drawn at random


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
    "negative_spread",
    "ordered_paths",
]
#: The kinds that do not depend on which radius it is.
AT_ANY_RADIUS = ("few_defaults", "negative_spread", "ordered_paths")


@dataclass(frozen=True)
class Caution:
    """Why the row of a measure and a radius may mislead. `size` ranks those of one kind."""

    kind: Kind
    measure: str
    radius: float
    size: float
    text: str


@dataclass(frozen=True)
class Reconciliation:
    """ORE's figure for a measure, in our sign, and ours under ORE's convention, in currency.

    `used_to_infer` is the input that ORE's figure gave. `cause` is the likely one, if they differ.
    """

    measure: str
    ore: float
    ours: float
    agrees: bool
    used_to_infer: str | None = None
    cause: str | None = None

    def verdict(self, baseline: float, decimals: int = 2) -> str:
        """What to say after ORE's figure, beside a `baseline` that may follow other settings."""
        ours, text = amount_text(self.ours, decimals), "agrees"
        if not self.agrees:
            text = f"DIFFERS by {amount_text(self.ours - self.ore, max(decimals, 2))}"
        if not math.isclose(baseline, self.ours, rel_tol=1e-9, abs_tol=1e-9):
            text += f" under ORE's convention, where ours is {ours}"
        if self.used_to_infer:
            text += f"; it was used to infer {self.used_to_infer}, so it is no check of that"
        return text


def differences(netting_set: str, reconciliations: Sequence[Reconciliation]) -> list[str]:
    """The warnings of a netting set: one for each likely cause."""
    by_cause: dict[str | None, list[str]] = {}
    for each in reconciliations:
        if not each.agrees:
            by_cause.setdefault(each.cause, []).append(
                f"{each.measure} is {each.ours:z,.2f} against ORE's {each.ore:z,.2f}"
            )
    return [
        f"{netting_set} does not match xva.csv: {'; '.join(found)}. "
        + (
            "The files do not show why: "
            if (cause or "").startswith("perhaps")
            else "The likely cause is "
        )
        + str(cause)
        for cause, found in by_cause.items()
    ]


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
    counterparty: str | None = None
    currency: str | None = None
    reconciliations: tuple[Reconciliation, ...] = ()

    def reconciliation_of(self, measure: str) -> Reconciliation | None:
        return next((each for each in self.reconciliations if each.measure == measure), None)

    def cautions_of(self, row: Row) -> list[Caution]:
        key = (row.measure, row.radius)
        return [each for each in self.cautions or () if (each.measure, each.radius) == key]

    def has_unique_pd(self, row: Row) -> bool:
        return all(each.kind != "pd_not_unique" for each in self.cautions_of(row))

    @property
    def shape(self) -> str:
        return shape_text(self.paths, self.dates, self.last_date)


def currency_of(priced: Sequence[PricedSet]) -> str | None:
    """The currency of them all, if it is known and they share it."""
    found = {each.currency for each in priced}
    return found.pop() if len(found) == 1 else None


def decimals_of(amount: float) -> int:
    """Cents, or more for a cube kept in millions: five digits of `amount`."""
    return min(max(2, 4 - math.floor(math.log10(abs(amount)))), 12) if amount else 2


def decimals_for(rows: Sequence[Row]) -> int:
    return decimals_of(
        max(abs(row.baseline) for row in rows) or max(abs(row.value) for row in rows)
    )


def amount_text(amount: float, decimals: int) -> str:
    return f"{amount:z,.{decimals}f}"
