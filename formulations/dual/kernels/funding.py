"""Best moves for `fca`, `fba` and `fva`: the survival that maximises a partial sum.

`respond` here serves integrated defaults, where a path carries every survival.
"""

from typing import NamedTuple

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.kernels.common import (
    Batch,
    Paths,
    compiled,
    cost_to_zero,
    inlined,
    load,
    peak_of,
    store,
)
from formulations.model.costs import ChangedIndicators, built_in_kind
from formulations.model.costs.subclasses import line_of
from formulations.model.problem import Problem

NEVER = 1e300  # above every level


class SurvivalCosts(NamedTuple):
    """Default-move costs after the scale. Those from survival s start at `first + s * step`."""

    table: Floats
    first: int
    step: int
    positions: Floats  # their distances are the costs; empty if the survivals lie on no line
    ceiling: Flags


def prepare(problem: Problem) -> SurvivalCosts:
    cost, dates = problem.cost, problem.n_dates
    positions = line_of(cost.default_move, dates)
    if positions is None:
        positions = np.empty(0)
    if built_in_kind(cost.default_move) is ChangedIndicators:
        # Each row is the one before it, moved by a date. So the rows overlap, in linear memory.
        table, first, step = np.abs(np.arange(-dates, dates + 1.0)), dates, -1
    else:
        table, first, step = problem.move_matrix.ravel(), 0, dates + 1
    return SurvivalCosts(cost.scale * table, first, step, cost.scale * positions, problem.side < 0)


def scratch_shape(problem: Problem) -> tuple[int, int]:
    return 8, problem.n_dates + 1


@inlined
def _accumulate(terms: Floats, sums: Floats, dates: int) -> None:
    """sums[k] = terms[0] + … + terms[k − 1], in fours so that few additions wait for another."""
    total = sums[0] = 0.0
    for quarter in range(dates // 4):
        k = 4 * quarter
        two = terms[k] + terms[k + 1]
        sums[k + 1], sums[k + 2] = total + terms[k], total + two
        sums[k + 3] = total + (two + terms[k + 2])
        total = sums[k + 4] = total + (two + (terms[k + 2] + terms[k + 3]))
    for k in range(dates - dates % 4, dates):
        total = sums[k + 1] = total + terms[k]


@inlined
def _total(terms: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += terms[k]
    return total


@compiled
def baseline(paths: Paths, moves: SurvivalCosts, batch: Batch) -> None:
    law, states = paths.law, paths.states
    amounts, sums = batch.scratch[0], batch.scratch[1]
    for row in range(batch.rows.size):
        path = batch.rows[row]
        load(paths, path, amounts)
        total = 0.0
        if paths.sampled:
            total = _total(amounts, states[path, 0])
        else:
            _accumulate(amounts, sums, paths.reach.size)
            for s in range(law.shape[1]):
                total += law[path if len(law) > 1 else 0, s] * sums[states[s, 0]]
        batch.pieces[0, 0, row] = paths.weights[path] * total


@inlined
def load_ceilings(
    paths: Paths,
    moves: SurvivalCosts,
    batch: Batch,
    row: int,
    amounts: Floats,
    to_zero: Floats,
    stopping: Floats,
) -> None:
    """For each date: the cost of raising it to 0, and the level at which its shift stops there."""
    for k in range(paths.reach.size):
        to_zero[k] = cost_to_zero(paths, batch, row, k, amounts[k])
    for k in range(paths.reach.size):
        stopping[k] = -amounts[k] * paths.date_weights[k] if moves.ceiling[k] else NEVER


@inlined
def _sweep(gains: Floats, positions: Floats, multiplier: float, best: Integers) -> None:
    """The best target for every survival at once: the best below it, against the best above."""
    last = positions.size - 1
    leader, lead, place = 0, gains[0], positions[0]
    for own in range(last + 1):
        if gains[own] >= lead - multiplier * (positions[own] - place):
            leader, lead, place = own, gains[own], positions[own]
        best[own] = leader
    leader, lead, place = last, gains[last], positions[last]
    for own in range(last, -1, -1):
        above = lead - multiplier * (place - positions[own])
        if gains[own] >= above:
            leader, lead, place = own, gains[own], positions[own]
        elif above > gains[best[own]] - multiplier * (positions[own] - positions[best[own]]):
            best[own] = leader


@compiled
def respond(paths: Paths, moves: SurvivalCosts, batch: Batch) -> None:
    _, weights, _, _, reach, _, law, states, _ = paths
    table, first, step, positions, ceiling = moves
    dates, per_path = reach.size, law.shape[1]
    scratch, best = batch.scratch, batch.marks[0]
    amounts, to_zero, terms, gains = scratch[0], scratch[1], scratch[2], scratch[3]
    # The piece (a, b, c) of surviving each number of dates, before the move's own cost.
    sum_a, sum_b, sum_c = scratch[4], scratch[5], scratch[6]
    stopping = scratch[7]
    capped = False
    for k in range(dates):
        capped |= ceiling[k]
        sum_c[k + 1] = 0.0
    sum_a[0] = sum_c[0] = 0.0
    _accumulate(reach, sum_b, dates)

    for row in range(batch.rows.size):
        path = batch.rows[row]
        masses = law[path if len(law) > 1 else 0]
        load(paths, path, amounts)
        if capped:
            load_ceilings(paths, moves, batch, row, amounts, to_zero, stopping)
        else:
            _accumulate(amounts, sum_a, dates)

        for p in range(len(batch.points)):
            multiplier, gain, level = batch.points[p, 0], batch.points[p, 1], batch.points[p, 2]
            below = min(level, NEVER / 2)
            a = b = c = 0.0
            for k in range(dates if capped else 0):
                stops = stopping[k] <= below
                a += 0.0 if stops else amounts[k]
                b += 0.0 if stops else reach[k]
                c += to_zero[k] if stops else 0.0
                sum_a[k + 1], sum_b[k + 1], sum_c[k + 1] = a, b, c
            for k in range(dates + 1):
                gains[k] = sum_a[k] + sum_b[k] * gain - multiplier * sum_c[k]
            if positions.size:
                _sweep(gains, positions, multiplier, best)

            a = b = c = 0.0
            for s in range(per_path):
                own = target = states[s, 0]
                if positions.size:
                    target = best[own]
                else:
                    costs = table[first + own * step :]
                    for k in range(dates + 1):
                        terms[k] = gains[k] - multiplier * costs[k]
                    peak = peak_of(terms, dates + 1)
                    if terms[peak] > gains[own]:
                        target = peak
                a += masses[s] * sum_a[target]
                b += masses[s] * sum_b[target]
                c += masses[s] * (sum_c[target] + table[first + own * step + target])
                if batch.levels.size:
                    batch.targets[row * per_path + s, 0] = target
                    batch.levels[row * per_path + s] = level
            store(batch, p, row, weights[path], a, b, c)
