"""What the LP and the cone program share: shares of parcels, a budget, and what is kept."""

from abc import ABC, abstractmethod

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.constraints import LAW, Constraint
from formulations.model.problem import Problem
from formulations.model.worst_case import WorstCase
from formulations.primal.shifts import affordable, summing
from formulations.primal.solve import solve


class Model(ABC):
    """Maximise the expected payoff of a plan that splits each parcel's mass among its moves.

    Every row and column is scaled to about 1, so the units of the amounts make no difference.
    """

    program: cp.Problem

    def __init__(
        self, problem: Problem, radius: float, parcel: Integers, weights: Floats, costs: Floats
    ) -> None:
        """Move j takes from `parcel[j]`, and costs at least `costs[j]` for a unit of mass."""
        self.problem, self.radius = problem, radius
        self.masses = weights[parcel]
        self.caps = affordable(self.masses * costs, radius)
        variable = cp.Variable(len(parcel), name="shares")
        self.shares = cp.multiply(self.caps, variable)
        self.constraints: list[cp.Constraint] = [
            variable >= 0,
            summing(parcel, len(weights)) @ self.shares == 1,
        ]
        # Each limit on a constraint, with the rows that it covers and its signed unit.
        self._priced: list[tuple[Constraint, cp.Constraint, Integers, float]] = []

    def keep_law(self, states: Integers, law: Floats) -> None:
        outcomes = self.problem.measure.outcome(states, self.problem.n_dates)
        # The marginals imply one row, and solvers dislike a redundant one.
        rows = np.setdiff1d(outcomes, [law.argmax()])
        if len(rows):
            reached = summing(outcomes, len(law), self.masses)[rows] @ self.shares
            self.limit(LAW, reached, rows, 1.0, law[rows])

    def limit(
        self,
        kept: Constraint,
        change: cp.Expression,
        rows: Integers,
        unit: float,
        level: Floats | None = None,
    ) -> None:
        """Hold `change`, in `unit`s, to the limits of `kept`, or with those moved to `level`."""
        low, high = (limit / unit for limit in kept.limits(self.problem))
        if low == high or (level is not None and np.isfinite([low, high]).all()):
            limits = [(change == (high if level is None else level), unit)]
        else:
            ends = [(sign, end) for sign, end in ((1, high), (-1, low)) if np.isfinite(end)]
            limits = [
                (sign * change <= sign * (end if level is None else level), sign * unit)
                for sign, end in ends
            ]
        self.constraints += [limit for limit, _ in limits]
        self._priced += [(kept, limit, rows, signed) for limit, signed in limits]

    def maximise(self, payoff: cp.Expression, cost: cp.Expression, unit: float) -> None:
        self._unit, self._cost_unit = unit, self.radius or 1.0
        self._budget = cost / self._cost_unit <= self.radius / self._cost_unit
        objective = cp.Maximize(payoff / unit)
        self.program = cp.Problem(objective, [*self.constraints, self._budget])

    def solve(self, solver: str) -> float:
        """The largest expected payoff. `error` then holds its relative error."""
        floor = self.problem.value_size() / self._unit
        self.error = solve(self.program, solver, floor)
        return self._unit * float(self.program.value)

    @property
    def multiplier(self) -> float:
        return max(float(self._budget.dual_value), 0.0) * self._unit / self._cost_unit

    @property
    def constraint_multipliers(self) -> dict[str, Floats]:
        multipliers = {it.name: np.zeros(it.size(self.problem)) for it in self.problem.keep}
        for kept, limit, rows, unit in self._priced:
            least = 0.0 if isinstance(limit, cp.constraints.Inequality) else -np.inf
            multipliers[kept.name][rows] += np.maximum(limit.dual_value, least) * self._unit / unit
        return multipliers

    def used(self, noise: float) -> Integers:
        """The moves whose share in the solution is more than `noise`."""
        return np.flatnonzero(self.shares.value > noise * self.caps)

    @abstractmethod
    def solved_moves(self, noise: float) -> WorstCase:
        """The moves of parcels that are `used`, with the masses that the solver gave them."""
