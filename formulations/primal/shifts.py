"""The shift variables of a set of moves, with their bounds and their cost."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from formulations.arrays import Floats, Integers
from formulations.model.constraints import DEPENDENCE, MEAN
from formulations.model.costs import built_in_kind
from formulations.model.costs.shift import ClosedFormShift, Shift
from formulations.model.costs.squared import Squared
from formulations.primal.moves import Moves
from formulations.primal.perspective import perspective
from formulations.primal.pieces import Pieces, pieces_of
from formulations.primal.rescale import rescaled


def summing(labels: Integers, count: int, weights: Floats | float = 1.0) -> Any:
    """The matrix that adds up the weighted entries of each label."""
    entries = (np.ones(len(labels)) * weights, (labels, np.arange(len(labels))))
    return sparse.csr_array(entries, shape=(count, len(labels)))


def _at(shift: Shift, variable: cp.Variable, unit: float | None) -> cp.Expression:
    cost = shift.expression(variable)
    return cost if unit is None else rescaled(cost, variable, unit)


def affordable(costs: Floats, budget: float) -> Floats:
    """The share of each cost that the budget pays for. It scales the variable of a dear move."""
    dear = (costs > budget) & (budget > 0)
    return np.where(dear, budget / np.where(dear, costs, 1), 1.0)


class Shifts:
    """Cell c shifts the share `masses[c]` of a parcel, on one date, by unit·variable[c]/masses[c].

    A cost that couples the dates needs a *slot* for every move and date. If it is a sum over dates,
    the moves of a parcel share a slot wherever they treat a date alike, and a date that neither the
    payoff nor a constraint sees needs none. A slot splits its mass among cells, one for each piece
    on which the payoffs are linear. So each date mixes its own pieces, and none are combined.
    """

    def __init__(self, moves: Moves, shares: cp.Expression, unit: float, budget: float) -> None:
        self.problem, self.moves, self.unit, self._shares = moves.problem, moves, unit, shares
        problem, pieces = moves.problem, pieces_of(moves.problem)
        move, date = self._slots(pieces)
        chances = moves.chances(move, date) * ~problem.pinned[date, None]
        self._cells = cells = pieces.cells(
            date, chances, moves.low[move, date], moves.high[move, date]
        )
        self.parcel, self.date = moves.parcel[move[cells.slot]], date[cells.slot]
        self.amounts = moves.amounts[move[cells.slot], self.date]
        self.constraints: list[cp.Constraint] = []
        if not len(self):
            return
        # A piece's line meets the payoff at its nearest end, and misses it at the amount itself.
        nearest = self.amounts.clip(cells.low, cells.high)
        self._offsets = pieces.rises(self.date, chances[cells.slot], self.amounts, nearest)
        self._offsets -= cells.slopes * (nearest - self.amounts)[:, None]
        self.variable = cp.Variable(len(self), name="shifts")
        self.masses = self._slot_masses(shares, moves.parcel[move])
        self._caps = np.ones(len(self))
        if len(self) > len(move):
            self._split(nearest - self.amounts, budget)
        self._bound()
        self._charge(shares)

    def __len__(self) -> int:
        return len(self.date)

    def gain(self, payoff: int, weights: Floats) -> cp.Expression:
        """What the shifts add to one of the payoffs of `Pieces`, with a weight for each parcel."""
        own, offsets = weights[self.parcel], self._offsets[:, payoff]
        gain: cp.Expression = (self.unit * own * self._cells.slopes[:, payoff]) @ self.variable
        return gain + (own * offsets) @ self.masses if offsets.any() else gain

    def _slots(self, pieces: Pieces) -> tuple[Integers, Integers]:
        """A move and the date of each slot."""
        problem, moves, dates = self.problem, self.moves, self.problem.n_dates
        separable = isinstance(problem.cost.shift, ClosedFormShift)
        seen = pieces.slopes.any(axis=(2, 3)) | (MEAN in problem.keep)
        if DEPENDENCE in problem.keep:
            seen = seen | seen.any(axis=0)
        seen = seen & ~problem.pinned | (not separable)
        self._move, self._date = at = np.nonzero(seen[moves.roles, np.arange(dates)])
        owner = moves.parcel[self._move] if separable else self._move
        keys = (owner * dates + self._date) * len(pieces.alike) + pieces.alike[moves.roles[at]]
        _, first, self._slot = np.unique(keys, return_index=True, return_inverse=True)
        return self._move[first], self._date[first]

    def _slot_masses(self, shares: cp.Expression, parcel: Integers) -> cp.Expression:
        shape = (len(parcel), len(self.moves))
        members = sparse.csr_array((np.ones(len(self._move)), (self._slot, self._move)), shape)
        # A parcel's shares sum to 1, so a slot of most of its moves is 1 less the few others.
        siblings = summing(self.moves.parcel, len(self.moves.atoms))
        most = 2 * np.bincount(self._slot) > np.bincount(self.moves.parcel)[parcel]
        members = members - summing(parcel, siblings.shape[0], most.astype(np.float64)).T @ siblings
        members.eliminate_zeros()
        masses: cp.Expression = members @ shares + 1.0 * most
        return masses

    def _split(self, gaps: Floats, budget: float) -> None:
        """From the slots' masses to the cells', each of which is `gaps` away from its amount."""
        slot, shift = self._cells.slot, self.problem.cost.shift
        assert isinstance(shift, ClosedFormShift)
        counts, reach = np.bincount(slot), shift.reach(self.problem.n_dates)[self.date]
        fares = self.moves.weights[self.parcel] * reach * shift.charge(gaps / reach)
        self._caps = affordable(fares, budget)
        cells, slots = np.flatnonzero(counts[slot] > 1), np.flatnonzero(counts > 1)
        variable = cp.Variable(len(cells), name="pieces")
        parts = summing(cells, len(self), self._caps[cells]) @ variable
        whole = summing(slot, len(counts))[slots] @ parts == self.masses[slots]
        self.constraints += [variable >= 0, whole]
        self.masses = parts + summing(slot, len(counts), 1.0 * (counts[slot] == 1)).T @ self.masses

    def _bound(self) -> None:
        pinned = self.problem.pinned[self.date]
        if pinned.any():
            self.constraints.append(self.variable[np.flatnonzero(pinned)] == 0)
        for side, edges in ((1, self._cells.low), (-1, self._cells.high)):
            if len(cells := np.flatnonzero(np.isfinite(edges) & ~pinned)):
                beyond = (self.amounts - edges)[cells] / self.unit
                moved = cp.multiply(beyond, self.masses[cells]) + self.variable[cells]
                self.constraints.append(cp.multiply(side / np.hypot(beyond, 1), moved) >= 0)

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

    def solved(self, used: Integers, noise: float) -> tuple[Integers, Floats, Floats]:
        """The moves `used`, in parts: the move of each, its share of that move, and its shifts.

        A piece with a share of less than `noise` is left out.
        """
        dates = self.problem.n_dates
        if not len(self):
            return used, np.ones(len(used)), np.zeros((len(used), dates))
        cells, masses = self._cells, np.maximum(self.masses.value, 1e-300)
        # Slots × pieces, with a last slot for the dates that have none.
        at = cells.slot, np.arange(len(self)) - np.searchsorted(cells.slot, cells.slot)
        shifts, every, shares = np.zeros((3, at[0].max() + 2, at[1].max() + 1))
        every[at], shares[at] = masses, masses * (masses > noise * self._caps)
        empty = np.flatnonzero(~shares.any(axis=1))
        shares[empty, every[empty].argmax(axis=1)] = 1.0
        shares /= shares.sum(axis=1, keepdims=True)
        if not noise:  # mass × shift must hold, even where the mass is near the solver's error
            taken = np.isin(self._move, used) * self._shares.value[self._move]
            masses = np.maximum(np.bincount(self._slot, taken)[cells.slot] * shares[at], 1e-300)
        with np.errstate(over="ignore"):
            found = np.clip(self.unit * self.variable.value / masses, -1e100, 1e100)
        found = found.clip(cells.low - self.amounts, cells.high - self.amounts)
        shifts[at] = np.where(self.problem.pinned[self.date], 0.0, found)

        # The lightest pieces come first, where rounding does not swallow their shares.
        order = shares.argsort(axis=1)
        shifts, tops = (np.take_along_axis(each, order, axis=1) for each in (shifts, shares))
        tops = tops.cumsum(axis=1)
        tops /= tops[:, -1:]
        slots = np.full(self.moves.roles.shape, -1)
        slots[self._move, self._date] = self._slot

        # Any coupling of the dates will do. One quantile for them all makes the fewest parts.
        levels = np.sort(tops[slots[used]].reshape(len(used), -1), axis=1)
        widths = np.diff(levels, axis=1, prepend=0.0)
        row, place = np.nonzero(widths)
        own = slots[used[row]]
        piece = (tops[own] < levels[row, place, None, None]).sum(axis=2)
        return used[row], widths[row, place], shifts[own, piece]
