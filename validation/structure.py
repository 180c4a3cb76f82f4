"""The shape that a worst case must have, and the conditions that make it optimal."""

import math
from collections import Counter

import networkx as nx
import numpy as np

from formulations.arrays import Floats
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.problem import Problem, mass_by
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase
from validation.cases import accuracy_of
from validation.checker import safe_multiplier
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
    """The most atoms that a vertex adds: one for the budget, and one for each other constraint."""
    free = int((~problem.pinned).sum())
    counts = {LAW: int((problem.outcome_law > 0).sum()) - 1, MEAN: free, VARIANCE: free}
    return 1 + sum(int(counts[name]) for name in problem.keep)


def structure_faults(result: RobustResult, plan: WorstCase, tolerance: float = 0.0) -> list[str]:
    """What is wrong with `plan` as the worst case of `result`. It must be a vertex."""
    problem, faults = result.problem, []
    tolerance = tolerance or 2 * accuracy_of(result) or 1e-9
    weights, allowed = problem.scenarios.weights, extra_atoms(problem)
    splits = [atom for atom, moves in Counter(plan.source.tolist()).items() if moves > 1]
    if len(plan) > (limit := np.count_nonzero(weights) + allowed):
        faults.append(f"it has {len(plan)} atoms, and at most {limit} are needed")
    if len(splits) > allowed:
        faults.append(f"it splits {len(splits)} atoms")
    if not problem.keep and not nx.is_forest(plan_graph(plan)):
        faults.append("its graph has a cycle")

    marginals = mass_by(plan.source, plan.weights, len(weights))
    if (plan.weights <= 0).any() or not np.allclose(marginals, weights, rtol=1e-9, atol=0):
        faults.append("its masses are not those of the reference")
    if (plan.amounts() * problem.side < 0).any():
        faults.append("an amount leaves its bounds")
    if plan.transport_cost > result.radius * (1 + 1e-9):
        faults.append(f"it costs {plan.transport_cost:.9g}, above the radius {result.radius:.9g}")

    faults += _not_kept(plan, tolerance)

    slack = tolerance * problem.size_of(result.value, result.baseline)
    if abs(plan.value - result.value) > slack:
        faults.append(f"its value is {plan.value:.12g}, not {result.value:.12g}")
    if math.isfinite(result.multiplier):
        if result.multiplier * (result.radius - plan.transport_cost) > slack:
            faults.append("the radius has a price, but is not all spent")
        if problem.cost.is_built_in and not plan.weights @ _regrets(result, plan) <= slack:
            faults.append("a move is not the best one at the multiplier")
    return faults


def _not_kept(plan: WorstCase, tolerance: float) -> list[str]:
    problem = plan.problem
    if not problem.keep:
        return []
    size, law = problem.size_of(plan.value), problem.outcome_law
    outcomes = problem.measure.outcome(plan.states, problem.n_dates)
    shifts = plan.shifts()
    breaches = {
        LAW: np.abs(mass_by(outcomes, plan.weights, len(law)) - law).sum(),
        MEAN: np.abs(plan.weights @ shifts).max() / size,
        VARIANCE: (plan.weights @ (shifts * (2 * plan.amounts() - shifts))).max() / size**2,
    }
    return [f"it does not keep {name}" for name in problem.keep if not breaches[name] <= tolerance]


def _regrets(result: RobustResult, plan: WorstCase) -> Floats:
    """By how much each move falls short of Ψ."""
    problem, prices = result.problem, result.constraint_multipliers
    size = problem.size_of(result.value, result.baseline)
    multiplier = safe_multiplier(result.proving_multiplier, result.radius, size)
    psi = np.zeros((problem.scenarios.n_paths, problem.scenarios.atoms_per_path))
    with np.errstate(all="ignore"):
        for atoms, found in Upper(Statement(problem), multiplier, prices).psi():
            psi[atoms.paths] = found.high
    gains, shifts = plan.payoffs() - multiplier * plan.move_costs(), plan.shifts()
    if LAW in prices:
        for sign, states in ((1, problem.atom_states(plan.source)), (-1, plan.states)):
            gains += sign * prices[LAW][problem.measure.outcome(states, problem.n_dates)]
    for name, change in ((MEAN, shifts), (VARIANCE, shifts * (2 * plan.amounts() - shifts))):
        gains -= change @ prices[name] if name in prices else 0.0
    regrets: Floats = psi.ravel()[plan.source] - gains
    return regrets
