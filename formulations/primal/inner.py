"""The QPs: shifts alone, with the default states fixed. Other costs make them cone programs."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.errors import InputError
from formulations.model.constraints import DEPENDENCE, payment_size
from formulations.model.problem import Problem
from formulations.primal.cone import ConeModel, shift_unit, useful_length
from formulations.primal.moves import Moves, assigned_moves, every_move
from formulations.primal.shifts import Shifts
from formulations.primal.solve import in_some_unit, solve

_NOISE = 1e-3  # a piece with less of a date's mass is not its best


def best_gains(
    problem: Problem, atoms: Integers, states: Integers, multiplier: float, solver: str
) -> Floats:
    """The most of payoff − α·cost that each atom makes in its target state, from one solve."""
    moves = assigned_moves(problem, atoms, np.ones(len(atoms)), states)
    return _best(problem, moves, multiplier, solver)


def psi(problem: Problem, multiplier: float, solver: str) -> Floats:
    """Ψ_α of each parcel that has weight: the best of `best_gains` over all targets."""
    return _best(problem, every_move(problem), multiplier, solver)


def best_shifts(
    problem: Problem, radius: float, atoms: Integers, weights: Floats, states: Integers, solver: str
) -> float:
    """The most that shifts can make of the radius, once each mass has its target state."""
    whole = DEPENDENCE in problem.keep  # then no default moves, and a path's atoms shift as one
    moves = every_move(problem) if whole else assigned_moves(problem, atoms, weights, states)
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
    each, ones = np.arange(len(moves)), np.ones(len(moves))
    alone = replace(moves, atoms=moves.atoms[moves.parcel], weights=ones, parcel=each)
    usual, by_role = _unit(problem, multiplier), problem.measure.by_role
    floor = payment_size(by_role, max(problem.typical_amount, usual)) or problem.value_size()

    def attempt(unit: float) -> tuple[Integers, Floats, Floats]:
        shifts = Shifts(alone, cp.Constant(ones), unit, floor / multiplier if multiplier else 0.0)
        if len(shifts):
            gain = shifts.gain(0, ones) - multiplier * cp.sum(shifts.costs)
            # The floor keeps the error of the sum, and so of each term, small beside one payment.
            size = floor * unit / max(problem.typical_amount, usual)
            solve(cp.Problem(cp.Maximize(gain / size), shifts.constraints), solver, floor / size)
        return shifts.solved(each, _NOISE)

    # Pieces are mixed only where they tie, so the best part of a move is as good as the mixture.
    move, _, found = in_some_unit(attempt, usual)
    amounts, dates = moves.amounts[move] + found, np.arange(problem.n_dates)
    gains = -multiplier * (problem.cost.shift.cost(found) + moves.costs[move])
    chances = moves.chances(*np.broadcast_arrays(move[:, None], dates))
    for role, functions in enumerate(by_role):
        gains += sum((chances[..., role] * paid(amounts)).sum(axis=1) for paid in functions)
    best = np.full(len(moves.atoms), -np.inf)
    np.maximum.at(best, moves.parcel[move], gains)
    return best


def _unit(problem: Problem, multiplier: float) -> float:
    """About the length of a best shift: where its cost catches up with its gain."""
    amount, by_role = problem.typical_amount or 1.0, problem.measure.by_role
    sizes = amount * 4.0 ** np.arange(-4, 20)
    sizes = sizes[sizes <= max(useful_length(problem), amount)]
    steepest = max(float(np.abs(paid.slopes).max()) for role in by_role for paid in role)
    shift, dates = problem.cost.shift, problem.n_dates
    return next((s for s in sizes if multiplier * shift.date_cost(s, dates) > steepest * s), amount)
