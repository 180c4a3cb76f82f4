"""Best funding moves where a path is one atom: one walk along its dates serves four points."""

from typing import Any

from formulations.arrays import Floats
from formulations.dual.kernels import funding
from formulations.dual.kernels.common import (
    Batch,
    Paths,
    compiled,
    four_points,
    inlined,
    load_row,
    store,
)
from formulations.dual.kernels.funding import NEVER, SurvivalCosts, load_ceilings
from formulations.dual.kernels.intrinsics import WIDTH, lane, lanes, put, where_above
from formulations.model.problem import Problem

baseline, prepare = funding.baseline, funding.prepare

# For each survival the walk leaves a, b, c and the score, each for four points.
_A, _B, _C, _SCORE, _STEP = range(0, 5 * WIDTH, WIDTH)


def scratch_shape(problem: Problem) -> tuple[int, int]:
    return 4, _STEP * (problem.n_dates + 1)


@inlined
def _leave(walk: Floats, survived: int, a: Any, b: Any, c: Any, score: Any) -> None:
    put(walk, survived * _STEP + _A, a)
    put(walk, survived * _STEP + _B, b)
    put(walk, survived * _STEP + _C, c)
    put(walk, survived * _STEP + _SCORE, score)


@compiled
def respond(paths: Paths, moves: SurvivalCosts, batch: Batch) -> None:
    reach, points, zero = paths.reach, batch.points, lanes(0.0, 0.0, 0.0, 0.0)
    amounts, to_zero, stopping = batch.scratch[0], batch.scratch[1], batch.scratch[2]
    walk, capped = batch.scratch[3], False
    for k in range(reach.size):
        capped |= moves.ceiling[k]
    for row in range(batch.rows.size):
        path = batch.rows[row]
        own = paths.states[path, 0]
        costs = moves.table[moves.first + own * moves.step :]
        load_row(paths, batch, row, amounts)
        if capped:
            load_ceilings(paths, moves, batch, row, amounts, to_zero, stopping)
        for first in range(0, len(points), WIDTH):
            multiplier, gain = (
                four_points(points, first, 0, NEVER),
                four_points(points, first, 1, NEVER),
            )
            level = four_points(points, first, 2, NEVER / 2)
            a = b = c = target = count = zero
            best = zero - multiplier * costs[0]
            _leave(walk, 0, a, b, c, best)
            for k in range(reach.size):
                if capped:
                    stops = stopping[k]
                    a = a + where_above(stops, level, amounts[k], zero)
                    b = b + where_above(stops, level, reach[k], zero)
                    c = c + where_above(stops, level, zero, to_zero[k])
                else:
                    a, b = a + amounts[k], b + reach[k]
                score, count = a + b * gain - multiplier * (c + costs[k + 1]), count + 1.0
                _leave(walk, k + 1, a, b, c, score)
                target, best = (
                    where_above(score, best, count, target),
                    where_above(score, best, score, best),
                )
            for p in range(min(WIDTH, len(points) - first)):
                stays = walk[own * _STEP + _SCORE + p] >= lane(best, p)
                survived = own if stays else int(lane(target, p))
                at = survived * _STEP + p
                cost = walk[at + _C] + costs[survived]
                store(
                    batch, first + p, row, paths.weights[path], walk[at + _A], walk[at + _B], cost
                )
                if batch.levels.size:
                    batch.targets[row, 0], batch.levels[row] = survived, points[0, 2]
