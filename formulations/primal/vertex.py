"""From a plan that splits many atoms to one that splits few."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from formulations.arrays import Floats, Integers
from formulations.errors import SolverError
from formulations.model.problem import mass_by
from formulations.model.worst_case import WorstCase
from formulations.primal.lp import Columns, LPModel
from formulations.primal.parcels import bundles, parcel_of

_BATCH_MOVES = 3000


def to_vertex(plan: WorstCase) -> WorstCase:
    """A plan of the same moves that is no worse, costs no more and keeps the same moments.

    An interior-point solver stops in the middle of a face of best plans. The simplex method goes
    on to a corner, with at most one extra move for the budget and for each binding constraint.
    """
    weights, (first, bundle) = plan.weights.copy(), bundles(plan)
    parcel = parcel_of(plan.problem, plan.source)

    def of_split_parcels(rows: Integers) -> Integers:
        columns = _shared(parcel[first], np.unique(bundle[rows]))
        return rows[np.isin(bundle[rows], columns)]

    order = np.argsort(plan.source, kind="stable")
    split = of_split_parcels(order[weights[order] > 0])
    if not len(split):
        return plan
    # A few parcels at a time, with those that are still split: one LP for all takes far longer.
    starts = np.flatnonzero(np.diff(parcel[split], prepend=-1))
    rows = split[:0]
    for batch in np.split(split, starts[np.flatnonzero(np.diff(starts // _BATCH_MOVES)) + 1]):
        rows = np.append(rows, batch)
        weights[rows] = _corner(replace(plan.take(rows), weights=weights[rows]))
        rows = of_split_parcels(rows[weights[rows] > 0])
    return replace(plan, weights=weights).take(order[weights[order] > 0])


def with_marginals(marginals: Floats, source: Integers, masses: Floats) -> Floats:
    weights: Floats = masses * (marginals[source] / mass_by(source, masses, 0)[source])
    return weights


def _shared(parcel: Integers, columns: Integers) -> Integers:
    """Those of `columns` that share their parcel with another of them."""
    shared: Integers = columns[np.bincount(parcel[columns])[parcel[columns]] > 1]
    return shared


def _corner(plan: WorstCase) -> Floats:
    model = LPModel(plan, 0.0, as_it_is=True)
    columns = model.columns
    try:
        model.solve("HIGHS")
        masses = np.maximum(model.shares.value, 0) * model.masses
    except SolverError:  # kept means can leave a face too thin for the solver to find
        masses = _eliminated(columns)
    masses = with_marginals(mass_by(columns.parcel, columns.weights, 0), columns.parcel, masses)
    weights: Floats = masses[columns.bundle] * columns.parts
    return weights


def _eliminated(columns: Columns) -> Floats:
    """Carathéodory's steps: trade mass so that no held sum changes, until a move has none left.

    Slower than the simplex method, but it starts from the plan, and so cannot fail.
    """
    held, payoffs, masses = _held_sums(columns), columns.payoffs, columns.weights.copy()
    while True:
        rows = _shared(columns.parcel, np.flatnonzero(masses > 0))[: 2 * len(held) + 4]
        marginals = np.unique(columns.parcel[rows])[:, None] == columns.parcel[rows]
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


def _held_sums(columns: Columns) -> Floats:
    """A row of about 1 for the cost and for each kept quantity that some column changes."""
    plan, problem = columns.plan, columns.plan.problem
    amount = problem.size_of(float(plan.weights @ np.abs(plan.shifts()).max(axis=1)))
    kept = (columns.changes(it).T / it.unit(problem, amount) for it in problem.keep)
    held = np.vstack([columns.costs / (plan.transport_cost or 1.0), *kept])
    sums: Floats = held[held.any(axis=1)]
    return sums
