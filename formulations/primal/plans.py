"""From a solver's numbers to a plan whose cost and value are recomputed from the definitions."""

from dataclasses import replace

import numpy as np

from formulations.errors import SolverError
from formulations.methods import TOLERANCES
from formulations.model.constraints import DEPENDENCE, MEAN
from formulations.model.problem import Problem
from formulations.model.worst_case import ListedShifts, WorstCase, unmoved
from formulations.primal.cone import ConeModel
from formulations.primal.lp import LPModel
from formulations.primal.model import Model
from formulations.primal.parcels import parcel_of, parcel_weights, parcels, unpacked
from formulations.primal.pieces import pieces_of
from formulations.primal.vertex import to_vertex, with_marginals

_NOISE = 1e-3  # of a solver's tolerance: a smaller share of an atom is not a move
_KEPT = 1e-9  # of an expectation's size: a plan that misses its limits by more is mended
_NEAR, _FAR = 1e2, 1e9  # limits on a shift, in lengths at which one atom spends the radius


def reference_plan(problem: Problem, tolerance: float) -> WorstCase:
    return unpacked(parcels(problem)) if DEPENDENCE in problem.keep else unmoved(problem)


def lp_plan(model: LPModel, solver: str, tolerance: float) -> WorstCase:
    return _plan(model, solver)


def cone_plan(model: ConeModel, maximum: float, solver: str, tolerance: float) -> WorstCase:
    """A plan that reaches `maximum` or, if mass has to escape, comes within `tolerance` of it."""
    problem = model.problem
    accuracy = TOLERANCES[solver] * problem.value_size(maximum)

    def shortfall(plan: WorstCase) -> float:
        if not _keeps_expectations(plan, TOLERANCES[solver]):  # mass escaped to keep one
            return np.inf
        return maximum - problem.measure.sign * plan.value

    shift = problem.cost.shift
    length = shift.size_at(model.radius / model.moves.weights.min(), problem.n_dates)
    length = max(length if length < 1e50 else 0.0, problem.typical_amount, model.shifts.unit)
    length = max(length, pieces_of(problem).extent)
    plan = _plan(model, solver, _NEAR * length if shift.may_grow_linearly else np.inf)
    if shortfall(plan) <= accuracy:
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


def _keeps_expectations(plan: WorstCase, tolerance: float) -> bool:
    problem = plan.problem
    for kept in (it for it in problem.keep if it.name in problem.bands):
        change = plan.weights @ kept.changes(plan)
        allowed = tolerance * kept.unit(problem, problem.size_of())
        if np.abs(change - change.clip(*kept.limits(problem))).max() > allowed:
            return False
    return True


def _plan(model: Model, solver: str, farthest: float = np.inf, noise: float = _NOISE) -> WorstCase:
    plan = model.solved_moves(noise * TOLERANCES[solver])
    plan = _whole(plan.take(np.flatnonzero(np.abs(plan.shifts()).max(axis=1) <= farthest)))
    plan = _within(with_means(plan) if isinstance(model, ConeModel) else plan, model.radius)
    if not _keeps_expectations(unpacked(plan), _KEPT):
        plan = _reweighted(plan, model.radius, TOLERANCES[solver])
    return to_vertex(unpacked(plan))


def _reweighted(plan: WorstCase, radius: float, tolerance: float) -> WorstCase:
    """The same moves with weights that keep the limits closely, if that loses next to no value."""
    problem, model = plan.problem, LPModel(unpacked(_mixed(plan, 0.5)), radius)
    try:
        maximum = model.solve("HIGHS")
    except SolverError:
        return plan
    lost = problem.measure.sign * unpacked(plan).value - maximum
    if lost > tolerance * problem.value_size(maximum):
        return plan
    return _within(_whole(model.solved_moves(0.0)), radius)


def _whole(plan: WorstCase) -> WorstCase:
    """The moves that have mass, scaled to their parcels' weights."""
    problem, plan = plan.problem, plan.take(np.flatnonzero(plan.weights > 0))
    parcel = parcel_of(problem, plan.source)
    return replace(plan, weights=with_marginals(parcel_weights(problem), parcel, plan.weights))


def with_means(plan: WorstCase) -> WorstCase:
    """The plan, with what rounding or a dropped move did to a kept mean taken back."""
    problem = plan.problem
    if MEAN not in problem.keep:
        return plan
    shifts, amounts = plan.shifts(), plan.amounts()
    drift, means = plan.weights @ shifts, plan.weights @ amounts
    # Next to a bound, in proportion to the amounts, so that none crosses it.
    bounded = problem.side * drift > 0
    shares = np.divide(amounts, means, out=np.ones_like(amounts), where=bounded & (means != 0))
    shifts = shifts - drift * shares
    origins = problem.atom_amounts(plan.source)
    shifts = np.where(problem.side * (origins + shifts) < 0, -origins, shifts)
    return WorstCase(problem, plan.source, plan.weights, plan.states, ListedShifts(shifts))


def _within(plan: WorstCase, radius: float) -> WorstCase:
    """The plan, mixed with just enough of the reference to cost no more than the radius."""
    if plan.transport_cost <= radius or radius == 0:
        return plan
    return _mixed(plan, radius / plan.transport_cost)


def _mixed(plan: WorstCase, share: float) -> WorstCase:
    still = parcels(plan.problem)
    return WorstCase(
        plan.problem,
        np.concatenate([plan.source, still.source]),
        np.concatenate([share * plan.weights, (1 - share) * still.weights]),
        np.vstack([plan.states, still.states]),
        ListedShifts(np.vstack([plan.shifts(), still.shifts()])),
    )
