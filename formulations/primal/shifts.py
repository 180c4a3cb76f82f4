"""The shift variables of a set of moves, with their bounds and their cost."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from formulations.arrays import Floats, Integers
from formulations.model.constraints import MEAN
from formulations.model.costs import built_in_kind
from formulations.model.costs.shift import ClosedFormShift, Shift
from formulations.model.costs.squared import Squared
from formulations.model.problem import Problem
from formulations.primal.moves import Moves
from formulations.primal.perspective import perspective
from formulations.primal.rescale import rescaled


def summing(labels: Integers, count: int, weights: Floats | float = 1.0) -> Any:
    """The matrix that adds up the weighted entries of each label."""
    entries = (np.ones(len(labels)) * weights, (labels, np.arange(len(labels))))
    return sparse.csr_array(entries, shape=(count, len(labels)))


def _at(shift: Shift, variable: cp.Variable, unit: float | None) -> cp.Expression:
    cost = shift.expression(variable)
    return cost if unit is None else rescaled(cost, variable, unit)


class Shifts:
    """Cell c shifts the share `masses[c]` of a parcel, on one date, by unit·variable[c]/masses[c].

    A cost that couples the dates needs a cell for every move and date. If it is a sum over dates,
    convexity lets the moves of a parcel share a cell wherever they treat a date alike, and a date
    that neither the payoff nor a constraint sees needs none.
    """

    def __init__(self, problem: Problem, moves: Moves, shares: cp.Expression, unit: float) -> None:
        self.problem, self.moves, self.unit = problem, moves, unit
        shift, dates = problem.cost.shift, problem.n_dates
        separable = isinstance(shift, ClosedFormShift)
        seen = moves.paid | (moves.side != problem.side) | (MEAN in problem.keep)
        self._move, self._date = np.nonzero(seen & ~problem.pinned | (not separable))
        at = (self._move, self._date)
        kind = 3 * moves.paid[at] + moves.side[at].astype(int) + 1
        owner = moves.parcel[self._move] if separable else self._move
        keys = (owner * dates + self._date) * 6 + kind
        _, first, self._cell = np.unique(keys, return_index=True, return_inverse=True)

        move, self.date = self._move[first], self._date[first]
        self.parcel = moves.parcel[move]
        self.paid, self.amounts = moves.paid[move, self.date], moves.amounts[move, self.date]
        self.constraints: list[cp.Constraint] = []
        if len(self):
            self.variable = cp.Variable(len(self), name="shifts")
            self.masses = self._masses(shares)
            self._bound(moves.side[move, self.date])
            self._charge(shares)

    def __len__(self) -> int:
        return len(self.date)

    def _masses(self, shares: cp.Expression) -> cp.Expression:
        shape = (len(self), len(self.moves))
        members = sparse.csr_array((np.ones(len(self._move)), (self._cell, self._move)), shape)
        # A parcel's shares sum to 1, so a cell of most of its moves is 1 less the few others.
        siblings = summing(self.moves.parcel, len(self.moves.atoms))
        most = 2 * np.bincount(self._cell) > np.bincount(self.moves.parcel)[self.parcel]
        members = (
            members - summing(self.parcel, siblings.shape[0], most.astype(np.float64)).T @ siblings
        )
        members.eliminate_zeros()
        masses: cp.Expression = members @ shares + 1.0 * most
        return masses

    def _bound(self, side: Floats) -> None:
        pinned = self.problem.pinned[self.date]
        if pinned.any():
            self.constraints.append(self.variable[np.flatnonzero(pinned)] == 0)
        if len(cells := np.flatnonzero((side != 0) & ~pinned)):
            amounts = self.amounts[cells] / self.unit
            moved = cp.multiply(amounts, self.masses[cells]) + self.variable[cells]
            self.constraints.append(cp.multiply(side[cells] / np.hypot(amounts, 1), moved) >= 0)

    def _charge(self, shares: cp.Expression) -> None:
        """`costs[i]` is a cost to a unit of the parcel `charged[i]`."""
        shift, dates = self.problem.cost.shift, self.problem.n_dates
        if isinstance(shift, ClosedFormShift):
            # r·φ(w/r) is the perspective of φ at the mass r. Its mean goes into the unit.
            reach = shift.reach(dates)
            typical = float(np.exp(np.log(reach).mean()))
            plain, inner, outer = shift.in_units(self.unit / typical, dates)
            rows = cp.reshape(self.variable, (len(self), 1), order="C")
            masses = cp.multiply(reach[self.date] / typical, self.masses)
            outer, self.charged = outer * typical, self.parcel
        else:
            plain, inner, outer = shift.in_units(self.unit, dates)
            rows = cp.reshape(self.variable, (len(self.moves), dates), order="C")
            masses, self.charged = shares, self.moves.parcel
        costs, cones = perspective(lambda w: _at(plain, w, inner), rows, masses)
        self.costs = outer * costs
        self.constraints += cones

    def squares(self) -> cp.Expression:
        """A bound on each cell's mass × squared shift, in squared units."""
        shift = self.problem.cost.shift
        if isinstance(shift, Squared) and built_in_kind(shift):
            reach = shift.reach(self.problem.n_dates)[self.date]
            return cp.multiply(reach / self.unit**2, self.costs)
        rows = cp.reshape(self.variable, (len(self), 1), order="C")
        squares, cones = perspective(cp.sum_squares, rows, self.masses)
        self.constraints += cones
        return squares

    def solved(self) -> Floats:
        """The shifts of a solution, as moves × dates, within their bounds."""
        shifts = np.zeros(self.moves.paid.shape)
        if len(self):
            by_cell = self.unit * self.variable.value / np.maximum(self.masses.value, 1e-300)
            shifts[self._move, self._date] = np.clip(by_cell, -1e100, 1e100)[self._cell]
        amounts = self.moves.amounts
        shifts = np.where(self.moves.side * (amounts + shifts) < 0, -amounts, shifts)
        return np.where(self.problem.pinned, 0.0, shifts)
