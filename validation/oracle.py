"""Ψ and the robust value by trying every default state, at sizes that are beyond a solver.

It reads only the problem's statement: what is paid, and what a shift is charged. It uses no kernel
and no cost's closed form. A value is pinned between a plan in the ball and a bound on all plans.
"""

import math
from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats
from formulations.errors import SolverError
from formulations.model.costs import ClosedFormShift
from formulations.model.piecewise import PiecewiseLinear, edges_of
from formulations.model.problem import Problem
from validation.sizes import error_size, value_size

_GAP = 1e-10  # of the size that errors are relative to
_LENGTHS = np.append(0.0, 2.0 ** np.arange(-160, 161))
_STEPS = np.linspace(0, 1, 257)


class _Plan(NamedTuple):
    """The expected payoff and cost when every atom makes its best move at a multiplier."""

    multiplier: float
    payoff: float
    cost: float


class _Role(NamedTuple):
    """What a role pays, its pieces as pieces × 1 × dates, and where it is, as dates × outcomes."""

    function: PiecewiseLinear
    low: Floats
    high: Floats
    slopes: Floats
    dates: Floats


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
        roles, self.roles = measure.roles(states[order][starts], dates), []
        for role, functions in enumerate(measure.by_role):
            if functions:
                function = sum(functions[1:], functions[0])
                edges = edges_of([function], dates)[:, None]
                slopes, edges = function.slopes_after(edges[:-1]), edges.clip(*problem.bounds)
                where = 1.0 * (roles == role).T
                self.roles.append(_Role(function, edges[:-1], edges[1:], slopes, where))
        self.slopes = np.unique(np.concatenate([role.slopes for role in self.roles]))

    def psi(self, multiplier: float) -> float:
        """The mean of Ψ over the atoms."""
        plan = self._best_plan(multiplier)
        return plan.payoff - multiplier * plan.cost

    def value(self, radius: float) -> tuple[float, float]:
        """The value at a positive radius, with its reported sign, and a multiplier to prove it."""
        problem = self.problem
        size = error_size(problem, 0.0, radius / problem.cost.scale)
        over = within = None  # the nearest plans that cost more than the radius, and no more
        multiplier = value_size(problem) / math.sqrt(radius) / math.sqrt(problem.cost.scale)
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
        amounts, free = self.amounts, self._free_shifts(multiplier)
        payoffs, costs = np.zeros(self.move_costs.shape), self.move_costs.copy()
        for function, low, high, slopes, dates in self.roles:
            # A date stays, or goes as far as pays on one of the pieces.
            shifts = free[np.searchsorted(self.slopes, slopes)] * self.reach
            shifts = shifts.clip(low - amounts, high - amounts)
            paid = function(np.vstack([amounts[None], (amounts + shifts).clip(low, high)]))
            shifts = np.vstack([0 * amounts[None], shifts])
            charges = self.reach * self.shift.charge(shifts / self.reach)
            best = (paid - multiplier * charges).argmax(axis=0)[None]
            payoffs += np.take_along_axis(paid, best, axis=0)[0] @ dates
            costs += np.take_along_axis(charges, best, axis=0)[0] @ dates
        chosen = np.arange(len(costs)), (payoffs - multiplier * costs).argmax(axis=1)
        payoff, cost = self.weights @ payoffs[chosen], self.weights @ costs[chosen]
        return _Plan(multiplier, float(payoff), float(cost))

    def _free_shifts(self, multiplier: float) -> Floats:
        """For each slope m: the w that maximises m·w − multiplier·φ(w), on ever finer grids."""
        slopes, each = self.slopes[:, None], np.arange(len(self.slopes))
        grid = np.sign(slopes) * _LENGTHS
        for _ in range(7):
            # The factor keeps rounding from favouring a far shift where the charge is linear.
            gains = slopes * grid * (1 - 1e-14) - multiplier * self.shift.charge(grid)
            best = gains.argmax(axis=1)
            near = (best[:, None] + [-1, 0, 1]).clip(0, grid.shape[1] - 1)
            low, found, high = grid[each, near.T]
            grid = low[:, None] + (high - low)[:, None] * _STEPS
        return np.asarray(found)
