"""Best credit moves under the paper's count of changed indicators.

All dates but an atom's own cost the same to reach, so four moves are enough: stay; remove the
firm's default; default at the peak before the firm's default; or default at the peak of all.
"""

import math
from typing import Any, NamedTuple

from formulations.arrays import Floats
from formulations.dual.kernels import credit
from formulations.dual.kernels.common import (
    Batch,
    Paths,
    compiled,
    cost_to_zero,
    four_points,
    inlined,
    load_row,
    peak_of,
    store,
    top_of,
)
from formulations.dual.kernels.credit import (
    COUNTERPARTY,
    FIRM,
    NOBODY,
    counterparty_piece,
    firm_piece,
    first_of,
    own_dates,
    record,
)
from formulations.dual.kernels.intrinsics import WIDTH, lane, where_above
from formulations.model.problem import Problem

baseline = credit.baseline

STAY, REMOVE, EARLY, PEAK = 0.0, 1.0, 2.0, 3.0
# Rows of the scratch table, by state. A move has three: its date's amount and reach, and its cost.
_FIRST, _OWN, _REMOVE, _EARLY, _PEAK_COST = 2, 3, 6, 9, 12


class CountedCosts(NamedTuple):
    scale: float
    counterparty: bool
    firm: bool


def prepare(problem: Problem) -> CountedCosts:
    return CountedCosts(
        problem.cost.scale, problem.measure.uses_positive, problem.measure.uses_negative
    )


def scratch_shape(problem: Problem) -> tuple[int, int]:
    return _PEAK_COST + 1, max(problem.n_dates + 1, problem.scenarios.atoms_per_path)


@inlined
def _list_state(
    moves: CountedCosts, batch: Batch, reach: Floats, s: int, own_c: int, own_f: int
) -> None:
    """What is known of a state's moves before any path is seen."""
    table, marks = batch.scratch, batch.marks
    first, at = first_of(own_c, own_f)
    placing = moves.scale * (2 if own_c else 1) if moves.counterparty else math.inf
    marks[1, s], marks[2, s], marks[3, s] = at, own_c, own_f
    table[_FIRST, s], table[_OWN + 1, s] = first, reach[at]
    table[_REMOVE + 1, s] = reach[own_c - 1] if own_c else 0.0
    table[_REMOVE + 2, s] = moves.scale if own_f and first != COUNTERPARTY else math.inf
    table[_EARLY + 2, s] = placing if own_f > 1 else math.inf
    table[_PEAK_COST, s] = placing + (moves.scale if own_f else 0.0)


@inlined
def _best(
    table: Floats, s: int, top: float, top_reach: float, point: tuple[Any, Any, Any]
) -> tuple[Any, Any, Any, Any]:
    """A state's best piece and its move, at one point or at four.

    It has no branch, so a loop over states vectorises.
    """
    first, own, reach = table[_FIRST, s], table[_OWN, s], table[_OWN + 1, s]
    a, b = counterparty_piece(own, reach, point[1])
    firm_a, firm_b, firm_c = firm_piece(own, reach, table[_OWN + 2, s], point[2])
    stay = (_paid(first, a, firm_a), _paid(first, b, firm_b), _paid(first, 0.0, firm_c), STAY)
    remove = table[_REMOVE, s], table[_REMOVE + 1, s], table[_REMOVE + 2, s], REMOVE
    early = table[_EARLY, s], table[_EARLY + 1, s], table[_EARLY + 2, s], EARLY
    best = _better(_better(stay, remove, point), early, point)
    return _better(best, (top, top_reach, table[_PEAK_COST, s], PEAK), point)


@inlined
def _paid(first: float, counterparty: Any, firm: Any) -> Any:
    return where_above(first, COUNTERPARTY, firm, where_above(first, NOBODY, counterparty, 0.0))


@inlined
def _better(
    best: tuple[Any, Any, Any, Any],
    rival: tuple[float, float, float, float],
    point: tuple[Any, Any, Any],
) -> tuple[Any, Any, Any, Any]:
    (amount, reach, cost, move), (multiplier, gain, _) = rival, point
    a, b = counterparty_piece(amount, reach, gain)
    new, old = a + b * gain - multiplier * cost, best[0] + best[1] * gain - multiplier * best[2]
    return (
        where_above(new, old, a, best[0]),
        where_above(new, old, b, best[1]),
        where_above(new, old, cost, best[2]),
        where_above(new, old, move, best[3]),
    )


@inlined
def _respond_alike(paths: Paths, moves: CountedCosts, batch: Batch, row: int) -> None:
    """Where a path is one atom and its dates are alike, only the peaks' heights matter."""
    table, points, reach = batch.scratch, batch.points, paths.reach
    top = top_of(table[0], reach.size if moves.counterparty else 0)
    before = max(batch.marks[3, 0] - 1, 0) if moves.counterparty else 0
    table[_EARLY, 0], table[_EARLY + 1, 0] = top_of(table[0], before), reach[0]
    weight = paths.weights[batch.rows[row]]
    for first in range(0, len(points), WIDTH):
        four = (
            four_points(points, first, 0, math.inf),
            four_points(points, first, 1, math.inf),
            four_points(points, first, 2, math.inf),
        )
        a, b, c, move = _best(table, 0, top, reach[0], four)
        for p in range(WIDTH):
            if first + p < len(points):
                store(batch, first + p, row, weight, lane(a, p), lane(b, p), lane(c, p))
        if batch.levels.size:
            peak, height = 0, top if lane(move, 0) == PEAK else table[_EARLY, 0]
            while lane(move, 0) >= EARLY and table[0, peak] < height:
                peak += 1
            _record_move(batch, row, 0, lane(move, 0), peak, lane(b, 0), points[0, 2])


@inlined
def _record_move(
    batch: Batch, atom: int, s: int, move: float, peak: int, b: float, level: float
) -> None:
    counterparty = peak + 1 if move >= EARLY else batch.marks[2, s]
    firm = batch.marks[3, s] if move in (STAY, EARLY) else 0
    shifts = b > 0 or (move == STAY and batch.scratch[_FIRST, s] == FIRM)
    record(batch, atom, counterparty, firm, level if shifts else 0.0)


@inlined
def _still_peak(amounts: Floats, reach: Floats, gain: float, peak: int, count: int) -> bool:
    top, above = amounts[peak] + reach[peak] * gain, 0
    for k in range(count):
        above += 1 if amounts[k] + reach[k] * gain > top else 0
    return above == 0


@compiled
def respond(paths: Paths, moves: CountedCosts, batch: Batch) -> None:
    # With constants for one state, the compiler drops the loops over states.
    if paths.sampled:
        _respond(paths, moves, batch, True, 1)
    else:
        _respond(paths, moves, batch, False, paths.law.shape[1])


@inlined
def _respond(paths: Paths, moves: CountedCosts, batch: Batch, sampled: bool, per_path: int) -> None:
    _, weights, _, _, reach, _, law, states, _ = paths
    _, counterparty, firm = moves
    dates, table, marks = reach.size, batch.scratch, batch.marks
    amounts, scores, peak_before = table[0], table[1], marks[0]
    even = True  # with one reach for all dates, the peaks are the same at every point
    for k in range(dates):
        even &= reach[k] == reach[0]
    for s in range(0 if sampled else per_path):
        own_c, own_f = own_dates(states, s, counterparty, firm)
        _list_state(moves, batch, reach, s, own_c, own_f)

    for row in range(batch.rows.size):
        path = batch.rows[row]
        masses = law[path if len(law) > 1 else 0]
        load_row(paths, batch, row, amounts)
        if sampled:
            own_c, own_f = own_dates(states, path, counterparty, firm)
            _list_state(moves, batch, reach, 0, own_c, own_f)
        for s in range(per_path):
            own = table[_OWN, s] = amounts[marks[1, s]]
            table[_OWN + 2, s] = cost_to_zero(paths, batch, row, marks[1, s], own)
            table[_REMOVE, s] = amounts[marks[2, s] - 1] if marks[2, s] else 0.0
        if sampled and even:
            _respond_alike(paths, moves, batch, row)
            continue
        peak, before = 0, max(marks[3, 0] - 1, 0)
        top, top_reach = 0.0, reach[0]
        for p in range(len(batch.points)):
            multiplier, gain, level = batch.points[p, 0], batch.points[p, 1], batch.points[p, 2]
            known = p > 0 and (even or not counterparty)
            if p > 0 and sampled and not known:
                known = _still_peak(amounts, reach, gain, peak, dates)
                known = known and _still_peak(
                    amounts, reach, gain, peak_before[marks[3, 0]], before
                )
            if counterparty and not known:
                ranks = amounts if even else scores
                for k in range(0 if even else dates):
                    scores[k] = amounts[k] + reach[k] * gain
                peak = peak_of(ranks, dates)
                if firm and not sampled:
                    early, highest = 0, ranks[0]
                    for k in range(dates):
                        peak_before[k + 1] = early
                        early, highest = k if ranks[k] > highest else early, max(ranks[k], highest)
                elif before:
                    peak_before[before + 1] = peak if peak < before else peak_of(ranks, before)
            for s in range(0 if known else per_path):
                early = peak_before[marks[3, s]]
                table[_EARLY, s], table[_EARLY + 1, s] = amounts[early], reach[early]

            if not known:
                top, top_reach = amounts[peak], reach[peak]
            sum_a = sum_b = sum_c = 0.0
            for s in range(per_path):
                a, b, c, _move = _best(table, s, top, top_reach, (multiplier, gain, level))
                sum_a += masses[s] * a
                sum_b += masses[s] * b
                sum_c += masses[s] * c
            store(batch, p, row, weights[path], sum_a, sum_b, sum_c)
            for s in range(per_path if batch.levels.size else 0):
                a, b, c, move = _best(table, s, top, top_reach, (multiplier, gain, level))
                date = peak if move == PEAK else peak_before[marks[3, s]]
                _record_move(batch, row * per_path + s, s, move, date, b, level)
