"""A worst-case distribution, kept as moves of the reference's atoms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.errors import InputError
from formulations.model.costs import Mahalanobis
from formulations.model.payoffs import Payoff
from formulations.model.problem import Problem, mass_by
from formulations.model.scenarios import Scenarios, require_dense_fits

Rows = slice | Integers


class ShiftRule(Protocol):
    """A compact statement of how far each move shifts each date's amount."""

    name: ClassVar[str]

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        """The shape that each of the rule's arrays must have."""

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        """The shifts of the moves `rows`, from their atoms' amounts and their dates' new roles."""

    @property
    def labels(self) -> Floats | Integers:
        """Two moves of one path that share a label shift a date alike if it has the same role."""

    def take(self, rows: Integers) -> Self:
        """The rule for some of the moves."""


@dataclass(frozen=True, eq=False)
class ListedShifts:
    """Every shift written out, as moves × dates."""

    name: ClassVar[str] = "listed"
    table: Floats

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        return {"table": (moves, dates)}

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        return self.table[rows]

    @property
    def labels(self) -> Integers:
        return np.arange(len(self.table))

    def take(self, rows: Integers) -> Self:
        return replace(self, table=self.table[rows])


@dataclass(frozen=True, eq=False)
class PayingDateShifts:
    """A move raises each paying date by its level × the date's reach.

    It stops at 0 on a date that pays only negative amounts.
    """

    name: ClassVar[str] = "paying_dates"
    levels: Floats
    reach: Floats

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        return {"levels": (moves,), "reach": (dates,)}

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        positive, negative = problem.measure.paying_in(roles)
        room = np.where(positive & (problem.side >= 0), np.inf, np.maximum(-amounts, 0) * negative)
        shifts: Floats = np.minimum(self.levels[rows, None] * self.reach, room)
        return shifts

    @property
    def labels(self) -> Floats:
        return self.levels

    def take(self, rows: Integers) -> Self:
        return replace(self, levels=self.levels[rows])


@dataclass(frozen=True, eq=False)
class CovariantShifts:
    """A move shifts its path by its level × the sum of the paying dates' columns of Σ.

    Σ is the covariance of the problem's `Mahalanobis` cost.
    """

    name: ClassVar[str] = "covariant"
    levels: Floats

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        return {"levels": (moves,)}

    @staticmethod
    def covariance(problem: Problem) -> Floats:
        assert isinstance(problem.cost.shift, Mahalanobis)
        return problem.cost.shift.covariance

    def directions(self, problem: Problem, roles: Integers) -> Floats:
        """The shifts at level 1, for rows of the dates' roles."""
        pays = np.array([float(bool(role)) for role in problem.measure.by_role])
        directions: Floats = pays[roles] @ self.covariance(problem)
        return directions

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        return self.levels[rows, None] * self.directions(problem, roles)

    @property
    def labels(self) -> Integers:
        return np.arange(len(self.levels))  # a date's shift depends on the roles of the others

    def take(self, rows: Integers) -> Self:
        return replace(self, levels=self.levels[rows])


@dataclass(frozen=True, eq=False)
class PricedShifts:
    """A date shifts by reach × (offset + slope × its amount + c), and ends within its bounds.

    c is the move's level on a date that pays, and else 0. Where only negative amounts are paid,
    c stops the amount at 0 if some c from 0 to the level does.
    """

    name: ClassVar[str] = "priced"
    levels: Floats
    reach: Floats
    offset: Floats
    slope: Floats

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        return {"levels": (moves,)} | dict.fromkeys(("reach", "offset", "slope"), (dates,))

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        positive, negative = problem.measure.paying_in(roles)
        least, most = (
            self.reach * (self.levels[rows, None] * paid + self.offset + self.slope * amounts)
            for paid in (positive, positive | negative)
        )
        shifts = np.clip(-amounts, least, most)
        return np.where(problem.side * (amounts + shifts) < 0, -amounts, shifts)

    @property
    def labels(self) -> Floats:
        return self.levels

    def take(self, rows: Integers) -> Self:
        return replace(self, levels=self.levels[rows])


@dataclass(frozen=True, eq=False)
class RoleShifts:
    """Move j shifts date k by `table[groups[j], r, k]`, where r is the role that the date has.

    The atoms of a path share a group, so the table is linear in the cube. A table with one role
    shifts a date alike in all of them.
    """

    name: ClassVar[str] = "by_role"
    groups: Integers
    table: Floats

    def shapes(self, moves: int, dates: int) -> dict[str, tuple[int, ...]]:
        return {"groups": (moves,), "table": (*self.table.shape[:2], dates)}

    def shifts(self, problem: Problem, rows: Rows, amounts: Floats, roles: Integers) -> Floats:
        _, count, dates = self.table.shape
        shifts: Floats = self.table[self.groups[rows, None], roles % count, np.arange(dates)]
        return shifts

    @property
    def labels(self) -> Integers:
        return self.groups

    def take(self, rows: Integers) -> Self:
        used, groups = np.unique(self.groups[rows], return_inverse=True)
        return replace(self, groups=groups, table=self.table[used])


SHIFT_RULES: dict[str, type[ShiftRule]] = {
    rule.name: rule
    for rule in (ListedShifts, PayingDateShifts, CovariantShifts, PricedShifts, RoleShifts)
}


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """A worst-case distribution, as a transport plan: a list of moves of the reference's atoms.

    Move j takes the mass `weights[j]` from the atom `source[j]`. It lands in a new default state,
    with its amounts shifted by `shifts()[j]`. `len` gives the number of moves.

    Attributes:
        source: For each move, the reference's atom that it starts from, counted from 0.
        weights: The probability of each move. They sum to 1.
        states: The new default states, as moves × the parties that count. `counterparty_default`,
            `firm_default` and `survival` give them by name.
        exact: False for a plan that only comes within a tolerance of the robust value.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, robust_xva
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[0, 0])
        >>> worst = robust_xva(credit, "cva", 0.1, TransportCost(2.0)).worst_case
        >>> worst.source.tolist(), round(worst.transport_cost, 9)
        ([0, 1, 1], 0.1)
    """

    problem: Problem
    source: Integers
    weights: Floats
    states: Integers
    rule: ShiftRule
    exact: bool = True

    def shifts(self, rows: Rows = slice(None)) -> Floats:
        """u − x: how far the moves shift their amounts.

        Args:
            rows: A slice or an array of moves. By default all.

        Returns:
            An array of moves × dates, in the unit of the scenarios.
        """
        return self._origins_and_shifts(rows)[1]

    def amounts(self, rows: Rows = slice(None)) -> Floats:
        """u: the amounts after the moves. It is only the side that the measure uses.

        Args:
            rows: A slice or an array of moves. By default all.

        Returns:
            An array of moves × dates, in the unit of the scenarios.
        """
        origins, shifts = self._origins_and_shifts(rows)
        return origins + shifts

    def _origins_and_shifts(self, rows: Rows) -> tuple[Floats, Floats]:
        source = self.source[rows]
        require_dense_fits(len(source), self.problem.n_dates)
        origins = self.problem.atom_amounts(source)
        roles = self.problem.measure.roles(self.states[rows], self.problem.n_dates)
        return origins, self.rule.shifts(self.problem, rows, origins, roles)

    def move_costs(self) -> Floats:
        """The transport cost of each move, for a unit of mass."""
        problem = self.problem
        shifting = [problem.cost.shift.cost(self.shifts(rows)) for rows in self.blocks()]
        moving = problem.move_cost(problem.atom_states(self.source), self.states)
        costs: Floats = np.concatenate(shifting) + moving
        return costs

    def payoffs(self) -> Floats:
        """The payoff of each moved atom."""
        payoff = self.problem.measure.payoff
        return np.concatenate([payoff(self.amounts(r), self.states[r]) for r in self.blocks()])

    def take(self, rows: Integers) -> "WorstCase":
        """Some of the moves, with the weights that they have."""
        source, weights, states = self.source[rows], self.weights[rows], self.states[rows]
        return WorstCase(self.problem, source, weights, states, self.rule.take(rows), self.exact)

    def blocks(self) -> list[slice]:
        """Slices of the moves, each small enough to be made dense."""
        return list(blocks(len(self), self.problem.n_dates))

    @cached_property
    def transport_cost(self) -> float:
        """The part of the radius that the plan spends."""
        return float(np.sum(self.weights * self.move_costs()))

    @cached_property
    def value(self) -> float:
        """The adjustment under this distribution, with the sign that it is reported in."""
        return self.problem.measure.sign * float(np.sum(self.weights * self.payoffs())) + 0.0

    @property
    def default_curve(self) -> Floats:
        """The probability that the measure's default falls on each date."""
        dates = self.problem.n_dates
        defaults = self.problem.measure.default_date(self.states, dates)
        return mass_by(defaults, self.weights, dates + 1)[1:]

    @property
    def default_probability(self) -> float:
        """The probability of the measure's default up to the last date."""
        return min(float(self.default_curve.sum()), 1.0)

    @property
    def counterparty_default(self) -> Integers:
        """For each move, the date of the counterparty's default, counted from 1; 0 for none."""
        return self._state("counterparty_default")

    @property
    def firm_default(self) -> Integers:
        """For each move, the date of the firm's default, counted from 1; 0 for none."""
        return self._state("firm_default")

    @property
    def survival(self) -> Integers:
        """For each move of a funding measure, the number of dates that both parties survive."""
        return self._state("survival")

    def _state(self, name: str) -> Integers:
        scenarios, measure = self.problem.scenarios, self.problem.measure
        if name in measure.state_names:
            return self.states[:, measure.state_names.index(name)]
        if name not in scenarios.state_names:
            raise AttributeError(f"a worst case of {measure.name} has no {name}")
        return scenarios.atom_states(name)[self.source]

    def to_scenarios(self) -> Scenarios:
        """The distribution as dense scenarios of the input's class, with a row for each move.

        Raises:
            InputError: If moves × dates is too large to hold.
        """
        problem = self.problem
        require_dense_fits(len(self), problem.n_dates)
        values = np.empty((len(self), problem.n_dates))
        # A negative spread turns a date's sign. The factors keep that, so that FCA stays FCA.
        turned = problem.side == (-1 if problem.measure.uses_positive else 1)
        signs = np.where(turned, -1.0, 1.0)
        for rows in self.blocks():
            values[rows] = self.amounts(rows) * signs
        if not np.isfinite(values).all():
            raise InputError("the worst case's amounts overflow; use a larger unit")
        on_value = isinstance(problem.measure, Payoff)
        return type(problem.scenarios).from_paths(
            values,
            {name: self._state(name) for name in problem.scenarios.state_names},
            positive_factor=signs,
            negative_factor=signs,
            weights=self.weights,
            # A payoff's amounts are still values, and the curves' terms still state it.
            only_for=problem.scenarios.only_for if on_value else None,
            terms=problem.scenarios.terms if on_value else None,
        )

    def __len__(self) -> int:
        return len(self.source)

    def __repr__(self) -> str:
        kind = "" if self.exact else ", approximate"
        return f"WorstCase({len(self):,} atoms × {self.problem.n_dates:,} dates{kind})"


def unmoved(problem: Problem, tolerance: float = 0.0) -> WorstCase:
    """The reference itself, as a plan. It is exact at any `tolerance`."""
    weights = problem.scenarios.weights
    source = np.flatnonzero(weights > 0)
    rule = PayingDateShifts(np.zeros(len(source)), np.ones(problem.n_dates))
    return WorstCase(problem, source, weights[source], problem.atom_states(source), rule)
