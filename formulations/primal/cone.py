"""The exact primal. With the shifts weighted by their mass, the problem is convex.

maximise    Σ m_j·payoff_j(x_j + y_j/m_j)
subject to  Σ m_j·shift(y_j/m_j) + Σ m_j·default_move_j ≤ δ,  and each atom's masses m_j
            summing to its weight
"""

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.errors import InputError
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.costs.shift import ClosedFormShift
from formulations.model.problem import Problem
from formulations.primal.model import Model
from formulations.primal.moves import Moves
from formulations.primal.shifts import Shifts, summing


def require_cone_fits(problem: Problem, limit: int) -> None:
    atoms, dates = problem.scenarios.n_atoms, problem.n_dates
    moves = problem.measure.outcome_count(dates) * len(problem.measure.state_names)
    separable = isinstance(problem.cost.shift, ClosedFormShift)
    size = atoms * moves * ((3 if MEAN in problem.keep else 2) if separable else dates + 1)
    if size > limit:
        hint = "fewer paths or dates" + (
            ", or sampled defaults" * (problem.scenarios.law is not None)
        )
        raise InputError(
            f"the cone program for {atoms:,} atoms × {dates:,} dates under {problem.cost.shift!r} "
            f"has about {size:,} variables, above the limit of {limit:,}; use {hint}, "
            "or raise ConeProgram(max_variables=...)"
        )


def shift_unit(problem: Problem, radius: float) -> float:
    """About how far the radius shifts an amount."""
    amount = problem.typical_amount
    if problem.pinned.all() or radius == 0:
        return problem.size_of()
    unit = problem.cost.shift.size_at(radius, problem.n_dates)
    if unit > 1e50:  # rises cost nothing
        return problem.size_of()
    limited = (problem.side < 0).all() or VARIANCE in problem.keep
    return min(unit, amount) if limited and amount else unit


class ConeModel(Model):
    """The best plan over `moves`. With `farthest`, no shift is longer than that."""

    def __init__(
        self,
        problem: Problem,
        radius: float,
        moves: Moves,
        unit: float,
        farthest: float | None = None,
    ) -> None:
        super().__init__(problem, radius, moves.parcel, moves.weights, moves.costs)
        self.moves = moves
        self.shifts = shifts = Shifts(problem, moves, self.shares, unit)
        payoff = (self.masses * (moves.amounts * moves.paid).sum(axis=1)) @ self.shares
        cost = (self.masses * moves.costs) @ self.shares
        if LAW in problem.keep:
            self.keep_law(moves.states, problem.outcome_law)
        if len(shifts):
            payoff += (unit * moves.weights[shifts.parcel] * shifts.paid) @ shifts.variable
            cost += moves.weights[shifts.charged] @ shifts.costs
            self._keep_moments()
            self.constraints += shifts.constraints
            if farthest is not None:
                self.constraints.append(
                    cp.abs(shifts.variable) * (unit / farthest) <= shifts.masses
                )
        self.maximise(payoff, cost, max(problem.typical_amount, unit))

    def _keep_moments(self) -> None:
        problem, shifts = self.problem, self.shifts
        rows = np.flatnonzero(~problem.pinned)
        if MEAN not in problem.keep or not len(rows):
            return
        by_date = summing(shifts.date, problem.n_dates, self.moves.weights[shifts.parcel])[rows]
        self.price(MEAN, by_date @ shifts.variable == 0, rows, shifts.unit)
        if VARIANCE in problem.keep:
            # u² − x² = 2x·w + w²
            size = max(problem.typical_amount, shifts.unit)
            rise = cp.multiply(2 * shifts.amounts / size, shifts.variable)
            rise += shifts.unit / size * shifts.squares()
            self.price(VARIANCE, by_date @ rise <= 0, rows, shifts.unit * size)

    def solved_moves(self) -> tuple[Integers, Integers, Floats]:
        return self.moves.atoms[self.moves.parcel], self.moves.states, self.shifts.solved()
