"""Ψ and the robust value by trying every default state, at sizes that are beyond a solver.

It reads only the problem's statement: what is paid, and what a shift is charged. It uses no kernel
and no cost's closed form. A value is pinned between a plan in the ball and a bound on all plans.
"""

import math
from typing import NamedTuple

import numpy as np

from formulations.errors import SolverError
from formulations.model.costs import ClosedFormShift
from formulations.model.problem import Problem

_GAP = 1e-10  # of the size that errors are relative to
_LEAST_SIZE = 1e-6  # of a typical amount, whose rounding a correct dual may carry
_LENGTHS = np.append(0.0, 2.0 ** np.arange(-160, 161))
_STEPS = np.linspace(0, 1, 257)


class _Plan(NamedTuple):
    """The expected payoff and cost when every atom makes its best move at a multiplier."""

    multiplier: float
    payoff: float
    cost: float


def error_size(problem: Problem, answer: float, moved: float) -> float:
    """What the error of an exact answer is relative to, if defaults can move on the share `moved`.

    Beside a typical amount, all that a rare atom or a tiny radius adds would pass for rounding.
    So that amount counts only by the share that can move, next to what is really paid.
    """
    atoms = np.flatnonzero(problem.scenarios.weights)
    paid = problem.measure.payments(problem.atom_amounts(atoms), problem.atom_states(atoms))
    gross = float(problem.scenarios.weights[atoms] @ np.abs(paid).sum(axis=1))
    return max(abs(answer), gross, problem.size_of() * min(max(moved, _LEAST_SIZE), 1.0))


class Oracle:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.cost.shift, ClosedFormShift) and not problem.keep
        self.problem, self.shift = problem, problem.cost.shift
        measure, dates = problem.measure, problem.n_dates
        atoms = np.flatnonzero(problem.scenarios.weights)
        self.weights, self.amounts = problem.scenarios.weights[atoms], problem.atom_amounts(atoms)
        self.reach = self.shift.reach(dates)

        # States of one outcome pay alike, so only the cheapest of them counts.
        states = measure.all_states(dates)
        outcomes = measure.outcome(states, dates)
        order = np.argsort(outcomes)
        starts = np.flatnonzero(np.diff(outcomes[order], prepend=-1))
        every = problem.move_cost(problem.atom_states(atoms)[:, None], states[order])
        self.move_costs = np.minimum.reduceat(every, starts, axis=1)
        up, down = measure.paying(states[order][starts], dates)
        # For each way to pay a date: the range of amounts that count, and dates × outcomes.
        ways = ((-np.inf, np.inf, up & down), (0, np.inf, up & ~down), (-np.inf, 0, down & ~up))
        self.ways = [(low, high, 1.0 * paid.T) for low, high, paid in ways if paid.any()]

    def psi(self, multiplier: float) -> float:
        """The mean of Ψ over the atoms."""
        plan = self._best_plan(multiplier)
        return plan.payoff - multiplier * plan.cost

    def value(self, radius: float) -> tuple[float, float]:
        """The value at a positive radius, with its reported sign, and a multiplier to prove it."""
        problem = self.problem
        size = error_size(problem, 0.0, radius / problem.cost.scale)
        over = within = None  # the nearest plans that cost more than the radius, and no more
        multiplier = problem.size_of() / math.sqrt(radius) / math.sqrt(problem.cost.scale)
        for step in range(400):
            plan = self._best_plan(multiplier)
            over, within = (plan, within) if plan.cost > radius else (over, plan)
            if within is None:
                multiplier *= 16
                continue
            # Mixing the two plans spends the rest of the radius at this rate.
            rate = (over.payoff - within.payoff) / (over.cost - within.cost) if over else 0.0
            lower, upper = (
                within.payoff + price * (radius - within.cost)
                for price in (rate, within.multiplier)
            )
            if abs(upper - lower) <= _GAP * max(size, abs(lower)):
                return problem.measure.sign * lower + 0.0, within.multiplier
            if over is None:
                multiplier /= 256
            elif step % 4 and over.multiplier < rate * (1 + 1e-12) < within.multiplier:
                multiplier = rate * (1 + 1e-12)  # just past the kink, if the minimum is on one
            else:
                multiplier = math.sqrt(over.multiplier) * math.sqrt(within.multiplier)
        raise SolverError("enumeration could not pin the value between a plan and a bound")

    @np.errstate(over="ignore")
    def _best_plan(self, multiplier: float) -> _Plan:
        amounts, free = self.amounts, self._free_shift(multiplier) * self.reach
        # Payoffs rise with the amounts. A date stays, or rises as far as pays, up to 0 or a bound.
        rooms = (0 * amounts, np.maximum(-amounts, 0), self.problem.bounds[1] - amounts)
        shifts = np.minimum(rooms, free)
        charges = self.reach * self.shift.charge(shifts / self.reach)
        payoffs, costs = np.zeros(self.move_costs.shape), self.move_costs.copy()
        for low, high, dates in self.ways:
            paid = np.clip(amounts + shifts, low, high)
            best = (paid - multiplier * charges).argmax(axis=0)
            payoffs += best.choose(paid) @ dates
            costs += best.choose(charges) @ dates
        chosen = np.arange(len(costs)), (payoffs - multiplier * costs).argmax(axis=1)
        payoff, cost = self.weights @ payoffs[chosen], self.weights @ costs[chosen]
        return _Plan(multiplier, float(payoff), float(cost))

    def _free_shift(self, multiplier: float) -> float:
        """The w that maximises the concave w − multiplier·φ(w), on ever finer grids."""
        grid = _LENGTHS
        for _ in range(7):
            # The factor keeps rounding from favouring a far shift where the charge is linear.
            best = int((grid * (1 - 1e-14) - multiplier * self.shift.charge(grid)).argmax())
            found, low, high = grid[best], grid[max(best - 1, 0)], grid[: best + 2][-1]
            grid = low + (high - low) * _STEPS
        return float(found)
