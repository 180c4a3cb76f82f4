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
from formulations.model.piecewise import edges_of
from formulations.model.problem import Problem
from validation.sizes import error_size

_GAP = 1e-10  # of the size that errors are relative to
_LENGTHS = np.append(0.0, 2.0 ** np.arange(-160, 161))
_NEIGHBOURS = np.array([[-1], [0], [1]])
_STEPS = np.linspace(0, 1, 257)


class _Plan(NamedTuple):
    """The expected payoff and cost when every atom makes its best move at a multiplier."""

    multiplier: float
    payoff: float
    cost: float


class _Role(NamedTuple):
    """What a role pays, piece by piece, and where it is, as dates × outcomes.

    A piece is reached by the shifts from `least` to `most`, and pays `nearest` at the shortest.
    """

    unmoved: Floats
    least: Floats
    most: Floats
    shortest: Floats
    nearest: Floats
    slopes: Floats
    dates: Floats


class Oracle:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.cost.shift, ClosedFormShift) and not problem.keep
        self.problem, self.shift = problem, problem.cost.shift
        measure, dates = problem.measure, problem.n_dates
        atoms = np.flatnonzero(problem.scenarios.weights)
        self.weights, amounts = problem.scenarios.weights[atoms], problem.atom_amounts(atoms)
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
                ends = (edges[:-1], edges[1:], near := amounts.clip(edges[:-1], edges[1:]))
                least, most, shortest = (end - amounts for end in ends)
                paid, where = function(near), 1.0 * (roles == role).T
                self.roles.append(
                    _Role(function(amounts), least, most, shortest, paid, slopes, where)
                )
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
        multiplier = problem.value_size() / math.sqrt(radius) / math.sqrt(problem.cost.scale)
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
        free = np.zeros(len(self.slopes))
        free[self.slopes != 0] = self._free_shifts(self.slopes[self.slopes != 0, None], multiplier)
        payoffs, costs = np.zeros(self.move_costs.shape), self.move_costs.copy()
        for role in self.roles:
            # A date stays, or goes as far as pays on one of the pieces.
            shifts = free[self.slopes.searchsorted(role.slopes)] * self.reach
            shifts = np.minimum(np.maximum(shifts, role.least), role.most)
            every = role.nearest + role.slopes * (shifts - role.shortest)
            charges = self.reach * self.shift.charge(shifts / self.reach)
            paid, spent = role.unmoved, np.zeros(role.unmoved.shape)
            for pays, charge in zip(every, charges, strict=True):
                better = pays - multiplier * charge > paid - multiplier * spent
                paid, spent = np.where(better, pays, paid), np.where(better, charge, spent)
            payoffs += paid @ role.dates
            costs += spent @ role.dates
        chosen = np.arange(len(costs)), (payoffs - multiplier * costs).argmax(axis=1)
        payoff, cost = self.weights @ payoffs[chosen], self.weights @ costs[chosen]
        return _Plan(multiplier, float(payoff), float(cost))

    def _free_shifts(self, slopes: Floats, multiplier: float) -> Floats:
        """For each slope m: the w that maximises m·w − multiplier·φ(w), on ever finer grids."""
        each, grid = np.arange(len(slopes)), np.sign(slopes) * _LENGTHS
        # The factor keeps rounding from favouring a far shift where the charge is linear.
        rates = slopes * (1 - 1e-14)
        for _ in range(7):
            best = (rates * grid - multiplier * self.shift.charge(grid)).argmax(axis=1)
            near = np.minimum(np.maximum(best + _NEIGHBOURS, 0), grid.shape[1] - 1)
            low, found, high = grid[each, near][..., None]
            grid = low + (high - low) * _STEPS
        return np.ravel(found)
