"""Worst cases: the moves at one setting, or a mix of those at two that spends the radius."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from formulations.arrays import Integers, affordable
from formulations.dual.general.kernel import DEFAULTED, SPENT, Block
from formulations.dual.general.lagrangian import Lagrangian, Setting
from formulations.dual.general.lean import Lean
from formulations.dual.general.routes import states_reached
from formulations.dual.general.search import Search, Solution
from formulations.errors import SolverError
from formulations.model.worst_case import ListedShifts, RoleShifts, WorstCase
from formulations.room import require_memory

_SPENT = 1e-12  # a smaller share of the radius is not worth an extra atom
_TIE = 1e-12


def moves_at(lagrangian: Lagrangian, setting: Setting, paths: Integers) -> list[WorstCase]:
    """The moves of `paths`, a block at a time."""
    problem, scenarios = lagrangian.problem, lagrangian.problem.scenarios

    def moves_of(block: Block, rows: slice) -> WorstCase:
        out = lagrangian.walk(
            setting, block, len(block.weights) * block.law.shape[1], len(block.weights)
        )
        kept, per_path = np.flatnonzero(out.weights), scenarios.atoms_per_path
        path, column = np.divmod(out.atoms[kept], block.law.shape[1])
        path, weights, groups = paths[rows][path], out.weights[kept], out.groups[kept]
        table = out.table[: out.counts[1]]
        if lagrangian.pieces.averaged:  # every atom of a path goes along, and keeps its state
            assert scenarios.law is not None
            law = scenarios.law[path % len(scenarios.law)]
            move, column = np.nonzero(weights[:, None] * law)
            source, weights = path[move] * per_path + column, weights[move] * law[move, column]
            rule = RoleShifts(groups[move], table[:, :1].copy())
            return WorstCase(problem, source, weights, problem.atom_states(source), rule)
        source = path * per_path + column
        states = states_reached(problem, source, out.endings[kept])
        plan = WorstCase(problem, source, weights, states, RoleShifts(groups, table))
        return (
            plan if scenarios.law is not None else replace(plan, rule=ListedShifts(plan.shifts()))
        )

    return lagrangian.for_blocks(setting, paths, moves_of)


def joined(parts: Sequence[WorstCase], exact: bool = True) -> WorstCase:
    """One plan, in the order of its atoms."""
    moves = sum(map(len, parts))
    require_memory(
        24 * moves, f"a plan of {moves:,} moves", "use fewer paths, or --defaults sampled"
    )
    source, weights, states = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("source", "weights", "states")
    )
    order = np.argsort(source, kind="stable")
    rules = [part.rule for part in parts if isinstance(part.rule, RoleShifts | ListedShifts)]
    firsts = np.cumsum([0, *(len(each.table) for each in rules)])
    rule: RoleShifts | ListedShifts
    if isinstance(rules[0], RoleShifts):
        groups = [each.labels + first for each, first in zip(rules, firsts, strict=False)]
        rule = RoleShifts(np.concatenate(groups)[order], np.vstack([it.table for it in rules]))
    else:
        rule, places = (
            ListedShifts(np.empty((len(order), parts[0].problem.n_dates))),
            order.argsort(),
        )
        for each, first in zip(rules, firsts, strict=False):
            rule.table[places[first : first + len(each.table)]] = each.table
    return WorstCase(parts[0].problem, source[order], weights[order], states[order], rule, exact)


class Mix:
    """The moves at `high`, with paths switched to those at `low` while the radius lasts."""

    def __init__(self, lagrangian: Lagrangian, radius: float, high: Setting, low: Setting | None):
        self.lagrangian, self.high, self.low = lagrangian, high, low or high
        before = after = lagrangian.by_path(high)
        budget = radius - float(before[SPENT].sum())
        if low is not None and budget > _SPENT * radius:
            after = lagrangian.by_path(low)
        extra = after[SPENT] - before[SPENT]
        most = math.inf if low is None else extra.sum()
        self.encloses = -_SPENT * radius <= budget <= most + _SPENT * radius
        # Paths that change a move go first. The others differ only by the width of the bracket.
        order = np.flatnonzero(extra > 0)
        order = order[np.argsort(extra[order] <= 1e-6 * extra.max(), kind="stable")]
        count, self.budget = affordable(extra[order], budget)
        self.switched, self.last = np.sort(order[:count]), order[count : count + 1]
        self.staying = np.setdiff1d(np.arange(len(extra)), order[: count + 1])
        self._defaulted = (
            before[DEFAULTED, self.staying].sum() + after[DEFAULTED, self.switched].sum()
        )

    @cached_property
    def _last_path(self) -> list[WorstCase]:
        """Its atoms switch in turn, and one is split. With the dependence kept they go as one."""
        if not len(self.last):
            return []
        (old,), (new,) = (moves_at(self.lagrangian, it, self.last) for it in (self.high, self.low))
        extra = old.weights * (new.move_costs() - old.move_costs())
        if self.lagrangian.pieces.averaged:
            shares = np.full(len(old), min(self.budget / extra.sum(), 1.0))
        else:
            shares, order = np.zeros(len(old)), np.flatnonzero(extra > 0)
            count, budget = affordable(extra[order], self.budget)
            shares[order[:count]] = 1
            shares[order[count : count + 1]] = budget / extra[order[count : count + 1]]
        parts = (
            replace(it, weights=it.weights * s) for it, s in ((old, 1 - shares), (new, shares))
        )
        return [part.take(np.flatnonzero(part.weights)) for part in parts]

    def plan(self, exact: bool = True) -> WorstCase:
        parts = moves_at(self.lagrangian, self.high, self.staying)
        parts += moves_at(self.lagrangian, self.low, self.switched)
        return joined(parts + self._last_path, exact)

    def default_probability(self) -> float:
        """That of `plan`, without holding it."""
        return float(self._defaulted) + sum(part.default_probability for part in self._last_path)


def mix_of(lagrangian: Lagrangian, radius: float, found: Solution) -> Mix:
    low = lagrangian.plain(found.low.multiplier) if found.low else None
    mix = Mix(lagrangian, radius, lagrangian.plain(found.high.multiplier), low)
    if isinstance(lagrangian, Lean) and not mix.encloses:  # the kernels rounded a tie two ways
        search = Search(Lagrangian(lagrangian.problem), found.value)
        search.at(found.high.multiplier)
        return mix_of(search.lagrangian, radius, search.solve(radius))
    return mix


def escaping_plan(
    lagrangian: Lagrangian, radius: float, found: Solution, size: float, tolerance: float
) -> WorstCase:
    """At the least multiplier of a cost with linear growth, a longer shift earns what it costs.

    Just below it, with a cap on the shifts, a best move that has such a shift takes the rest of the
    radius. If none has, the value is not attained: the longer the cap, the smaller the share of an
    atom that must make a worse move, and the nearer the plan comes.
    """
    high, steps, weights = found.high, lagrangian.steps, lagrangian.problem.scenarios.weights
    if radius - high.cost <= _SPENT * radius:
        return mix_of(lagrangian, radius, found).plan()
    # Dear enough for the lightest atom to spend the radius, and to break ties above rounding.
    sums = lagrangian.payment * lagrangian.problem.n_dates / high.multiplier
    needed = 16 * max(radius / weights[weights > 0].min(), sums) / lagrangian.reach.min()
    rate = min(steps.far_slope(side) or math.inf for side in (1, -1))
    farthest = max(needed / rate, 1e-300)  # from 0 it would never grow
    while (
        farthest < 1e90
        and min(filter(None, steps.charge(np.array([1, -1]) * farthest)), default=0) < needed
    ):
        farthest *= 2
    below, exact = _TIE, True
    while farthest < 1e95:
        low = lagrangian.plain(high.multiplier * (1 - below), farthest)
        if lagrangian.by_path(low)[SPENT].sum() >= radius:
            return Mix(lagrangian, radius, lagrangian.plain(high.multiplier), low).plan(exact)
        below, exact = min(tolerance * size / (high.multiplier * radius), 1.0) / 2, False
        farthest *= 16
    raise SolverError(f"rounding allows no plan within {tolerance:g} of the value")
