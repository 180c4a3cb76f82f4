"""Every move that an atom can make, listed from the measure's definition."""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Moves:
    """Move j takes a share of the parcel `parcel[j]` to the state `states[j]`.

    A parcel is mass of one atom. After the move the payoff is linear: the sum of the amounts on
    the dates `paid[j]`, with the signs that `side[j]` allows (1, −1, or 0 for both).
    """

    atoms: Integers  # of each parcel
    weights: Floats  # of each parcel
    parcel: Integers
    states: Integers
    paid: Flags
    side: Floats
    amounts: Floats  # before the move
    costs: Floats  # of moving the defaults

    def __len__(self) -> int:
        return len(self.parcel)


def every_move(problem: Problem, *, free_only: bool = False) -> Moves:
    """From each atom to each outcome, by the cheapest of the states that have it."""
    atoms = np.flatnonzero(problem.scenarios.weights)
    origins, origin_of = np.unique(problem.atom_states(atoms), axis=0, return_inverse=True)
    costs, targets = problem.routes(origins)
    allowed = costs == 0 if free_only else np.isfinite(costs)
    parcel, outcome = np.nonzero(allowed[origin_of.ravel()])
    states = targets[origin_of.ravel()[parcel], outcome]
    return _linear_moves(problem, atoms, problem.scenarios.atom_weights(atoms), parcel, states)


def assigned_moves(problem: Problem, atoms: Integers, weights: Floats, states: Integers) -> Moves:
    """Each parcel of mass to the one state that it is given."""
    return _linear_moves(problem, atoms, weights, np.arange(len(atoms)), states)


def _linear_moves(
    problem: Problem, atoms: Integers, weights: Floats, parcel: Integers, states: Integers
) -> Moves:
    """A date that pays only one sign has a kink at 0, so its move becomes one for each sign."""
    positive, negative = problem.measure.paying(states, problem.n_dates)
    kink = positive != negative  # on one date at most
    twice = np.flatnonzero(kink.any(axis=1))
    rows = np.concatenate([np.arange(len(states)), twice])
    paid = np.vstack([positive, negative[twice]])
    side = np.vstack([np.where(kink, 1, problem.side), np.where(kink[twice], -1, problem.side)])
    amounts = problem.atom_amounts(atoms[parcel[rows]])
    possible = ~((side * amounts < 0) & problem.pinned).any(axis=1)
    rows, paid, side, amounts = rows[possible], paid[possible], side[possible], amounts[possible]
    costs = problem.move_cost(problem.atom_states(atoms[parcel[rows]]), states[rows])
    return Moves(atoms, weights, parcel[rows], states[rows], paid, side, amounts, costs)
