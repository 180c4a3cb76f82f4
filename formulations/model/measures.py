"""The six adjustments: which amounts each one uses, and when they are paid.

A state array has one row for each atom and one column for each of the measure's `state_names`.

A payoff sees only a state's *ending*: the date of the first default, and the event on it. Ending 0
is no default, and ending 1 + e·n + k is event e on date k, both counted from 0. An ending gives
each date a *role*: before the default, after it, or the event itself.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.errors import InputError
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.scenarios import CreditScenarios, FundingScenarios, Scenarios

BEFORE, AFTER, EVENT = range(3)  # event e has the role EVENT + e
_AMOUNT = PiecewiseLinear([], [1])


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

    @property
    @abstractmethod
    def by_role(self) -> list[list[PiecewiseLinear]]:
        """The functions of a date's amount that are paid in each role."""

    def default_indices(self, states: Integers, dates: int) -> Integers:
        """Each party's default date, counted from 0. With no default it is `dates`."""
        return states if self.is_funding else (states - 1) % (dates + 1)

    def ending(self, states: Integers, dates: int) -> Integers:
        """With two parties the events are: the counterparty first, the firm first, and a tie."""
        indices = self.default_indices(states, dates)
        first, last = indices[:, 0], indices[:, -1]
        event = np.where(first == last, 2 * (indices.shape[1] - 1), first > last)
        date = np.minimum(first, last)
        return np.where(date < dates, 1 + event * dates + date, 0)

    def ending_states(self, dates: int) -> Integers:
        """A state for each ending."""
        each, never = np.arange(1, dates + 1), np.zeros(dates, dtype=np.int64)
        if len(self.state_names) == 1:
            return np.append(self.scenarios.no_default(dates), each - self.is_funding)[:, None]
        return np.column_stack([np.r_[0, each, never, each], np.r_[0, never, each, each]])

    def roles(self, states: Integers, dates: int) -> Integers:
        """The role of each date in each state."""
        ending = self.ending(states, dates)[:, None]
        event, date = np.divmod(ending - 1, dates)
        since = np.arange(dates) - np.where(ending > 0, date, dates)
        return np.where(since == 0, EVENT + event, np.where(since < 0, BEFORE, AFTER))

    def paying_in(self, roles: Integers) -> tuple[Flags, Flags]:
        """For each of `roles`: whether a positive amount is paid, and a negative one."""
        paid = [[any(f.slopes[0, end] for f in role) for role in self.by_role] for end in (-1, 0)]
        return np.array(paid[0])[roles], np.array(paid[1])[roles]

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

    @property
    def by_role(self) -> list[list[PiecewiseLinear]]:
        return [[], [], [_AMOUNT]]

    def paying(self, states: Integers, dates: int) -> tuple[Flags, Flags]:
        paid = states == np.arange(1, dates + 1)
        return paid, paid


class Bilateral(Measure):
    """u⁺ if the counterparty defaults strictly first, u⁻ if the firm does, and else nothing."""

    @property
    def by_role(self) -> list[list[PiecewiseLinear]]:
        return [[], [], [PiecewiseLinear([0], [0, 1])], [PiecewiseLinear([0], [1, 0])], []]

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

    @property
    def by_role(self) -> list[list[PiecewiseLinear]]:
        return [[_AMOUNT], [], []]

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
