"""What every measure says about itself: whose defaults count, and what is paid when.

A state array has one row for each atom and one column for each of the measure's `state_names`.

A payoff sees only a state's *ending*: the date of the first default, and the event on it. Ending 0
is no default, and ending 1 + e·n + k is event e on date k, both counted from 0. An ending gives
each date a *role*: before the default, after it, or the event itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.errors import InputError
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.scenarios import CreditScenarios, FundingScenarios, Scenarios, Terms
from formulations.pickling import Portable

if TYPE_CHECKING:
    from formulations.model.payoffs import Payoff

BEFORE, AFTER, EVENT = range(3)  # event e has the role EVENT + e
COUNTERPARTY, FIRM = BOTH = CreditScenarios.state_names

#: For each role, the functions of a date's amount that are paid in it.
ByRole = Sequence[Sequence[PiecewiseLinear]]


@dataclass(frozen=True, eq=False)
class Measure(Portable, ABC):
    """An adjustment. It is reported as `sign` times the largest expected payoff.

    A measure that uses one side of the amounts holds them to that side of 0. `needs` names the
    curves without which it cannot be priced from a cube, and `cube` the field of a `Cube` that its
    shifts act on.
    """

    name: str
    state_names: tuple[str, ...]
    uses_positive: bool
    uses_negative: bool
    sign: int = 1
    meaning: str = "an expected payoff"  # for a reader of a report
    needs: tuple[str, ...] = ()
    cube: str = "values"

    scenarios: ClassVar[type[Scenarios]] = CreditScenarios

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """A built-in measure is known by its identity, so it is pickled as its name."""
        from formulations.model.measures import NAMED, measure_named

        if NAMED.get(self.name) is self:
            return measure_named, (self.name,)
        return super().__reduce_ex__(protocol)

    @property
    def is_funding(self) -> bool:
        return self.scenarios is FundingScenarios

    @property
    @abstractmethod
    def by_role(self) -> ByRole:
        """What is paid. All else about a payoff follows from this."""

    @abstractmethod
    def on_value(self, terms: Terms) -> "Payoff":
        """The same adjustment as a payoff on the netting set's value, with no bound on it."""

    def factors(self, terms: Terms) -> tuple[Floats | float, Floats | float]:
        """What turns V⁺ and V⁻ into the measure's amounts."""
        return 1.0, 1.0

    def on(self, scenarios: Scenarios) -> "Measure":
        """The measure with all that it takes from `scenarios`, which must be fit for it."""
        self._require_class(scenarios)
        if scenarios.only_for not in (None, self.name):
            raise InputError(
                f"these scenarios hold the default law of {scenarios.only_for}, which is not "
                f"that of {self.name}; build them again for {self.name}"
            )
        return self

    def _require_class(self, scenarios: Scenarios) -> None:
        if not isinstance(scenarios, self.scenarios):
            raise InputError(
                f"{self.name} needs {self.scenarios.__name__}, not {type(scenarios).__name__}"
            )

    def default_indices(self, states: Integers, dates: int) -> Integers:
        """Each party's default date, counted from 0. With no default it is `dates`."""
        return states if self.is_funding else (states - 1) % (dates + 1)

    def ending(self, states: Integers, dates: int) -> Integers:
        """With two parties the events are: the counterparty first, the firm first, and a tie."""
        if len(self.state_names) == 1:
            return (states[:, 0] + 1) % (dates + 1) if self.is_funding else states[:, 0]
        first, last = self.default_indices(states, dates).T
        event, date = np.where(first == last, 2, first > last), np.minimum(first, last)
        return np.where(date < dates, 1 + event * dates + date, 0)

    def ending_states(self, dates: int) -> Integers:
        """A state for each ending."""
        each, never = np.arange(1, dates + 1), np.zeros(dates, dtype=np.int64)
        if len(self.state_names) == 1:
            return np.append(self.scenarios.no_default(dates), each - self.is_funding)[:, None]
        return np.column_stack([np.r_[0, each, never, each], np.r_[0, never, each, each]])

    def roles(self, states: Integers, dates: int) -> Integers:
        """The role of each date in each state."""
        ending = self.ending(states, dates)
        event, date = np.divmod(ending - 1, dates)
        roles = np.where(np.arange(dates) < np.where(ending, date, dates)[:, None], BEFORE, AFTER)
        ended = np.flatnonzero(ending)
        roles[ended, date[ended]] = EVENT + event[ended]
        return roles

    def paying_in(self, roles: Integers) -> tuple[Flags, Flags]:
        """For each of `roles`: whether a large positive amount is paid, and a negative one."""
        paid = [
            [any(f.slopes[:, end].any() for f in role) for role in self.by_role] for end in (-1, 0)
        ]
        return np.array(paid[0])[roles], np.array(paid[1])[roles]

    def ending_outcomes(self, dates: int) -> Integers:
        """The *outcome* of each ending. Two share one if the same parts pay on the same dates."""
        parts = [[id(function) for function in role] for role in self.by_role]
        before, after, *events = map(parts.index, parts)
        # An outcome is the number of dates that pay as before a default, and what the next pays.
        each, keys = np.arange(dates), [np.array([dates])]
        for event in events:
            if event not in (before, after):
                keys.append(each + (dates + 1) * (event + 1))
            else:
                keys.append(np.full(dates, dates) if before == after else each + (event == before))
        _, first, outcomes = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
        in_order: Integers = first.argsort().argsort()[outcomes]
        return in_order

    def outcome(self, states: Integers, dates: int) -> Integers:
        return self.ending_outcomes(dates)[self.ending(states, dates)]

    def outcome_count(self, dates: int) -> int:
        return int(self.ending_outcomes(dates).max()) + 1

    def default_date(self, states: Integers, dates: int) -> Integers:
        """The date of the default that the measure is about, or 0.

        With two parties that is the counterparty's, if it comes strictly first.
        """
        ending = self.ending(states, dates)
        return np.where(ending <= dates, ending, 0)

    def all_states(self, dates: int) -> Integers:
        parties = len(self.state_names)
        return np.indices((dates + 1,) * parties, dtype=np.int64).reshape(parties, -1).T

    def has_defaulted(self, states: Integers, dates: int) -> Flags:
        """For each state and party: whether it defaults by the last date."""
        return np.not_equal(states, self.scenarios.no_default(dates))

    def payments(self, amounts: Floats, states: Integers) -> Floats:
        """The payoff, date by date."""
        return payments(self.by_role, amounts, self.roles(states, amounts.shape[1]))

    def payoff(self, amounts: Floats, states: Integers) -> Floats:
        paid: Floats = self.payments(amounts, states).sum(axis=1)
        return paid


def payments(by_role: ByRole, amounts: Floats, roles: Integers) -> Floats:
    """What each amount pays in the role that its date has."""
    paid = np.zeros(amounts.shape)
    for role, functions in enumerate(by_role):
        for function in functions:
            np.add(paid, function(amounts), out=paid, where=roles == role)
    return paid
