"""The six adjustments: which amounts each one uses, and when they are paid.

A state array has one row for each atom and one column for each of the measure's `state_names`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.errors import InputError
from formulations.scenarios import CreditScenarios, FundingScenarios, Scenarios


@dataclass(frozen=True)
class Measure(ABC):
    """An adjustment. It is reported as `sign` times the largest expected payoff."""

    name: str
    state_names: tuple[str, ...]
    uses_positive: bool
    uses_negative: bool
    sign: int = 1
    meaning: str = "an expected payoff"  # for a reader of a report

    scenarios: ClassVar[type[Scenarios]] = CreditScenarios

    @property
    def is_funding(self) -> bool:
        return self.scenarios is FundingScenarios

    @abstractmethod
    def paying(self, states: Integers, dates: int) -> tuple[Flags, Flags]:
        """For each state and date: whether a positive amount is paid, and a negative one."""

    def outcome(self, states: Integers, dates: int) -> Integers:
        """A number that two states share exactly when they have the same payoff."""
        return states[:, 0]

    def outcome_count(self, dates: int) -> int:
        return dates + 1

    def default_date(self, states: Integers, dates: int) -> Integers:
        """The date of the default that the measure is about, or 0."""
        return states[:, 0]

    def all_states(self, dates: int) -> Integers:
        parties = len(self.state_names)
        return np.indices((dates + 1,) * parties, dtype=np.int64).reshape(parties, -1).T

    def has_defaulted(self, states: Integers, dates: int) -> Flags:
        """For each state and party: whether it defaults by the last date."""
        return np.not_equal(states, self.scenarios.no_default(dates))

    def payments(self, amounts: Floats, states: Integers) -> Floats:
        """The payoff, date by date."""
        positive, negative = self.paying(states, amounts.shape[1])
        return amounts * np.where(amounts > 0, positive, negative)

    def payoff(self, amounts: Floats, states: Integers) -> Floats:
        paid: Floats = self.payments(amounts, states).sum(axis=1)
        return paid


class Unilateral(Measure):
    """The amount on one party's default date."""

    def paying(self, states: Integers, dates: int) -> tuple[Flags, Flags]:
        paid = states == np.arange(1, dates + 1)
        return paid, paid


class Bilateral(Measure):
    """u⁺ if the counterparty defaults strictly first, u⁻ if the firm does, and else nothing."""

    def outcome(self, states: Integers, dates: int) -> Integers:
        counterparty, firm = np.where(states == 0, dates + 1, states).T
        firm_first = np.where(firm < counterparty, dates + firm, 0)
        return np.where(counterparty < firm, counterparty, firm_first)

    def outcome_count(self, dates: int) -> int:
        return 2 * dates + 1

    def default_date(self, states: Integers, dates: int) -> Integers:
        outcome = self.outcome(states, dates)
        return np.where(outcome <= dates, outcome, 0)

    def paying(self, states: Integers, dates: int) -> tuple[Flags, Flags]:
        paid = self.outcome(states, dates)[:, None] == np.arange(1, 2 * dates + 1)
        return paid[:, :dates], paid[:, dates:]


class Funding(Measure):
    """The sum of the amounts on the dates that both parties survive."""

    scenarios = FundingScenarios

    def default_date(self, states: Integers, dates: int) -> Integers:
        return np.where(states[:, 0] < dates, states[:, 0] + 1, 0)

    def paying(self, states: Integers, dates: int) -> tuple[Flags, Flags]:
        paid = states >= np.arange(1, dates + 1)
        return paid, paid


MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        Unilateral(
            "cva",
            ("counterparty_default",),
            True,
            False,
            meaning="the expected loss from the counterparty's default",
        ),
        Unilateral(
            "dva",
            ("firm_default",),
            False,
            True,
            sign=-1,
            meaning="the expected gain from the firm's own default",
        ),
        Bilateral(
            "bcva",
            ("counterparty_default", "firm_default"),
            True,
            True,
            meaning="the expected net loss from the first default of either party",
        ),
        Funding("fca", ("survival",), True, False, meaning="the expected cost of funding"),
        Funding(
            "fba",
            ("survival",),
            False,
            True,
            meaning="the expected benefit of funding, as a negative cost",
        ),
        Funding("fva", ("survival",), True, True, meaning="the expected net cost of funding"),
    )
}


def measure_named(name: str) -> Measure:
    if not isinstance(name, str) or name.lower() not in MEASURES:
        raise InputError(f"unknown measure {name!r}; choose from {', '.join(MEASURES)}")
    return MEASURES[name.lower()]
