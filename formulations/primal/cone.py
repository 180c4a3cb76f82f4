"""The exact primal. With the shifts weighted by their mass, the problem is convex.

maximise    Σ m_j·payoff_j(x_j + y_j/m_j)
subject to  Σ m_j·shift(y_j/m_j) + Σ m_j·default_move_j ≤ δ,  and each atom's masses m_j
            summing to its weight

A payoff is linear only on a piece, so `Shifts` splits m_j and y_j among each date's pieces.
"""

import cvxpy as cp
import numpy as np

from formulations.errors import InputError
from formulations.model.constraints import (
    DEPENDENCE,
    LAW,
    MEAN,
    VARIANCE,
    Expectation,
    payment_size,
)
from formulations.model.costs.shift import ClosedFormShift
from formulations.model.problem import Problem
from formulations.model.worst_case import ListedShifts, WorstCase
from formulations.primal.model import Model
from formulations.primal.moves import Moves, ending_kinds
from formulations.primal.pieces import pieces_of
from formulations.primal.shifts import Shifts, summing


def require_cone_fits(problem: Problem, limit: int, why_no_dual: str | None = None) -> None:
    atoms, dates = problem.scenarios.n_atoms, problem.n_dates
    size = _variables(problem)
    if size > limit:
        sampled_fits = size / problem.scenarios.atoms_per_path <= limit
        raise InputError(
            (f"{why_no_dual}. Without one, " if why_no_dual else "")
            + f"the cone program for {atoms:,} atoms × {dates:,} dates under "
            f"{problem.cost.shift!r} has about {size:,} variables, above the limit of {limit:,}; "
            f"use fewer paths or dates{', or sampled defaults' * sampled_fits}. "
            "From Python, ConeProgram(max_variables=...) raises the limit"
        )


def _variables(problem: Problem) -> int:
    pieces, scenarios, dates = pieces_of(problem), problem.scenarios, problem.n_dates
    moves = int(ending_kinds(problem, pieces).max()) + 1
    if not isinstance(problem.cost.shift, ClosedFormShift):
        return scenarios.n_atoms * moves * len(problem.measure.state_names) * (dates + 1)
    # A slot has a shift for each piece, and a free mass for each but one.
    if DEPENDENCE in problem.keep:
        return scenarios.n_paths * (1 + dates * (2 * int(pieces.slopes.shape[2]) - 1))
    seen = pieces.slopes.any(axis=(2, 3)) | (MEAN in problem.keep)
    by_role = ((2 * pieces.counts - 1) * seen).sum(axis=1)
    return scenarios.n_atoms * (moves + int(by_role[np.unique(pieces.alike)].sum()))


def shift_unit(problem: Problem, radius: float) -> float:
    """About how far the radius shifts an amount."""
    amount = problem.typical_amount
    if problem.pinned.all() or radius == 0:
        return problem.size_of()
    unit = problem.cost.shift.size_at(radius, problem.n_dates)
    if unit > 1e50:  # rises cost nothing
        return problem.size_of()
    limit = amount if VARIANCE in problem.keep else useful_length(problem)
    return min(unit, limit) if limit else unit


def useful_length(problem: Problem) -> float:
    """About the longest shift that can raise the payoff."""
    pieces, (low, high) = pieces_of(problem), problem.bounds
    slopes = pieces.slopes[..., 0]
    endless = (slopes[..., -1] > 0) & (high > 0) | (slopes[..., 0] < 0) & (low < 0)
    return np.inf if endless.any() else max(problem.typical_amount, pieces.extent)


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
        self.shifts = shifts = Shifts(moves, self.shares, unit, radius)
        payoff = (self.masses * moves.paid(problem.measure.by_role)[1]) @ self.shares
        cost = (self.masses * moves.costs) @ self.shares
        if LAW in problem.keep and DEPENDENCE not in problem.keep:
            self.keep_law(moves.states, problem.outcome_law)
        if len(shifts):
            payoff += shifts.gain(0, moves.weights)
            cost += moves.weights[shifts.charged] @ shifts.costs
            self._keep_moments()
            self.constraints += shifts.constraints
            if farthest is not None:
                self.constraints.append(
                    cp.abs(shifts.variable) * (unit / farthest) <= shifts.masses
                )
        amount = max(problem.typical_amount, unit)
        self._keep_expectations(amount)
        size = payment_size(problem.measure.by_role, amount)
        self.maximise(payoff, cost, size or problem.value_size())

    def _keep_expectations(self, amount: float) -> None:
        problem, moves = self.problem, self.moves
        expectations = (it for it in problem.keep if isinstance(it, Expectation))
        for place, kept in enumerate(expectations, 1):
            old, new = moves.paid(problem.bands[kept.name].by_role)
            change = (self.masses * (new - old)) @ self.shares
            if len(self.shifts):
                change += self.shifts.gain(place, moves.weights)
            unit = kept.unit(problem, amount)
            self.limit(kept, change / unit, np.arange(1), unit)

    def _keep_moments(self) -> None:
        problem, shifts = self.problem, self.shifts
        rows = np.flatnonzero(~problem.pinned)
        if MEAN not in problem.keep or not len(rows):
            return
        by_date = summing(shifts.date, problem.n_dates, self.moves.weights[shifts.parcel])[rows]
        self.limit(MEAN, by_date @ shifts.variable, rows, shifts.unit)
        if VARIANCE in problem.keep:
            # u² − x² = 2x·w + w²
            size = max(problem.typical_amount, shifts.unit)
            rise = cp.multiply(2 * shifts.amounts / size, shifts.variable)
            rise += shifts.unit / size * shifts.squares()
            self.limit(VARIANCE, by_date @ rise, rows, shifts.unit * size)

    def solved_moves(self, noise: float) -> WorstCase:
        moves = self.moves
        move, parts, shifts = self.shifts.solved(self.used(noise), noise)
        masses = (self.shares.value * self.masses)[move] * parts
        source, states = moves.atoms[moves.parcel[move]], moves.states[move]
        return WorstCase(self.problem, source, masses, states, ListedShifts(shifts))
