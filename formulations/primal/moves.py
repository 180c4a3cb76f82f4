"""Every move that a parcel can make, listed from the measure's definition."""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.errors import InputError
from formulations.model.constraints import DEPENDENCE, LAW
from formulations.model.costs import ClosedFormShift
from formulations.model.measure_base import ByRole, payments
from formulations.model.problem import Problem
from formulations.primal.parcels import parcel_of, parcels
from formulations.primal.pieces import Pieces, pieces_of


@dataclass(frozen=True, eq=False)
class Moves:
    """Move j takes a share of the parcel `parcel[j]` to the state `states[j]`.

    Its amounts may then be shifted to anywhere from `low[j]` to `high[j]`.
    """

    problem: Problem
    atoms: Integers  # of each parcel
    weights: Floats  # of each parcel
    parcel: Integers
    states: Integers
    roles: Integers
    low: Floats
    high: Floats
    amounts: Floats  # before the move
    costs: Floats  # of moving the defaults

    def __len__(self) -> int:
        return len(self.parcel)

    def chances(self, moves: Integers, dates: Integers) -> Floats:
        """The chance of each role, for each of some moves on one date."""
        problem = self.problem
        if DEPENDENCE not in problem.keep:
            return np.eye(len(problem.measure.by_role))[self.roles[moves, dates]]
        laws = np.stack(problem.role_laws(parcel_of(problem, self.atoms)), axis=-1)
        chances: Floats = laws[self.parcel[moves] % len(laws), dates]
        return chances

    def paid(self, by_role: ByRole) -> tuple[Floats, Floats]:
        """What each move pays with no shift: in the state that it leaves, and in its new one."""
        problem = self.problem
        if DEPENDENCE in problem.keep:
            old = problem.path_expectations(by_role)[parcel_of(problem, self.atoms)][self.parcel]
            return old, old
        roles = problem.measure.roles(problem.atom_states(self.atoms), problem.n_dates)
        old = payments(by_role, problem.atom_amounts(self.atoms), roles).sum(axis=1)
        return old[self.parcel], payments(by_role, self.amounts, self.roles).sum(axis=1)


def ending_kinds(problem: Problem, pieces: Pieces) -> Integers:
    """A number for each ending. Two share one if no payoff of the problem tells them apart."""
    measure, dates = problem.measure, problem.n_dates
    roles = pieces.alike[measure.roles(measure.ending_states(dates), dates)]
    told = np.column_stack([measure.ending_outcomes(dates), roles])
    kinds: Integers = np.unique(told, axis=0, return_inverse=True)[1].ravel()
    return kinds


def every_move(problem: Problem, *, free_only: bool = False) -> Moves:
    """From each parcel to each kind of ending, by the cheapest of the states that have it."""
    still, measure, dates = parcels(problem), problem.measure, problem.n_dates
    if DEPENDENCE in problem.keep:
        return assigned_moves(problem, still.source, still.weights, still.states)
    origins, origin_of = np.unique(still.states, axis=0, return_inverse=True)
    states = measure.all_states(dates)
    if LAW in problem.keep:
        states = states[problem.outcome_law[measure.outcome(states, dates)] > 0]
    kinds = ending_kinds(problem, pieces_of(problem))[measure.ending(states, dates)]
    cheapest = []
    for own in (states[kinds == kind] for kind in np.unique(kinds)):
        costs = (problem.move_cost(origins[at, None], own) for at in blocks(len(origins), len(own)))
        cheapest.append(own[np.concatenate([each.argmin(axis=1) for each in costs])])
    targets = np.stack(cheapest, axis=1)[origin_of.ravel()]
    cost = problem.move_cost(still.states[:, None], targets)
    allowed = cost == 0 if free_only else np.isfinite(cost)
    return _moves(problem, still.source, still.weights, np.nonzero(allowed)[0], targets[allowed])


def assigned_moves(problem: Problem, atoms: Integers, weights: Floats, states: Integers) -> Moves:
    """Each parcel of mass to the one state that it is given."""
    return _moves(problem, atoms, weights, np.arange(len(atoms)), states)


def _moves(
    problem: Problem, atoms: Integers, weights: Floats, parcel: Integers, states: Integers
) -> Moves:
    roles = problem.measure.roles(states, problem.n_dates)
    low, high = (np.broadcast_to(bound, roles.shape) for bound in problem.bounds)
    if not isinstance(problem.cost.shift, ClosedFormShift):
        rows, low, high = _by_piece(problem, roles, low, high)
        parcel, states, roles = parcel[rows], states[rows], roles[rows]
    amounts = problem.atom_amounts(atoms[parcel])
    costs = problem.move_cost(problem.atom_states(atoms[parcel]), states)
    return Moves(problem, atoms, weights, parcel, states, roles, low, high, amounts, costs)


def _by_piece(
    problem: Problem, roles: Integers, low: Floats, high: Floats
) -> tuple[Integers, Floats, Floats]:
    """Coupled dates cannot mix their pieces alone, so a move becomes one for each piece."""
    pieces = pieces_of(problem)
    bent = (pieces.counts[roles, np.arange(problem.n_dates)] > 1) & ~problem.pinned
    if (bent.sum(axis=1) > 1).any():
        raise InputError(
            f"{problem.cost.shift!r} may couple the dates, and {problem.measure.name} has a knot "
            "on more than one of them; use a cost that is a sum over dates"
        )
    at = np.arange(len(roles)), bent.argmax(axis=1)
    chances = np.eye(len(pieces.alike))[roles[at]] * bent[at][:, None]
    cells = pieces.cells(at[1], chances, low[at], high[at])
    low, high, own = low[cells.slot], high[cells.slot], np.arange(len(cells.slot))
    low[own, at[1][cells.slot]], high[own, at[1][cells.slot]] = cells.low, cells.high
    return cells.slot, low, high
