"""The QPs: shifts alone, with the default states fixed. Other costs make them cone programs."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.errors import InputError
from formulations.model.problem import Problem
from formulations.primal.cone import ConeModel, shift_unit
from formulations.primal.moves import Moves, assigned_moves, every_move
from formulations.primal.shifts import Shifts
from formulations.primal.solve import in_some_unit, solve


def best_gains(
    problem: Problem, atoms: Integers, states: Integers, multiplier: float, solver: str
) -> Floats:
    """The most of payoff − α·cost that each atom makes in its target state, from one solve."""
    moves = assigned_moves(problem, atoms, np.ones(len(atoms)), states)
    return _best(problem, moves, multiplier, solver)


def psi(problem: Problem, multiplier: float, solver: str) -> Floats:
    """Ψ_α of each atom that has weight: the best of `best_gains` over all targets."""
    return _best(problem, every_move(problem), multiplier, solver)


def best_shifts(
    problem: Problem, radius: float, atoms: Integers, weights: Floats, states: Integers, solver: str
) -> float:
    """The most that shifts can make of the radius, once each mass has its target state."""
    moves = assigned_moves(problem, atoms, weights, states)
    left = radius - float(weights @ problem.move_cost(problem.atom_states(atoms), states))
    if left < -1e-9 * radius:
        raise InputError("these default moves alone cost more than the radius")
    if left <= 1e-9 * radius:  # a budget with no interior is beyond the solvers
        return float(weights @ problem.measure.payoff(problem.atom_amounts(atoms), states))
    moves = replace(moves, costs=0 * moves.costs)
    return in_some_unit(
        lambda unit: ConeModel(problem, left, moves, unit).solve(solver), shift_unit(problem, left)
    )


def _best(problem: Problem, moves: Moves, multiplier: float, solver: str) -> Floats:
    alone = replace(moves, atoms=moves.atoms[moves.parcel], parcel=np.arange(len(moves)))
    usual = _unit(problem, multiplier)

    def attempt(unit: float) -> Floats:
        shifts = Shifts(problem, alone, cp.Constant(np.ones(len(moves))), unit)
        if len(shifts):
            gain = (1.0 * shifts.paid) @ shifts.variable - multiplier / unit * cp.sum(shifts.costs)
            # The floor keeps the error of the sum, and so of each term, small beside one amount.
            floor = max(problem.typical_amount, usual) / unit
            solve(cp.Problem(cp.Maximize(gain), shifts.constraints), solver, floor)
        return shifts.solved()

    found = in_some_unit(attempt, usual)
    gains = ((moves.amounts + found) * moves.paid).sum(axis=1)
    gains -= multiplier * (problem.cost.shift.cost(found) + moves.costs)
    best = np.full(len(moves.atoms), -np.inf)
    np.maximum.at(best, moves.parcel, gains)
    return best


def _unit(problem: Problem, multiplier: float) -> float:
    """About the length of a best shift: where its cost catches up with its gain."""
    amount = problem.typical_amount or 1.0
    sizes = amount * 4.0 ** np.arange(-4, 1 if (problem.side < 0).all() else 20)
    shift, dates = problem.cost.shift, problem.n_dates
    return next((s for s in sizes if multiplier * shift.date_cost(s, dates) > s), amount)
