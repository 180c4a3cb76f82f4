"""From a solver's numbers to a plan whose cost and value are recomputed from the definitions."""

from dataclasses import replace

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.constraints import MEAN
from formulations.errors import SolverError
from formulations.methods import TOLERANCES
from formulations.primal.cone import ConeModel
from formulations.primal.lp import LPModel
from formulations.primal.model import Model
from formulations.problem import mass_by
from formulations.worst_case import ListedShifts, WorstCase, unmoved

_NOISE = 1e-3  # of a solver's tolerance: a smaller share of an atom is not a move
_BATCH_MOVES = 3000
_NEAR, _FAR = 1e2, 1e9  # limits on a shift, in lengths at which one atom spends the radius


def lp_plan(model: LPModel, solver: str, tolerance: float) -> WorstCase:
    return _plan(model, solver)


def cone_plan(model: ConeModel, maximum: float, solver: str, tolerance: float) -> WorstCase:
    """A plan that reaches `maximum` or, if mass has to escape, comes within `tolerance` of it."""
    problem = model.problem
    accuracy = TOLERANCES[solver] * problem.size_of(maximum)

    def shortfall(plan: WorstCase) -> float:
        return maximum - problem.measure.sign * plan.value

    shift = problem.cost.shift
    length = shift.size_at(model.radius / model.moves.weights.min(), problem.n_dates)
    length = max(length if length < 1e50 else 0.0, problem.typical_amount, model.shifts.unit)
    plan = _plan(model, solver, _NEAR * length if shift.may_grow_linearly else np.inf)
    # The moves that were dropped as too far may have earned nothing, and only balanced a mean.
    if shortfall(plan) <= accuracy and _mean_drift(plan) <= accuracy:
        return plan
    # Solve again with a limit on the shifts. If that costs value, the best plans are endless.
    allowed = tolerance * max(abs(maximum), abs(unmoved(problem).value))
    limit = _NEAR
    while limit <= _FAR and shift.may_grow_linearly:
        limited = ConeModel(problem, model.radius, model.moves, model.shifts.unit, limit * length)
        limited.solve(solver)
        plan = _plan(limited, solver, 2 * limit * length, noise=0.0)
        if limit == _NEAR and shortfall(plan) <= accuracy:
            return plan
        if shortfall(plan) <= allowed:
            return replace(plan, exact=False)
        limit *= 10
    raise SolverError(
        f"{solver}'s plan falls {shortfall(plan):.3g} short of its value {maximum:.9g}"
    )


def _mean_drift(plan: WorstCase) -> float:
    return float(np.abs(plan.weights @ plan.shifts()).max()) if MEAN in plan.problem.keep else 0.0


def _plan(model: Model, solver: str, farthest: float = np.inf, noise: float = _NOISE) -> WorstCase:
    problem = model.problem
    source, states, shifts = model.solved_moves()
    shares = model.shares.value
    used = shares > noise * TOLERANCES[solver] * model.caps
    used &= np.abs(shifts).max(axis=1) <= farthest
    source, masses = source[used], (shares * model.masses)[used]
    weights = _with_marginals(problem.scenarios.weights, source, masses)
    plan = WorstCase(problem, source, weights, states[used], ListedShifts(shifts[used]))
    return to_vertex(_within(plan, model.radius))


def _with_marginals(marginals: Floats, source: Integers, masses: Floats) -> Floats:
    weights: Floats = masses * (marginals[source] / mass_by(source, masses, 0)[source])
    return weights


def _within(plan: WorstCase, radius: float) -> WorstCase:
    """The plan, mixed with just enough of the reference to cost no more than the radius."""
    if plan.transport_cost <= radius or radius == 0:
        return plan
    share, still = radius / plan.transport_cost, unmoved(plan.problem)
    return WorstCase(
        plan.problem,
        np.concatenate([plan.source, still.source]),
        np.concatenate([share * plan.weights, (1 - share) * still.weights]),
        np.vstack([plan.states, still.states]),
        ListedShifts(np.vstack([plan.shifts(), still.shifts()])),
    )


def to_vertex(plan: WorstCase) -> WorstCase:
    """A plan of the same moves that is no worse, costs no more and keeps the same moments.

    An interior-point solver stops in the middle of a face of best plans. The simplex method goes
    on to a corner, with at most one extra atom for the budget and for each binding constraint.
    """
    counts, weights = np.bincount(plan.source), plan.weights.copy()
    order = np.argsort(plan.source, kind="stable")
    split = order[counts[plan.source[order]] > 1]
    if not len(split):
        return plan
    # A few atoms at a time, with those that are still split: one LP for all takes far longer.
    firsts = np.flatnonzero(np.diff(plan.source[split], prepend=-1))
    rows = split[:0]
    for batch in np.split(split, firsts[np.flatnonzero(np.diff(firsts // _BATCH_MOVES)) + 1]):
        rows = np.append(rows, batch)
        part = replace(plan.take(rows), weights=weights[rows])
        model = LPModel(part, 0.0, as_it_is=True)
        model.solve("HIGHS")
        masses = np.maximum(model.shares.value, 0) * model.masses
        weights[rows] = _with_marginals(mass_by(part.source, part.weights, 0), part.source, masses)
        rows = rows[weights[rows] > 0]
        rows = rows[np.bincount(plan.source[rows])[plan.source[rows]] > 1]
    return replace(plan, weights=weights).take(order[weights[order] > 0])
