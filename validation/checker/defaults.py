"""The built-in costs of moving a default once more, each with the best move against it.

A party's default is the index of its date, and the last index, n, is no default. `best` is given
what each path gains in each ending, and finds the most of that gain less the price of getting
there, for atoms that start from `origins`: (1 or paths) × atoms × parties.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations.arrays import Integers, blocks
from formulations.errors import InputError
from formulations.model.costs import DEFAULT_MOVES, ChangedIndicators, MoveMatrix, YearsApart
from formulations.model.problem import Problem
from validation.checker.arithmetic import Interval, joined, largest


class Table:
    """`costs[s, t]` for each party, and infinity for a move that is forbidden. All are tried."""

    def __init__(self, dates: int, costs: Interval) -> None:
        self.dates, self.costs = dates, costs

    def cost(self, origin: Integers, target: Integers) -> Interval:
        return self.costs[origin, target]

    @property
    def dearest(self) -> Interval:
        return self.costs.max().max()

    def best(self, gains: Interval, origins: Integers, price: Interval) -> Interval:
        found, every = [], np.arange(self.dates + 1)
        for atoms in blocks(origins.shape[1], gains.low.size):
            own = [self.cost(party[:, atoms, None], every) for party in np.moveaxis(origins, -1, 0)]
            legs = [joined([own[0][..., -1:], own[0][..., :-1]])]  # each party's, by ending
            if len(own) == 2:  # for one to be first on a date, the other must go to a later one
                (a, b), (after_a, after_b) = own, (-(-party).max_after() for party in own)
                legs = [
                    joined([tie[..., -1:], *(event[..., :-1] for event in (*events, tie))])
                    for *events, tie in ((a, after_a, a), (after_b, b, b))
                ]
            allowed = np.logical_and.reduce([leg.low < np.inf for leg in legs])
            scores = gains[:, None] - price * sum(leg.where(allowed, 0) for leg in legs)
            found.append(scores.where(allowed, -np.inf).max())
        return joined(found)


class Line(Table):
    """The distance between points on a line, one for each date. `costs` holds the points."""

    def cost(self, origin: Integers, target: Integers) -> Interval:
        return abs(self.costs[origin] - self.costs[target])

    @property
    def dearest(self) -> Interval:
        return self.costs[-1] - self.costs[0]

    def best(self, gains: Interval, origins: Integers, price: Interval) -> Interval:
        if origins.shape[-1] == 2:
            return super().best(gains, origins, price)
        staying, charges = joined([gains[:, 1:], gains[:, :1]]), price * self.costs
        earlier = (staying + charges).max_before() - charges
        later = (staying - charges).max_after() + charges
        return largest(staying, earlier, later).at(origins[..., 0])


class Indicators(Table):
    """A party stays, or pays 1 to drop the default that it has and 1 to take a new one."""

    def cost(self, origin: Integers, target: Integers) -> Interval:
        changed = 1 * (origin < self.dates) + (target < self.dates)
        return self.costs.like(changed * (origin != target))

    @property
    def dearest(self) -> Interval:
        return self.costs * 2

    def best(self, gains: Interval, origins: Integers, price: Interval) -> Interval:
        dates, never = self.dates, gains[:, :1]
        # What each event gains on each date, and in the last place, what no default does.
        events = [
            joined([gains[:, at : at + dates], never]) for at in range(1, gains.low.shape[1], dates)
        ]
        dropping = [price * (party < dates) for party in np.moveaxis(origins, -1, 0)]
        anew = largest(never, *(event.max()[:, None] - price for event in events[:2]))
        if len(events) == 1:
            return largest(events[0].at(origins[..., 0]), anew - dropping[0])

        (first, second, tie), (own, other) = events, np.moveaxis(origins, -1, 0)
        staying = first.at(own).where(own < other, second.at(other))
        staying = tie.at(own).where(own == other, staying)
        # One party stays. The other takes no default, an earlier one, or one on the same date.
        own_moves = largest(second, largest(first.max_before(), tie) - price)
        other_moves = largest(first, largest(second.max_before(), tie) - price)
        both_move = largest(anew, tie.max()[:, None] - 2 * price)
        return largest(
            staying,
            own_moves.at(other) - dropping[0],
            other_moves.at(own) - dropping[1],
            both_move - dropping[0] - dropping[1],
        )


def default_moves_of(problem: Problem, number: Callable[[Any], Interval]) -> Table:
    move, dates, funding = problem.cost.default_move, problem.n_dates, problem.measure.is_funding
    if type(move) is ChangedIndicators:
        return (
            Line(dates, number(np.arange(dates + 1))) if funding else Indicators(dates, number(1))
        )
    if type(move) is YearsApart:
        return Line(dates, number(move.survival_positions(dates)))
    if type(move) in DEFAULT_MOVES.values():  # any other is its matrix, checked to be a cost
        costs = MoveMatrix(move.matrix(dates, funding)).costs
        return Table(dates, number(costs if funding else np.roll(costs, -1, (0, 1))))
    raise InputError(f"the checker knows only the built-in costs, not {move!r}")
