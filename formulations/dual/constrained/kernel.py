"""The inner problem with prices on what is kept, and its maximum softened.

A date's best shift depends only on whether it pays, so each date has two or three shifts: one
unpaid, one paid, and for `bcva` one that pays only a negative amount. Move 0 leaves every date
unpaid. Move j from 1 to n pays date j or, for funding, all dates up to j. For `bcva`, move n + j
has the firm first on date j, and move 2n + j the counterparty first with nothing paid: the other
side of the kink in u⁺.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from formulations.arrays import Floats, Integers
from formulations.dual.kernels.common import compiled, inlined, peak_of, weigh

UNPAID, PAID, NEGATIVE = 0, 1, 2
CUT = 27.0  # temperatures below the best move, beyond which a move has no weight
FORBIDDEN = 1e150

# Rows of `Work.totals`, and of `Work.sums`, which are by date.
SOFT, HARD, MOVE_COST, PAYOFF = range(4)
SHIFT, RISE, SQUARE, FREE, FREE_D, FREE_U, FREE_DD, FREE_DU, FREE_UU = range(9)


class Tables(NamedTuple):
    """The reference. `origins` gives each stored state's row of `costs`, which is by move."""

    values: NDArray[Any]
    weights: Floats
    positive: Floats
    negative: Floats
    law: Floats
    origins: Integers
    costs: Floats
    side: Floats
    date_weights: Floats
    centre: Floats
    always_paid: Floats  # 1 where every allowed move pays the date, and else 0
    sampled: bool
    funding: bool
    variants: int
    squares: bool  # under any other cost only the law is kept
    to_zero: Floats  # then, paths × dates: the cost of raising an amount to a ceiling, if any
    moments: bool  # whether any is kept; if not, a date that is unpaid never shifts


class Prices(NamedTuple):
    """A date's amount u is charged mean·(u − centre) + square·(u − centre)²."""

    radius: float
    temperature: float
    moves: Floats
    mean: Floats
    square: Floats
    give: Floats  # the shift for a unit of slope; 0 on a date that is pinned
    charges: Floats  # what that shift costs, unless costs are squares
    easing: Floats  # and a penalty on its square, which is no cost: see `Rises`


class Work(NamedTuple):
    """Room for one path, by variant and date or by move, and sums over paths."""

    amounts: Floats
    shifts: Floats
    gains: Floats
    free: Floats
    held: Floats
    charges: Floats
    worth: Floats
    shares: Floats
    masses: Floats
    totals: Floats
    sums: Floats
    reached: Floats


@inlined
def load_path(tables: Tables, prices: Prices, work: Work, path: int) -> float:
    """Each date's shifts and each move's worth. Returns the gain that all moves share."""
    x, gains, worth = work.amounts, work.gains, work.worth
    for k in range(x.size):
        x[k] = weigh(tables.values[path, k], tables.positive[k], tables.negative[k])
    if tables.squares:
        _shift_priced(tables, prices, work)
    else:
        _shift_unpriced(tables, prices, work, path)
    _by_move(tables, gains, worth)
    for j in range(worth.size):
        worth[j] -= prices.moves[j]
    shared = 0.0
    for k in range(x.size):
        shared += gains[UNPAID, k]
    return shared


@inlined
def _shift_unpriced(tables: Tables, prices: Prices, work: Work, path: int) -> None:
    """With no price on a moment, a date that is not paid stays, and the others rise alike."""
    x, shifts, charges, last = work.amounts, work.shifts, work.charges, tables.variants - 1
    for v in range(1, tables.variants):
        for k in range(x.size):
            shifts[v, k], charges[v, k], work.free[v, k] = prices.give[k], prices.charges[k], 1.0
    for k in range(x.size if tables.to_zero.size else 0):
        if (last == NEGATIVE or tables.side[k] < 0) and x[k] + prices.give[k] >= 0:
            shifts[last, k], work.free[last, k] = max(-x[k], 0.0), 0.0
            charges[last, k] = tables.to_zero[path, k]
    for v in range(1, tables.variants):
        for k in range(x.size):
            paid = min(x[k] + shifts[v, k], 0.0) if v == NEGATIVE else x[k] + shifts[v, k]
            work.gains[v, k] = paid - prices.radius * charges[v, k]
            work.gains[v, k] -= prices.easing[k] * shifts[v, k] * shifts[v, k]


@inlined
def _shift_priced(tables: Tables, prices: Prices, work: Work) -> None:
    x, shifts, gains, free = work.amounts, work.shifts, work.gains, work.free
    dates = x.size
    for v in range(2):
        for k in range(dates):
            # A huge gain from a variant that no move takes would drown the others in rounding.
            paid = max(1.0 * v, tables.always_paid[k])
            slope = paid - prices.mean[k] - 2 * prices.square[k] * (x[k] - tables.centre[k])
            bend = prices.square[k] + prices.radius * tables.date_weights[k]
            shift = slope * prices.give[k]
            outside = tables.side[k] * (x[k] + shift) < 0
            shift = -x[k] if outside else shift
            shifts[v, k], free[v, k] = shift, 0.0 if outside else 1.0
            gains[v, k] = paid * x[k] + (slope - bend * shift) * shift
    for k in range(dates if tables.variants > 2 else 0):
        slope = -prices.mean[k] - 2 * prices.square[k] * (x[k] - tables.centre[k])
        bend = prices.square[k] + prices.radius * tables.date_weights[k]
        shift = min(max(-x[k], shifts[UNPAID, k]), shifts[PAID, k])
        shifts[NEGATIVE, k], free[NEGATIVE, k] = shift, 0.0 if shift == -x[k] else 1.0
        gains[NEGATIVE, k] = min(x[k] + shift, 0.0) + (slope - bend * shift) * shift


@inlined
def _by_move(tables: Tables, terms: Floats, moves: Floats) -> None:
    """What each move adds to move 0, from a term for each variant and date."""
    dates = tables.side.size
    moves[0] = 0.0
    for v in range(1, tables.variants):
        for k in range(dates):
            moves[1 + (v - 1) * dates + k] = terms[v, k] - terms[UNPAID, k]
    for j in range(1 + (tables.variants - 1) * dates, moves.size):
        moves[j] = 0.0
    for k in range(dates if tables.funding else 0):
        moves[k + 1] += moves[k]


@inlined
def _soften(tables: Tables, prices: Prices, work: Work, origin: int) -> tuple[int, float, float]:
    """The best move, its score, and the others' weight beside its 1, as left in `shares`.

    If no other move has any, `shares` is left unfinished.
    """
    shares, count = work.shares, work.shares.size
    for j in range(count):
        shares[j] = work.worth[j] - prices.radius * tables.costs[origin, j]
    best = peak_of(shares, count)
    top = shares[best]
    floor, near = top - CUT * prices.temperature, 0
    for j in range(count):
        near += 1 if shares[j] >= floor else 0
    others = 0.0
    if near > 1:
        shares[best] = -FORBIDDEN
        coldness = 1 / prices.temperature
        for j in range(count):
            shares[j] = cut_exp((shares[j] - top) * coldness)
            others += shares[j]
        shares[best] = 1.0
    return best, top, others


@inlined
def cut_exp(z: float) -> float:
    """exp(z) from −`CUT` to 0, and 0 below. A call to the library would not vectorise."""
    y = max(z, -CUT) * (1 / 64)
    series = 1 + y * (1 / 8 + y * (1 / 72 + y * (1 / 720 + y * (1 / 7920 + y * (1 / 95040)))))
    series = 1 / 120 + y * (1 / 720 + y * (1 / 5040) * series)
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * series))))
    power *= power
    power *= power
    power *= power
    power *= power
    power *= power
    return power * power if z >= -CUT else 0.0


@compiled
def accumulate(
    tables: Tables,
    prices: Prices,
    work: Work,
    start: int,
    stop: int,
    choices: Integers,
    spreads: Floats,
) -> None:
    """Add some paths to the sums. Each atom's best move and the others' share are written out."""
    masses, totals = work.masses, work.totals
    per_path, count = tables.law.shape[1], masses.size
    for path in range(start, stop):
        weight = tables.weights[path]
        soft = hard = weight * load_path(tables, prices, work, path)
        cost = 0.0
        for j in range(count):
            masses[j] = 0.0
        for s in range(per_path):
            mass = weight * tables.law[path if len(tables.law) > 1 else 0, s]
            spreads[path * per_path + s] = 0.0
            if mass == 0:
                continue
            origin = tables.origins[path if tables.sampled else s]
            best, top, others = _soften(tables, prices, work, origin)
            choices[path * per_path + s] = best
            hard += mass * top
            soft += mass * top
            if others == 0:
                masses[best] += mass
                cost += mass * tables.costs[origin, best]
            else:
                spreads[path * per_path + s] = mass * others / (1 + others)
                soft += mass * prices.temperature * math.log1p(others)
                mass /= 1 + others
                for j in range(count):
                    masses[j] += mass * work.shares[j]
                    cost += mass * work.shares[j] * tables.costs[origin, j]
        totals[SOFT] += soft
        totals[HARD] += hard
        totals[MOVE_COST] += cost
        add_path(tables, work, weight)


@inlined
def add_path(tables: Tables, work: Work, weight: float) -> None:
    """Add the outcomes, payoff and moments of a path whose moves have the masses `work.masses`."""
    x, masses, held, dates = work.amounts, work.masses, work.held, work.amounts.size
    for j in range(masses.size):
        work.reached[j] += masses[j]

    for v in range(1, tables.variants):
        for k in range(dates):
            held[v, k] = masses[1 + (v - 1) * dates + k]
    for k in range(dates - 2 if tables.funding else -1, -1, -1):
        held[PAID, k] += held[PAID, k + 1]
    payoff = 0.0
    for k in range(dates):
        held[UNPAID, k] = weight - held[PAID, k] - held[NEGATIVE, k]
    if tables.variants > 2:
        for k in range(dates):
            payoff += held[PAID, k] * max(x[k] + work.shifts[PAID, k], 0.0)
            payoff += held[NEGATIVE, k] * min(x[k] + work.shifts[NEGATIVE, k], 0.0)
            payoff += masses[1 + 2 * dates + k] * max(x[k] + work.shifts[UNPAID, k], 0.0)
    else:
        for k in range(dates):
            payoff += held[PAID, k] * (x[k] + work.shifts[PAID, k])
    for v in range(UNPAID if tables.moments else PAID, tables.variants if tables.squares else 0):
        _add_moments(tables, work, v)
    cost = 0.0
    for v in range(1, 0 if tables.squares else tables.variants):
        for k in range(dates):
            cost += held[v, k] * work.charges[v, k]
            work.sums[FREE, k] += held[v, k] * work.free[v, k]
    work.totals[MOVE_COST] += cost
    work.totals[PAYOFF] += payoff


@inlined
def _add_moments(tables: Tables, work: Work, v: int) -> None:
    """d is a shift and u the centred amount after it. Loops that store little vectorise."""
    x, centre, sums = work.amounts, tables.centre, work.sums
    shifts, held, free = work.shifts[v], work.held[v], work.free[v]
    for k in range(x.size):
        d = shifts[k]
        moved = held[k] * d
        sums[SHIFT, k] += moved
        sums[RISE, k] += moved * (2 * (x[k] - centre[k]) + d)
        sums[SQUARE, k] += moved * d
    for k in range(x.size):
        mass = held[k] * free[k]
        sums[FREE, k] += mass
        sums[FREE_D, k] += mass * shifts[k]
        sums[FREE_DD, k] += mass * shifts[k] * shifts[k]
    for k in range(x.size if tables.moments else 0):
        u = x[k] - centre[k] + shifts[k]
        moment = held[k] * free[k] * u
        sums[FREE_U, k] += moment
        sums[FREE_DU, k] += moment * shifts[k]
        sums[FREE_UU, k] += moment * u


@inlined
def shift_costs(tables: Tables, work: Work, costs: Floats) -> None:
    """What each move's shifts cost beyond those of move 0."""
    for v in range(tables.variants if tables.squares else 0):
        for k in range(work.amounts.size):
            work.charges[v, k] = tables.date_weights[k] * work.shifts[v, k] ** 2
    _by_move(tables, work.charges, costs)


@inlined
def switch_on(tables: Tables, work: Work, v: int, k: int) -> tuple[float, float]:
    """What paying a date adds to its amount, and to that amount's centred square."""
    paid, unpaid = work.shifts[v, k], work.shifts[UNPAID, k]
    step = paid - unpaid
    return step, step * (2 * (work.amounts[k] - tables.centre[k]) + paid + unpaid)


@compiled
def describe(
    tables: Tables,
    prices: Prices,
    work: Work,
    atoms: Integers,
    rows: Integers,
    by_move: Floats,
    by_switch: Floats,
) -> None:
    """For rising atoms that are split: each move's share, cost and score, and what paying each
    date (a switch) adds to its amount and to that amount's centred square.

    Neighbours on a path are mostly split alike, and then share a row. `rows` is told which.
    """
    x, shares = work.amounts, work.shares
    dates, per_path, loaded, row = x.size, tables.law.shape[1], -1, -1
    for place in range(atoms.size):
        path = atoms[place] // per_path
        differs = 1.0 if path != loaded else 0.0
        if differs:
            loaded = path
            load_path(tables, prices, work, path)
            shift_costs(tables, work, work.masses)
        origin = tables.origins[path if tables.sampled else atoms[place] % per_path]
        best, top, others = _soften(tables, prices, work, origin)
        for j in range(shares.size):
            shares[j] = shares[j] / (1 + others) if others > 0 else 1.0 * (j == best)
        for j in range(0 if differs else shares.size):
            differs += abs(shares[j] - by_move[0, row, j]) > 1e-10 * shares[j]
        row += differs > 0
        rows[place] = row
        if not differs:
            continue
        base = work.masses[best] + tables.costs[origin, best]
        for j in range(shares.size):
            score = work.worth[j] - prices.radius * tables.costs[origin, j]
            by_move[0, row, j] = shares[j]
            by_move[1, row, j] = (
                work.masses[j] + tables.costs[origin, j] - base if shares[j] else 0.0
            )
            by_move[2, row, j] = score - top if shares[j] else 0.0
        for v in range(1, tables.variants if by_switch.size else 0):
            for k in range(dates):
                step, rise = switch_on(tables, work, v, k)
                by_switch[row, (v - 1) * dates + k] = step
                by_switch[row, (tables.variants + v - 2) * dates + k] = rise
