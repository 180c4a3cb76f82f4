"""Shifts under a cost other than squares, where only the default law is kept.

Nothing but the radius then prices a shift, so every date that pays rises by one level × its reach.
"""

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.model.costs import ClosedFormShift, Frozen, Squared, built_in_kind
from formulations.model.problem import Problem

_FARTHEST = 1e100  # stands for any higher level, so that sums stay finite
_NUDGE, _LEAST_EASING = 1e-4, 1e-7


class Rises:
    """Where a cost has a straight part, the best level jumps across it at one price.

    Newton's method cannot stop within a jump. So such a cost is *eased*: the level also pays a
    small square, which fades with the temperature and turns the jump into a ramp.
    """

    def __init__(self, problem: Problem, shift: ClosedFormShift) -> None:
        self.problem, self.shift, self.reach = problem, shift, shift.reach(problem.n_dates)
        self.usual, self.warmest = 1.0, 0.0  # a level, and the first temperature if it is eased

    def begin(self, budget: float, temperature: float) -> None:
        """Prepare for a descent, in which the shifts of all dates may cost about `budget`."""
        self.usual = min(self.shift.response(0.99 * self.price(budget))[0], _FARTHEST) or 1.0
        levels = self.usual * np.geomspace(1e-3, 1e3, 4000)
        with np.errstate(all="ignore"):
            slopes = np.diff(self.shift.charge(levels)) / np.diff(levels)
            is_straight = (np.diff(slopes) < 1e-9 * slopes[1:]).any()
        self.warmest = temperature * is_straight

    def _easing(self, temperature: float) -> float:
        """The penalty's slope at the usual level."""
        if not (temperature and self.warmest):
            return 0.0
        return max(0.3 * (temperature / self.warmest) ** 2, _LEAST_EASING)

    def at(self, price: float, temperature: float) -> tuple[Floats, Floats, Floats]:
        """For each date: its shift if it has no ceiling, what that costs, and the penalty."""
        level, charge = self.shift.response(price)
        if bend := self._easing(temperature) / self.usual:
            low, high = 0.0, min(level, 1 / bend)
            for _ in range(60):  # the level is the best one for the slope that the penalty leaves
                middle = (low + high) / 2
                left = max(1 - bend * middle, 1e-16)
                short = middle < self.shift.response(price / left)[0]
                low, high = (middle, high) if short else (low, middle)
            level, charge = low, float(self.shift.charge(np.array([low]))[0])
        if max(level, charge) > _FARTHEST:
            level, charge = _FARTHEST, _FARTHEST / (1 + 2 * price)
        return level * self.reach, charge * self.reach, bend / 2 / self.reach

    def savings(self, price: float, temperature: float) -> Floats:
        """How fast that cost falls as the price rises."""
        nudge = min(self._easing(temperature) / 100 or _NUDGE, _NUDGE)
        cheaper, dearer = (self.at(price * (1 + it), temperature)[1] for it in (-nudge, nudge))
        return np.maximum(cheaper - dearer, 0) / (2 * nudge * price)

    def price(self, budget: float) -> float:
        """The price at which the shifts of all dates together cost `budget`."""
        return self.shift.multiplier_at(budget / self.reach.sum(), 1 / _FARTHEST, _FARTHEST)

    def to_zero(self) -> Floats:
        """The cost of raising each amount to 0. It is empty if no date has a ceiling."""
        problem = self.problem
        if (problem.side >= 0).all() and len(problem.measure.state_names) == 1:
            return np.empty((0, 0))
        costs = np.empty(problem.scenarios.values.shape)
        for rows in blocks(len(costs), problem.n_dates):
            room = np.maximum(-problem.path_amounts(rows), 0)
            with np.errstate(over="ignore"):  # no best shift goes that far
                costs[rows] = self.reach * self.shift.charge(room / self.reach)
        return costs


def rises_of(problem: Problem) -> Rises | None:
    """None for squares, which the kernel works out for itself."""
    shift = problem.cost.shift
    assert isinstance(shift, ClosedFormShift)
    return None if built_in_kind(shift) in (Squared, Frozen) else Rises(problem, shift)
