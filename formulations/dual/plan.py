"""The worst case: the best moves just above the minimiser, and enough of those just below it."""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.dual.responses import Point, Recorded, Responses
from formulations.dual.search import Optimum
from formulations.errors import SolverError
from formulations.worst_case import PayingDateShifts, WorstCase

SPENT = 1e-12  # a smaller share of the radius is not worth an extra atom
FARTHEST = 1e150  # an endless level, for moves that all stop at a ceiling
_NUDGES = (0.0, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8)


@dataclass
class Draft:
    """One move for each atom, and at most one more, for a share of the atom `split`."""

    responses: Responses
    targets: Integers
    levels: Floats
    split: tuple[int, float, Integers, float] | None = None  # atom, share, target, level

    def finish(self, exact: bool = True) -> WorstCase:
        weights = self.responses.problem.scenarios.weights
        source = np.arange(len(weights))
        targets, levels = self.targets, self.levels
        if self.split is not None:
            atom, share, target, level = self.split
            moved = weights[atom] * share
            source, weights = np.insert(source, atom, atom), np.insert(weights, atom + 1, moved)
            weights[atom] -= moved
            targets = np.insert(targets, atom + 1, target, axis=0)
            levels = np.insert(levels, atom + 1, level)
        if not (kept := weights > 0).all():
            source, weights = source[kept], weights[kept]
            targets, levels = targets[kept], levels[kept]
        return as_plan(self.responses, source, weights, targets, levels, exact)


def as_plan(
    responses: Responses,
    source: Integers,
    weights: Floats,
    targets: Integers,
    levels: Floats,
    exact: bool = True,
) -> WorstCase:
    rule = PayingDateShifts(np.minimum(levels, FARTHEST), responses.reach)
    return WorstCase(responses.problem, source, weights, targets, rule, exact)


def optimal_plan(
    responses: Responses, radius: float, optimum: Optimum, tolerance: float = 0.0
) -> WorstCase:
    """The plan is exact at any `tolerance`."""
    costs, targets, levels = affordable_moves(responses, radius, optimum)
    draft = Draft(responses, targets, levels)
    budget = radius - float(costs.sum())
    if optimum.multiplier == 0 or budget <= SPENT * radius:
        return draft.finish()
    for attempt, nudge in enumerate((0.0, *_NUDGES)):
        rows = responses.all_rows() if attempt else optimum.rows
        point = responses.point(optimum.low * (1 - nudge))
        extra = point.path_costs(responses.pieces(rows, [point])[0]) - costs[rows]
        if extra.sum() >= budget - SPENT * radius:
            spend(draft, point, rows, extra, budget)
            return draft.finish()
    raise SolverError("rounding hides the moves that spend the radius; rescale the problem")


def default_probability(responses: Responses, radius: float, optimum: Optimum) -> float:
    """That of a worst case which mixes the moves on both sides of the minimiser."""
    problem = responses.problem
    scenarios = problem.scenarios

    def cost_and_mass(multiplier: float) -> Floats:
        totals = np.zeros(2)
        for paths in blocks(scenarios.n_paths, scenarios.atoms_per_path, 1 << 22):
            costs, targets, _ = responses.record(
                np.arange(paths.start, paths.stop), responses.point(multiplier)
            )
            weights = scenarios.atom_weights(
                np.arange(len(targets)) + paths.start * scenarios.atoms_per_path
            )
            totals += (
                costs.sum(),
                weights @ (problem.measure.default_date(targets, problem.n_dates) > 0),
            )
        return totals

    (high_cost, high), (low_cost, low) = map(cost_and_mass, (optimum.high, optimum.low))
    share = (
        np.clip((radius - high_cost) / (low_cost - high_cost), 0, 1)
        if low_cost > high_cost
        else 0.0
    )
    return min(float(high + share * (low - high)), 1.0)


def affordable_moves(responses: Responses, radius: float, optimum: Optimum) -> Recorded:
    """Best moves at the minimiser that stay within the radius."""
    for nudge in _NUDGES:  # rounding can tip a tie either way
        moves = responses.record(responses.all_rows(), responses.point(optimum.high * (1 + nudge)))
        if moves.costs.sum() <= radius:
            return moves
    raise SolverError("rounding hides the moves that fit the radius; rescale the problem")


def spend(draft: Draft, point: Point, paths: Integers, extra: Floats, budget: float) -> None:
    """Switch atoms to their moves at `point`, in order, until one of them has to be split.

    `extra` is what switching all of each of the `paths` would add to the cost.
    """
    responses = draft.responses
    scenarios = responses.problem.scenarios
    per_path = scenarios.atoms_per_path
    # Paths that change a move go first. The others differ only by the width of the bracket.
    rows = np.flatnonzero(extra > 1e-6 * extra.max())
    if extra[rows].sum() < budget:
        rows = np.flatnonzero(extra > 0)
    whole, budget = _affordable(extra[rows], budget)
    rows = paths[rows[: whole + 1]]
    _, targets, levels = responses.record(rows, point)
    atoms = (rows[:, None] * per_path + np.arange(per_path)).ravel()
    done = whole * per_path
    draft.targets[atoms[:done]], draft.levels[atoms[:done]] = targets[:done], levels[:done]
    if whole == len(rows):
        return

    atoms, targets, levels = atoms[done:], targets[done:], levels[done:]
    weights = scenarios.atom_weights(atoms)
    before = as_plan(responses, atoms, weights, draft.targets[atoms], draft.levels[atoms])
    after = as_plan(responses, atoms, weights, targets, levels)
    extra = weights * (after.move_costs() - before.move_costs())
    order = np.flatnonzero(extra > 0)
    whole, budget = _affordable(extra[order], budget)
    switched = order[:whole]
    draft.targets[atoms[switched]] = targets[switched]
    draft.levels[atoms[switched]] = levels[switched]
    if whole < len(order):
        last = order[whole]
        draft.split = (int(atoms[last]), budget / extra[last], targets[last], levels[last])


def _affordable(costs: Floats, budget: float) -> tuple[int, float]:
    """How many of the first `costs` the budget pays for, and what is then left of it."""
    count = int(np.searchsorted(np.cumsum(costs), budget, side="right"))
    return count, max(budget - float(costs[:count].sum()), 0.0) * (1 - 1e-14)
