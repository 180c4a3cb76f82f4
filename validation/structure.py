"""The shape that a worst case must have, and the conditions that make it optimal."""

import math

import networkx as nx
import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.constraints import DEPENDENCE, LAW, MEAN, VARIANCE, Constraint
from formulations.model.problem import Problem, mass_by
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase
from validation.cases import accuracy_of
from validation.checker import safe_multiplier
from validation.checker.costs import is_checkable
from validation.checker.statement import Statement
from validation.checker.upper import Upper


def plan_graph(plan: WorstCase) -> nx.MultiGraph:
    """An edge for each move, from its atom to the point (state and amounts) at which it lands."""
    graph = nx.MultiGraph()
    for rows in plan.blocks():
        moves = zip(plan.source[rows], plan.states[rows], plan.amounts(rows), strict=True)
        graph.add_edges_from((int(atom), (*state, u.tobytes())) for atom, state, u in moves)
    return graph


def extra_atoms(problem: Problem) -> int:
    """The most atoms that a vertex adds: one for the budget, and one for each other constraint.

    Where the dependence is kept they are paths.
    """
    free = int((~problem.pinned).sum())
    outcomes = 1 if DEPENDENCE in problem.keep else int((problem.outcome_law > 0).sum())
    counts: dict[Constraint, int] = {LAW: outcomes - 1, MEAN: free, VARIANCE: free}
    return 1 + sum(counts.get(kept, kept.size(problem)) for kept in problem.keep)


def structure_faults(result: RobustResult, plan: WorstCase, tolerance: float = 0.0) -> list[str]:
    """What is wrong with `plan` as the worst case of `result`. It must be a vertex."""
    problem, faults = result.problem, []
    tolerance = tolerance or 2 * accuracy_of(result) or 1e-9
    weights, allowed = problem.scenarios.weights, extra_atoms(problem)
    noun, origins, own = "atoms", plan.source, weights
    if DEPENDENCE in problem.keep:
        noun, (origins, kept), own = "paths", _moved_paths(plan), problem.scenarios.path_weights
        faults += [] if kept else [f"it does not keep {DEPENDENCE}"]
    if len(origins) > (limit := np.count_nonzero(own) + allowed):
        faults.append(f"it has {len(origins)} {noun}, and at most {limit} are needed")
    if (splits := np.count_nonzero(np.bincount(origins) > 1)) > allowed:
        faults.append(f"it splits {splits} {noun}")
    if not problem.keep and not nx.is_forest(plan_graph(plan)):
        faults.append("its graph has a cycle")

    marginals = mass_by(plan.source, plan.weights, len(weights))
    if (plan.weights <= 0).any() or not np.allclose(marginals, weights, rtol=1e-9, atol=0):
        faults.append("its masses are not those of the reference")
    if (plan.amounts() * problem.side < 0).any():
        faults.append("an amount leaves its bounds")
    if plan.transport_cost > result.radius * (1 + 1e-9):
        faults.append(f"it costs {plan.transport_cost:.9g}, above the radius {result.radius:.9g}")

    changes = {kept: _mean_changes(plan, kept) for kept in problem.keep}
    amount = problem.size_of(plan.value * problem.size_of() / problem.value_size())
    for constraint, change in changes.items():
        breach = np.abs(change - change.clip(*constraint.limits(problem)))
        total = breach.sum() if constraint == LAW else breach.max(initial=0.0)
        if not total <= tolerance * constraint.unit(problem, amount):
            faults.append(f"it does not keep {constraint.name}")

    slack = tolerance * problem.value_size(result.value, result.baseline)
    if abs(plan.value - result.value) > slack:
        faults.append(f"its value is {plan.value:.12g}, not {result.value:.12g}")
    if math.isfinite(result.multiplier):
        if result.multiplier * (result.radius - plan.transport_cost) > slack:
            faults.append("the radius has a price, but is not all spent")
        for constraint, change in changes.items():
            prices = result.constraint_multipliers[constraint.name]
            low, high = constraint.limits(problem)
            if not prices @ (np.select([prices > 0, prices < 0], [high, low]) - change) <= slack:
                faults.append(f"{constraint.name} has a price, but is not at its limit")
        if is_checkable(problem.cost) and not _regret(result, plan, changes) <= slack:
            faults.append("a move is not the best one at the multiplier")
    return faults


def _mean_changes(plan: WorstCase, constraint: Constraint) -> Floats:
    parts = (plan.take(np.arange(len(plan))[rows]) for rows in plan.blocks())
    return np.asarray(sum(part.weights @ constraint.changes(part) for part in parts))


def _moved_paths(plan: WorstCase) -> tuple[Integers, bool]:
    """The path of each pair of a path and its shifts, and whether each has the path's own law."""
    problem, law = plan.problem, plan.problem.scenarios.law
    assert law is not None
    paths, columns = np.divmod(plan.source, law.shape[1])
    shifts = (shift.tobytes() for rows in plan.blocks() for shift in plan.shifts(rows) + 0.0)
    found: dict[tuple[int, bytes], int] = {}
    pairs = [found.setdefault(key, len(found)) for key in zip(paths.tolist(), shifts, strict=True)]
    masses, origins = np.zeros((len(found), law.shape[1])), np.array([path for path, _ in found])
    np.add.at(masses, (np.array(pairs), columns), plan.weights)
    own = masses.sum(axis=1, keepdims=True) * law[origins % len(law)]
    stays = np.array_equal(plan.states, problem.atom_states(plan.source))
    return origins, stays and np.allclose(masses, own, rtol=1e-9, atol=0)


def _regret(result: RobustResult, plan: WorstCase, changes: dict[Constraint, Floats]) -> float:
    """By how much the moves fall short of Ψ, on average."""
    problem, prices = result.problem, result.constraint_multipliers
    size = problem.value_size(result.value, result.baseline)
    multiplier = safe_multiplier(result.proving_multiplier, result.radius, size)
    psi = np.zeros((problem.scenarios.n_paths, problem.scenarios.atoms_per_path))
    with np.errstate(all="ignore"):
        for atoms, found in Upper(Statement(problem), multiplier, prices).psi():
            psi[atoms.paths] = found.high
    gains = plan.payoffs() - multiplier * plan.move_costs()
    charged = sum(float(prices[kept.name] @ change) for kept, change in changes.items())
    # Ψ charges an expectation's whole payoff, and not only its change.
    charged += sum(prices[name][0] * band.reference for name, band in problem.bands.items())
    return float(plan.weights @ (psi.ravel()[plan.source] - gains) + charged)
