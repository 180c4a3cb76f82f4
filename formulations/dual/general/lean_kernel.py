"""What the best moves pay and cost, under squares and counted indicators, for sampled defaults.

Four paths go through the dates side by side. Each carries two best pasts, as a gain and its cost:
the one in which nobody has defaulted yet, and the one in which somebody has.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.general.kernel import BARRED
from formulations.dual.kernels.common import compiled, inlined, weigh
from formulations.dual.kernels.intrinsics import WIDTH, lane, lanes, prefetch, where_above
from formulations.model.measure_base import AFTER, BEFORE, EVENT

#: The entries of a piece. The last two are the gain at the anchor, and the square, of a free step.
START, END, ANCHOR, LEVEL, SLOPE, STEP, GAIN, SQUARE, _ENTRIES = map(np.uint64, range(9))
_NEVER = 1e18  # the date of no default


class Sampled(NamedTuple):
    """The reference, and for each role its number of pieces, which is 0 if it pays nothing.

    A `convex` payment is the largest of its lines, so no shift need stop at a piece's end.
    """

    values: NDArray[Any]
    weights: Floats
    positive: Floats
    negative: Floats
    date_weights: Floats
    states: Integers
    counts: Integers
    convex: Flags
    scale: float


@inlined
def _better(best: Any, other: Any) -> Any:
    """Of two (gain, cost), lane by lane. A tie goes to the first."""
    return (
        where_above(other[0], best[0], other[0], best[0]),
        where_above(other[0], best[0], other[1], best[1]),
    )


@inlined
def _line(table: Floats, at: Any, x: Any) -> Any:
    gain = table[at + GAIN] + table[at + SLOPE] * (x - table[at + ANCHOR])
    square = table[at + SQUARE]
    return gain, lanes(square, square, square, square)


@inlined
def _piece(table: Floats, at: Any, x: Any, price: float) -> Any:
    """The gain of the best shift into a piece, and its square."""
    least, most, step = table[at + START] - x, table[at + END] - x, table[at + STEP]
    shift = where_above(least, step, least, step)
    shift = where_above(most, shift, shift, most)
    paid = table[at + LEVEL] + table[at + SLOPE] * (x - table[at + ANCHOR] + shift)
    return paid - price * (shift * shift), shift * shift


@inlined
def _in_role(it: Sampled, role: int, table: Floats, at: Any, cell: Any, past: Any) -> Any:
    """A (gain, cost) with one more date, and where the next role's pieces start."""
    (x, price, weight), stop = cell, at + _ENTRIES * np.uint64(it.counts[role])
    if at == stop:
        return past, stop
    if it.convex[role]:
        best = _line(table, at, x)
        while (at := at + _ENTRIES) != stop:
            best = _better(best, _line(table, at, x))
    else:
        best = _piece(table, at, x, price)
        while (at := at + _ENTRIES) != stop:
            best = _better(best, _piece(table, at, x, price))
    return (past[0] + best[0], past[1] + weight * best[1]), stop


@inlined
def _charged(move: Any, cost: Any, multiplier: float) -> Any:
    return move[0] - multiplier * cost, move[1] + cost


@inlined
def _party(own: Any, date: float, scale: float) -> Any:
    """The cost of defaulting on `date`, that of outliving it, and when either will next change."""
    anew = where_above(_NEVER, own, 2 * scale, scale)
    dates = where_above(date, own, _NEVER, where_above(own, date, own, date + 1))
    soonest = min(lane(dates, 0), lane(dates, 1), lane(dates, 2), lane(dates, 3))
    on_date = where_above(own, date, anew, where_above(date, own, anew, 0))
    return on_date, where_above(own, date, 0, scale), soonest


@inlined
def _four(table: NDArray[Any], rows: Any, column: int) -> Any:
    return lanes(
        np.float64(table[rows[0], column]),
        np.float64(table[rows[1], column]),
        np.float64(table[rows[2], column]),
        np.float64(table[rows[3], column]),
    )


@compiled
def best_moves(
    it: Sampled, table: Floats, multiplier: float, rows: Integers, paid: Floats, spent: Floats
) -> None:
    """The weighted payoff and cost of each of `rows`. `table` is dates × pieces × entries, flat."""
    values, scale, last = it.values, it.scale, len(rows) - 1
    two, zero = len(it.counts) > EVENT + 1, lanes(0.0, 0.0, 0.0, 0.0)
    address, (by_row, by_date) = np.int64(values.ctypes.data), values.strides
    for first in range(0, len(rows), WIDTH):
        four = (
            np.uint64(rows[first]),
            np.uint64(rows[min(first + 1, last)]),
            np.uint64(rows[min(first + 2, last)]),
            np.uint64(rows[min(first + 3, last)]),
        )
        own, other = _four(it.states, four, 0), _four(it.states, four, 1) if two else zero
        own, other = where_above(own, 0, own, _NEVER), where_above(other, 0, other, _NEVER)
        alive, ended, at = (zero, zero), (zero + BARRED, zero), np.uint64(0)
        costs, until = (zero, zero, zero), 0
        for k in range(values.shape[1]):
            later = rows[np.uint64(min(first + WIDTH + k % WIDTH, last))]
            prefetch(address + later * by_row + k * by_date)
            if k >= until:  # the cost of each event changes only at the paths' own defaults
                a, b = _party(own, k + 1.0, scale), _party(other, k + 1.0, scale)
                costs, until = (a[0] + b[1], a[1] + b[0], a[0] + b[0]), int(min(a[2], b[2])) - 1
            x, weight = _four(values, four, k), it.date_weights[k]
            x = x * where_above(x, 0, it.positive[k], it.negative[k])
            cell = x, multiplier * weight, weight
            survives, at = _in_role(it, BEFORE, table, at, cell, alive)
            ended, at = _in_role(it, AFTER, table, at, cell, ended)
            ends, at = _in_role(it, EVENT, table, at, cell, alive)
            ends = _charged(ends, costs[0], multiplier)
            if two:
                second, at = _in_role(it, EVENT + 1, table, at, cell, alive)
                ends = _better(ends, _charged(second, costs[1], multiplier))
                tied, at = _in_role(it, EVENT + 2, table, at, cell, alive)
                ends = _better(ends, _charged(tied, costs[2], multiplier))
            alive, ended = survives, _better(ended, ends)
        dropped = where_above(_NEVER, own, scale, 0) + where_above(_NEVER, other, scale, 0)
        gain, cost = _better(_charged(alive, dropped, multiplier), ended)
        for place in range(min(WIDTH, len(rows) - first)):
            weight = it.weights[rows[first + place]]
            paid[first + place] = weight * lane(gain + multiplier * cost, place)
            spent[first + place] = weight * lane(cost, place)


@compiled
def unmoved(it: Sampled, table: Floats, endings: Integers, start: int, x: Floats) -> float:
    """The weighted payoff of the paths from `start` on. `table` is entries × pieces × dates."""
    dates, total, (by_row, by_date) = len(x), 0.0, it.values.strides
    for row in range(len(endings)):
        for k in range(0, dates, 8):
            prefetch(np.int64(it.values.ctypes.data) + (start + row + 4) * by_row + k * by_date)
        for k in range(dates):
            x[k] = weigh(it.values[start + row, k], it.positive[k], it.negative[k])
        event, date = divmod(endings[row] - 1, dates) if endings[row] else (-1, dates)
        first, paid = 0, 0.0
        for role in range(len(it.counts)):
            since, until = date, date + (role == EVENT + event)
            if role < EVENT:
                since, until = (0, date) if role == BEFORE else (date + 1, dates)
            for q in range(first, first + it.counts[role] * (since < until)):
                beyond = 1.0 if q + 1 == first + it.counts[role] else 0.0  # an amount at its bound
                for k in range(np.uint64(since), np.uint64(until)):
                    line = table[LEVEL, q, k] + table[SLOPE, q, k] * (x[k] - table[ANCHOR, q, k])
                    line = where_above(table[END, q, k], x[k], line, beyond * line)
                    paid += where_above(table[START, q, k], x[k], 0, line)
            first += it.counts[role]
        total += it.weights[start + row] * paid
    return total
