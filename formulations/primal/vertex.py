"""From a plan that splits many atoms to one that splits few."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from formulations.arrays import Floats, Integers
from formulations.errors import SolverError
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.problem import mass_by
from formulations.model.worst_case import WorstCase
from formulations.primal.lp import LPModel, moment_changes

_BATCH_MOVES = 3000


def to_vertex(plan: WorstCase) -> WorstCase:
    """A plan of the same moves that is no worse, costs no more and keeps the same moments.

    An interior-point solver stops in the middle of a face of best plans. The simplex method goes
    on to a corner, with at most one extra atom for the budget and for each binding constraint.
    """
    weights = plan.weights.copy()
    order = np.argsort(plan.source, kind="stable")
    split = _of_split_atoms(plan, order)
    if not len(split):
        return plan
    # A few atoms at a time, with those that are still split: one LP for all takes far longer.
    firsts = np.flatnonzero(np.diff(plan.source[split], prepend=-1))
    rows = split[:0]
    for batch in np.split(split, firsts[np.flatnonzero(np.diff(firsts // _BATCH_MOVES)) + 1]):
        rows = np.append(rows, batch)
        part = replace(plan.take(rows), weights=weights[rows])
        masses = _corner(part)
        weights[rows] = with_marginals(mass_by(part.source, part.weights, 0), part.source, masses)
        rows = _of_split_atoms(plan, rows[weights[rows] > 0])
    return replace(plan, weights=weights).take(order[weights[order] > 0])


def with_marginals(marginals: Floats, source: Integers, masses: Floats) -> Floats:
    weights: Floats = masses * (marginals[source] / mass_by(source, masses, 0)[source])
    return weights


def _of_split_atoms(plan: WorstCase, rows: Integers) -> Integers:
    """Those of `rows` that share their atom with another of them."""
    split: Integers = rows[np.bincount(plan.source[rows])[plan.source[rows]] > 1]
    return split


def _corner(plan: WorstCase) -> Floats:
    model = LPModel(plan, 0.0, as_it_is=True)
    try:
        model.solve("HIGHS")
    except SolverError:  # kept means can leave a face too thin for the solver to find
        return _eliminated(plan)
    masses: Floats = np.maximum(model.shares.value, 0) * model.masses
    return masses


def _eliminated(plan: WorstCase) -> Floats:
    """Carathéodory's steps: trade mass so that no held sum changes, until a move has none left.

    Slower than the simplex method, but it starts from the plan, and so cannot fail.
    """
    held, payoffs, masses = _held_sums(plan), plan.payoffs(), plan.weights.copy()
    while True:
        rows = _of_split_atoms(plan, np.flatnonzero(masses > 0))[: 2 * len(held) + 4]
        marginals = np.unique(plan.source[rows])[:, None] == plan.source[rows]
        sums = np.vstack([marginals, held[:, rows]])
        lengths = np.linalg.norm(sums, axis=0)  # a far move must not drown the others
        trades = null_space(sums / lengths, rcond=1e-13) if len(rows) else np.empty(0)
        if not trades.size:
            return masses
        trade = trades[:, 0] / lengths
        trade *= 1 if payoffs[rows] @ trade >= 0 else -1
        room = np.divide(masses[rows], -trade, out=np.full(len(rows), np.inf), where=trade < 0)
        masses[rows] = np.maximum(masses[rows] + room.min() * trade, 0)
        masses[rows[room.argmin()]] = 0


def _held_sums(plan: WorstCase) -> Floats:
    """A row of about 1 for the cost and for each kept quantity, and a column for each move."""
    problem, changes = plan.problem, moment_changes(plan)
    size = problem.size_of(plan.value)
    outcomes = problem.measure.outcome(plan.states, problem.n_dates)
    kept = {
        LAW: np.unique(outcomes)[:, None] == outcomes,
        MEAN: changes[MEAN].T / size,
        VARIANCE: changes[VARIANCE].T / size**2,
    }
    costs = plan.move_costs() / (plan.transport_cost or 1.0)
    return np.vstack([costs, *(kept[name] for name in problem.keep)])
