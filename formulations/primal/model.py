"""What the LP and the cone program share: shares of parcels, a budget, and what is kept."""

from abc import ABC, abstractmethod

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.problem import Problem
from formulations.primal.shifts import summing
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
        # The radius pays for only so much of a dear move.
        dear = (self.masses * costs > radius) & (radius > 0)
        self.caps = np.where(dear, radius / np.where(dear, self.masses * costs, 1), 1.0)
        variable = cp.Variable(len(parcel), name="shares")
        self.shares = cp.multiply(self.caps, variable)
        self.constraints: list[cp.Constraint] = [
            variable >= 0,
            summing(parcel, len(weights)) @ self.shares == 1,
        ]
        # Each priced constraint, with the rows that it covers and the unit that it is in.
        self._priced: dict[str, tuple[cp.Constraint, Integers, float]] = {}

    def keep_law(self, states: Integers, law: Floats) -> None:
        outcomes = self.problem.measure.outcome(states, self.problem.n_dates)
        # The marginals imply one row, and solvers dislike a redundant one.
        rows = np.setdiff1d(outcomes, [law.argmax()])
        if len(rows):
            reached = summing(outcomes, len(law), self.masses)[rows] @ self.shares
            self.price(LAW, reached == law[rows], rows, 1.0)

    def price(self, name: str, constraint: cp.Constraint, rows: Integers, unit: float) -> None:
        self.constraints.append(constraint)
        self._priced[name] = (constraint, rows, unit)

    def maximise(self, payoff: cp.Expression, cost: cp.Expression, unit: float) -> None:
        self._unit, self._cost_unit = unit, self.radius or 1.0
        self._budget = cost / self._cost_unit <= self.radius / self._cost_unit
        objective = cp.Maximize(payoff / unit)
        self.program = cp.Problem(objective, [*self.constraints, self._budget])

    def solve(self, solver: str) -> float:
        """The largest expected payoff. `error` then holds its relative error."""
        floor = self.problem.size_of() / self._unit
        self.error = solve(self.program, solver, floor)
        return self._unit * float(self.program.value)

    @property
    def multiplier(self) -> float:
        return max(float(self._budget.dual_value), 0.0) * self._unit / self._cost_unit

    @property
    def constraint_multipliers(self) -> dict[str, Floats]:
        dates = self.problem.n_dates
        sizes = {LAW: len(self.problem.outcome_law), MEAN: dates, VARIANCE: dates}
        multipliers = {name: np.zeros(sizes[name]) for name in self.problem.keep}
        for name, (constraint, rows, unit) in self._priced.items():
            multipliers[name][rows] = constraint.dual_value * self._unit / unit
        if VARIANCE in multipliers:
            multipliers[VARIANCE] = np.maximum(multipliers[VARIANCE], 0)
        return multipliers

    @abstractmethod
    def solved_moves(self) -> tuple[Integers, Integers, Floats]:
        """Each move's atom, target state and shifts."""
