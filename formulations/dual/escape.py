"""Worst cases of a cost with linear growth, at the multiplier below which no shift is too far.

There, any further shift of a paying date earns exactly what it costs. If some best move has such a
date, that atom takes the rest of the radius. If none has, the value is not attained: a vanishing
share of an atom must make a worse move, and carry the rest of the radius infinitely far.
"""

import math
from dataclasses import dataclass

import numpy as np

from formulations.arrays import Integers
from formulations.dual.plan import (
    FARTHEST,
    SPENT,
    Draft,
    affordable_moves,
    apply_switches,
    as_plan,
    choose_switches,
)
from formulations.dual.responses import Point, Responses
from formulations.dual.search import Optimum
from formulations.errors import SolverError
from formulations.model.worst_case import WorstCase

_TIE = 1e-12


def escaping_plan(
    responses: Responses, radius: float, optimum: Optimum, size: float, tolerance: float
) -> WorstCase:
    """A best plan, or one whose value is short by at most `tolerance` × `size`."""
    costs, targets, levels = affordable_moves(responses, radius, optimum)
    draft = Draft(responses, targets, levels)
    budget = radius - float(costs.sum())
    if budget <= SPENT * radius:
        return draft.finish()

    # The best moves at the minimiser, with every tie going to the move that spends more.
    rows, high = responses.all_rows(), responses.point(optimum.high)
    bonus = _TIE * (abs(high.gain) + responses.problem.typical_amount)
    eager = Point(optimum.low * (1 - _TIE), high.gain + bonus, math.inf, math.inf)
    pieces = responses.pieces(rows, [eager])[0]
    if pieces[1].any():
        carrier = _carrier(draft, int(pieces[1].argmax()), eager)
        carrier.take(1.0, budget, high.level)
        return draft.finish()
    if pieces[2].sum() >= radius * (1 - SPENT):
        apply_switches(draft, choose_switches(eager, rows, pieces[2] - costs, budget))
        return draft.finish()

    endless = responses.point(optimum.low)
    carrier = _carrier(draft, int(responses.pieces(rows, [endless])[0, 1].argmax()), endless)
    for share in 0.5 ** np.arange(1, 200, 3):
        gained = carrier.take(float(share), budget, high.level)
        if optimum.high * budget - gained <= tolerance * size:
            return draft.finish(exact=False)
    raise SolverError(f"rounding allows no plan within {tolerance:g} of the value")


@dataclass(frozen=True)
class _Carrier:
    """An atom, and a target state in which one of its dates can shift without end."""

    draft: Draft
    atom: int
    target: Integers

    def _move(self, target: Integers, level: float) -> WorstCase:
        atoms = np.array([self.atom])
        weights = self.draft.responses.problem.scenarios.atom_weights(atoms)
        return as_plan(self.draft.responses, atoms, weights, target[None], np.array([level]))

    def take(self, share: float, budget: float, least: float) -> float:
        """Spend `budget` on at most `share` of the atom. Returns the gain in expected payoff."""
        before = self._move(self.draft.targets[self.atom], self.draft.levels[self.atom])

        def extra(level: float) -> float:
            return self._move(self.target, level).transport_cost - before.transport_cost

        low, high = max(least, 1 / FARTHEST), FARTHEST
        if share * extra(low) > budget:
            share = budget / extra(low)
        else:
            while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
                low, high = (middle, high) if share * extra(middle) <= budget else (low, middle)
        self.draft.split = (self.atom, share, self.target, low)
        after = self._move(self.target, low)
        return share * float(after.weights[0] * (after.payoffs()[0] - before.payoffs()[0]))


def _carrier(draft: Draft, path: int, point: Point) -> _Carrier:
    """The heaviest atom of `path` whose move at `point` shifts without end."""
    responses = draft.responses
    scenarios = responses.problem.scenarios
    _, targets, levels = responses.record(np.array([path]), point)
    atoms = path * scenarios.atoms_per_path + np.arange(len(levels))
    weights = scenarios.atom_weights(atoms)
    endless = as_plan(responses, atoms, weights, targets, levels).shifts().max(axis=1) > 1e100
    chosen = int((weights * endless).argmax())
    return _Carrier(draft, int(atoms[chosen]), targets[chosen])
