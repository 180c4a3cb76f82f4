"""The worst case: the best moves just above the minimiser, and enough of those just below it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from formulations.arrays import Floats, Integers, affordable, blocks
from formulations.dual.responses import Point, Recorded, Responses
from formulations.dual.search import Optimum
from formulations.errors import SolverError
from formulations.model.costs import Mahalanobis
from formulations.model.scenarios import weigh_sides
from formulations.model.worst_case import CovariantShifts, PayingDateShifts, ShiftRule, WorstCase

SPENT = 1e-12  # a smaller share of the radius is not worth an extra atom
FARTHEST = 1e150  # an endless level, for moves that all stop at a ceiling
_NUDGES = (0.0, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8)

Choices = tuple[Integers, Floats]  # targets and levels
Seen = TypeVar("Seen", Recorded, tuple[Floats, float])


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
    levels = np.minimum(levels, FARTHEST)
    rule: ShiftRule = PayingDateShifts(levels, responses.reach)
    if isinstance(responses.problem.cost.shift, Mahalanobis):
        rule = CovariantShifts(_stopped_at_zero(responses, source, targets, levels))
    return WorstCase(responses.problem, source, weights, targets, rule, exact)


def _stopped_at_zero(
    responses: Responses, source: Integers, targets: Integers, levels: Floats
) -> Floats:
    """Where the firm is first, `levels` are cut in place: its date gains nothing above 0."""
    problem = responses.problem
    for rows in blocks(len(levels), 4) if responses.has_ceiling else ():
        counterparty, firm = problem.measure.default_indices(targets[rows], problem.n_dates).T
        first = np.flatnonzero(firm < counterparty)
        moves, at = rows.start + first, firm[first]
        values = problem.scenarios.values[source[moves] // problem.scenarios.atoms_per_path, at]
        amounts = weigh_sides(values, *(factor[at] for factor in problem.factors))
        levels[moves] = np.minimum(levels[moves], np.maximum(-amounts, 0) / responses.reach[at])
    return levels


class Switches(NamedTuple):
    """Paths that take their moves at `point`: all atoms of `whole`, and some of those of `last`."""

    point: Point
    whole: Integers
    last: Integers  # one path, or none
    budget: float  # what is left for it


def optimal_plan(
    responses: Responses, radius: float, optimum: Optimum, tolerance: float = 0.0
) -> WorstCase:
    """The plan is exact at any `tolerance`."""
    costs, targets, levels = affordable_moves(responses, radius, optimum)
    draft = Draft(responses, targets, levels)
    if switches := _spending_switches(responses, radius, optimum, costs):
        apply_switches(draft, switches)
    return draft.finish()


def default_probability(responses: Responses, radius: float, optimum: Optimum) -> float:
    """That of `optimal_plan`, holding the moves of only one block of paths at a time."""
    problem, rows = responses.problem, responses.all_rows()
    scenarios = problem.scenarios

    def masses(paths: Integers, targets: Integers) -> Floats:
        defaults = problem.measure.default_date(targets, problem.n_dates) > 0
        mass: Floats = scenarios.atom_weights(_atoms(responses, paths)) * defaults
        return mass

    def survey(paths: Integers, point: Point) -> tuple[Floats, float]:
        costs, mass = np.empty(len(paths)), 0.0
        for block in blocks(len(paths), scenarios.atoms_per_path, 1 << 22):
            costs[block], targets, _ = responses.record(paths[block], point)
            mass += float(masses(paths[block], targets).sum())
        return costs, mass

    high, (costs, mass) = _first_affordable(responses, radius, optimum, partial(survey, rows))
    if switches := _spending_switches(responses, radius, optimum, costs):
        low, whole, last, budget = switches
        mass += survey(whole, low)[1] - survey(whole, high)[1]
        before, after = responses.record(last, high), responses.record(last, low)
        shares = _shares(responses, last, before[1:], after[1:], budget)
        mass += float(shares @ (masses(last, after.targets) - masses(last, before.targets)))
    return min(mass, 1.0)


def affordable_moves(responses: Responses, radius: float, optimum: Optimum) -> Recorded:
    """Best moves at the minimiser that stay within the radius."""
    record = partial(responses.record, responses.all_rows())
    return _first_affordable(responses, radius, optimum, record)[1]


def _first_affordable(
    responses: Responses, radius: float, optimum: Optimum, look: Callable[[Point], Seen]
) -> tuple[Point, Seen]:
    """A point whose moves fit the radius, and what `look` finds there, the paths' costs first."""
    for nudge in _NUDGES:  # rounding can tip a tie either way
        point = responses.point(optimum.high * (1 + nudge))
        if (seen := look(point))[0].sum() <= radius:
            return point, seen
    raise SolverError("rounding hides the moves that fit the radius; rescale the problem")


def _spending_switches(
    responses: Responses, radius: float, optimum: Optimum, costs: Floats
) -> Switches | None:
    """The switches that spend what the paths' `costs` leave of the radius, if any must."""
    budget = radius - float(costs.sum())
    if optimum.multiplier == 0 or budget <= SPENT * radius:
        return None
    for attempt, nudge in enumerate((0.0, *_NUDGES)):
        rows = responses.all_rows() if attempt else optimum.rows
        point = responses.point(optimum.low * (1 - nudge))
        extra = point.path_costs(responses.pieces(rows, [point])[0]) - costs[rows]
        if extra.sum() >= budget - SPENT * radius:
            return choose_switches(point, rows, extra, budget)
    raise SolverError("rounding hides the moves that spend the radius; rescale the problem")


def choose_switches(point: Point, paths: Integers, extra: Floats, budget: float) -> Switches:
    """Paths in order, as far as the budget goes. Switching all of each would cost `extra`."""
    # Paths that change a move go first. The others differ only by the width of the bracket.
    rows = np.flatnonzero(extra > 1e-6 * extra.max())
    if extra[rows].sum() < budget:
        rows = np.flatnonzero(extra > 0)
    whole, budget = affordable(extra[rows], budget)
    return Switches(point, paths[rows[:whole]], paths[rows[whole : whole + 1]], budget)


def apply_switches(draft: Draft, switches: Switches) -> None:
    responses, (point, whole, last, budget) = draft.responses, switches
    atoms = _atoms(responses, whole)
    _, draft.targets[atoms], draft.levels[atoms] = responses.record(whole, point)

    atoms, (_, targets, levels) = _atoms(responses, last), responses.record(last, point)
    before = draft.targets[atoms], draft.levels[atoms]
    shares = _shares(responses, last, before, (targets, levels), budget)
    switched = shares == 1
    draft.targets[atoms[switched]] = targets[switched]
    draft.levels[atoms[switched]] = levels[switched]
    for at in np.flatnonzero((shares > 0) & ~switched):
        draft.split = (int(atoms[at]), shares[at], targets[at], levels[at])


def _shares(
    responses: Responses, last: Integers, before: Choices, after: Choices, budget: float
) -> Floats:
    """How much of each atom of the last path switches its move. At most one is split."""
    atoms = _atoms(responses, last)
    shares = np.zeros(len(atoms))
    if not len(atoms):
        return shares
    weights = responses.problem.scenarios.atom_weights(atoms)
    old, new = (
        as_plan(responses, atoms, weights, *moves).move_costs() for moves in (before, after)
    )
    extra = weights * (new - old)
    order = np.flatnonzero(extra > 0)
    whole, budget = affordable(extra[order], budget)
    shares[order[:whole]] = 1
    split = order[whole : whole + 1]
    shares[split] = budget / extra[split]
    return shares


def _atoms(responses: Responses, paths: Integers) -> Integers:
    per_path = responses.problem.scenarios.atoms_per_path
    return (paths[:, None] * per_path + np.arange(per_path)).ravel()
