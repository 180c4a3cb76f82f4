"""The problem's statement: all that the dual, the primal and the checker have in common."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.errors import InputError
from formulations.model.constraints import (
    DEPENDENCE,
    LAW,
    Band,
    Constraint,
    Expectation,
    kept_in,
    payment_size,
)
from formulations.model.costs import (
    ChangedIndicators,
    ClosedFormShift,
    TransportCost,
    built_in_kind,
)
from formulations.model.costs.separable import Frozen
from formulations.model.measure_base import AFTER, BEFORE, ByRole, Measure
from formulations.model.payoffs import Payoff
from formulations.model.scenarios import Scenarios, weigh_sides
from formulations.pickling import Portable


@dataclass(frozen=True, eq=False)
class Reference(Portable):
    """The atoms as one measure sees them: its part of the amounts, and its parties' states."""

    scenarios: Scenarios
    measure: Measure

    def __post_init__(self) -> None:
        measure = self.measure.on(self.scenarios)
        object.__setattr__(self, "measure", measure)
        if not measure.is_funding and min(factor.min() for factor in self.factors) < 0:
            raise InputError("a credit factor is a loss given default and must not be negative")

    @property
    def n_dates(self) -> int:
        return self.scenarios.n_dates

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What multiplies V⁺ and V⁻ on each date; 0 for a side that the measure leaves out."""
        return (
            self.scenarios.positive_factor * self.measure.uses_positive,
            self.scenarios.negative_factor * self.measure.uses_negative,
        )

    @cached_property
    def side(self) -> Floats:
        """For each date: 1 where amounts stay at or above 0, −1 at or below, 0 where free."""
        positive, negative = self.factors
        if self.measure.uses_positive and self.measure.uses_negative:
            return np.zeros(self.n_dates)
        if self.measure.uses_positive:
            return np.where(positive >= 0, 1.0, -1.0)
        return np.where(negative >= 0, -1.0, 1.0)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest amount that each date allows."""
        return np.where(self.side > 0, 0.0, -np.inf), np.where(self.side < 0, 0.0, np.inf)

    @cached_property
    def states(self) -> Integers:
        """The stored states: a row for each path or, with a law, for each of its columns."""
        return self.scenarios.stacked_states(self.measure.state_names)

    def path_amounts(self, paths: slice | Integers = slice(None)) -> Floats:
        return weigh_sides(self.scenarios.values[paths], *self.factors)

    def atom_amounts(self, atoms: Integers) -> Floats:
        return self.path_amounts(atoms // self.scenarios.atoms_per_path)

    def atom_states(self, atoms: Integers) -> Integers:
        integrated = self.scenarios.law is not None
        return self.states[atoms % self.scenarios.atoms_per_path if integrated else atoms]

    def side_means(self) -> tuple[Floats, Floats]:
        """The mean, date by date, of the amounts that come from V⁺ and of those from V⁻."""
        values, weights = self.scenarios.values, self.scenarios.path_weights
        above, below = np.zeros((2, self.n_dates))
        for block in blocks(*values.shape):
            above += weights[block] @ np.maximum(values[block], 0)
            below += weights[block] @ np.minimum(values[block], 0)
        return above * self.factors[0], below * self.factors[1]

    def role_laws(self, paths: slice | Integers = slice(None)) -> list[Floats]:
        """For each role: the probability that each date has it, for all paths or for each."""
        law, dates = self.scenarios.law, self.n_dates
        if law is None:
            roles = self.measure.roles(self.states[paths], dates)
            return [1.0 * (roles == role) for role in range(len(self.measure.by_role))]
        law = law[paths] if len(law) > 1 else law
        by_ending = np.zeros((len(law), len(self.measure.ending_states(dates))))
        np.add.at(by_ending.T, self.measure.ending(self.states, dates), law.T)
        return role_masses(by_ending, dates)

    def path_expectations(self, by_role: ByRole, *, gross: bool = False) -> Floats:
        """What each path pays on average, under its own default law; or the payments' sizes."""
        totals = np.zeros(self.scenarios.n_paths)
        for rows in blocks(len(totals), self.n_dates):
            amounts, own = self.path_amounts(rows), totals[rows]
            for functions, (paths, chances) in zip(by_role, self._in_roles(rows), strict=True):
                for paid in (function(amounts[paths]) for function in functions):
                    own[paths] += (chances * (np.abs(paid) if gross else paid)).sum(axis=1)
        return totals

    def _in_roles(self, rows: slice) -> list[tuple[slice | Integers, Floats | Flags]]:
        """For each role: which of `rows` can have it, and their `role_laws`. Few paths default."""
        if self.scenarios.law is not None:
            return [(slice(None), chances) for chances in self.role_laws(rows)]
        roles = self.measure.roles(self.states[rows], self.n_dates)
        ended = np.flatnonzero(roles[:, -1] != BEFORE)
        later, of_ended = range(AFTER, len(self.measure.by_role)), roles[ended]
        return [(slice(None), roles == BEFORE), *((ended, of_ended == role) for role in later)]

    def path_baselines(self) -> Floats:
        """Each path's expected payoff under its own default law."""
        return self.path_expectations(self.measure.by_role)

    @cached_property
    def typical_amount(self) -> float:
        """The root mean square of the amounts."""
        weights = self.scenarios.path_weights
        squares = sum(
            weights[block] @ np.square(self.path_amounts(block)).mean(axis=1)
            for block in blocks(len(weights), self.n_dates)
        )
        return float(np.sqrt(squares))

    @cached_property
    def outcome_law(self) -> Floats:
        """The probability of each outcome: what `default_law` keeps."""
        outcomes = self.measure.outcome(self.states, self.n_dates)
        count = self.measure.outcome_count(self.n_dates)
        return mass_by(outcomes, self.scenarios.state_weights, count)

    @property
    def default_curve(self) -> Floats:
        """The probability that the measure's default falls on each date."""
        dates = self.measure.default_date(self.states, self.n_dates)
        return mass_by(dates, self.scenarios.state_weights, self.n_dates + 1)[1:]


def role_masses(by_ending: Floats, dates: int) -> list[Floats]:
    """From rows of masses by ending: for each role, the mass in which each date has it."""
    events = np.split(by_ending[:, 1:], (by_ending.shape[1] - 1) // dates, axis=1)
    ended = np.pad(np.sum(events, axis=0), ((0, 0), (1, 1)))
    later = ended[:, :1:-1].cumsum(axis=1)[:, ::-1]
    return [by_ending[:, :1] + later, ended[:, :-2].cumsum(axis=1), *events]


def mass_by(labels: Integers, weights: Floats, count: int) -> Floats:
    """The total weight of each label from 0 to `count` − 1."""
    return np.asarray(np.bincount(labels, weights, minlength=count), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Problem(Reference):
    """Maximise the measure's expected payoff over the distributions near the reference."""

    cost: TransportCost
    keep: tuple[Constraint, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.cost, TransportCost):
            raise InputError(f"cost must be a TransportCost, not {self.cost!r}")
        self.cost.shift.check_dates(self.n_dates)
        self.cost.default_move.check_dates(self.n_dates)
        object.__setattr__(self, "keep", kept_in(self, self.keep))
        if DEPENDENCE in self.keep and self.scenarios.law is None:
            raise InputError(
                "to keep the dependence each path needs a default law of its own, not one sampled "
                "state: use integrated defaults"
            )
        general = self.bands or DEPENDENCE in self.keep or isinstance(self.measure, Payoff)
        if general and not isinstance(self.cost.shift, ClosedFormShift):
            raise InputError(
                f"{self.cost.shift!r} may couple the dates. A payoff, an expectation and the "
                "dependence are solved exactly only date by date, under a cost that is a sum over "
                "dates, such as Squared or a ClosedFormShift of your own"
            )

    @property
    def has_multipliers(self) -> bool:
        """Whether a constraint limits some mean. A kept dependence keeps the default law too."""
        implied = (DEPENDENCE, LAW) if DEPENDENCE in self.keep else ()
        return any(each not in implied for each in self.keep)

    @cached_property
    def bands(self) -> dict[str, Band]:
        """The expectations that are kept, by name."""
        return {it.name: it.band(self) for it in self.keep if isinstance(it, Expectation)}

    @cached_property
    def move_matrix(self) -> Floats:
        """One party's cost of each move between states, before the scale."""
        return self.cost.default_move.matrix(self.n_dates, self.measure.is_funding)

    @property
    def far_radius(self) -> float:
        """A thousand times the cost of moving each date's default, and its amount by its size."""
        shifting = self.cost.shift.date_cost(self.size_of(), self.n_dates)
        return 1e3 * self.n_dates * (self.cost.scale + (shifting if shifting < np.inf else 0.0))

    def size_of(self, *values: float) -> float:
        """What a solver's error is relative to. A value alone can be 0 by cancellation."""
        floor = self.typical_amount or self.cost.shift.size_at(self.cost.scale, self.n_dates)
        return max([floor if 1e-50 < floor < 1e50 else 1.0, *map(abs, values)])

    def value_size(self, *values: float) -> float:
        """What the error of a value is relative to: the payment on a typical amount, at least."""
        return max([payment_size(self.measure.by_role, self.size_of()) or 1.0, *map(abs, values)])

    @cached_property
    def pinned(self) -> Flags:
        """The dates on which the constraints, or `Frozen`, leave no amount room to move."""
        pinned = np.full(self.n_dates, isinstance(self.cost.shift, Frozen))
        for constraint in self.keep:
            pinned |= constraint.pins(self)
        return pinned

    def routes(self, origins: Integers) -> tuple[Floats, Integers]:
        """For each of some states and each outcome: the least cost of getting there, and how.

        Every state is tried. The cost is infinite where all are forbidden, or where the outcome
        has no probability and the default law is kept.
        """
        states = self.measure.all_states(self.n_dates)
        outcomes = self.measure.outcome(states, self.n_dates)
        order = np.argsort(outcomes, kind="stable")
        states, outcomes = states[order], outcomes[order]
        starts = np.flatnonzero(np.diff(outcomes, prepend=-1))
        costs = np.empty((len(origins), len(starts)))
        cheapest = np.empty(costs.shape, dtype=np.int64)
        for rows in blocks(len(origins), len(states)):
            every = self.move_cost(origins[rows, None], states)
            costs[rows] = np.minimum.reduceat(every, starts, axis=1)
            places = np.where(
                every == costs[rows][:, outcomes], np.arange(len(states)), len(states)
            )
            cheapest[rows] = np.minimum.reduceat(places, starts, axis=1)
        if LAW in self.keep:
            costs[:, self.outcome_law == 0] = np.inf
        return costs, states[cheapest]

    def move_cost(self, origin: Integers, target: Integers) -> Floats:
        """The cost of the default moves between state arrays, which may broadcast."""
        if built_in_kind(self.cost.default_move) is not ChangedIndicators:
            each = self.move_matrix[origin, target]
        elif self.measure.is_funding:  # the usual cost needs no matrix, which is dates × dates
            each = np.abs(np.subtract(origin, target, dtype=np.float64))
        else:
            each = np.add(origin > 0, target > 0, dtype=np.float64) * (origin != target)
        cost: Floats = self.cost.scale * each.sum(axis=-1)
        return cost
