"""Best moves for `cva`, `dva` and `bcva`, under any cost of moving defaults.

Of the (n + 1)² target states only the outcome matters: the counterparty is first on some date, the
firm is, or nobody is. Each outcome is reached through its cheapest state.
"""

from typing import Any, NamedTuple

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.dual.kernels.common import (
    Batch,
    Paths,
    compiled,
    cost_to_zero,
    inlined,
    load,
    peak_of,
    store,
    weigh,
)
from formulations.dual.kernels.intrinsics import where_above
from formulations.model.problem import Problem

NOBODY, COUNTERPARTY, FIRM = 0, 1, 2


class CreditCosts(NamedTuple):
    """Default-move costs after the scale. Entry [s, t] is about leaving the state s."""

    to_state: Floats
    past_date: Floats  # the cheapest way to default after t, or never
    past_state: Integers  # the state that does so
    counterparty: bool
    firm: bool


def prepare(problem: Problem) -> CreditCosts:
    costs = problem.cost.scale * problem.move_matrix
    past_date = np.repeat(costs[:, :1], len(costs), axis=1)
    past_state = np.zeros(costs.shape, dtype=np.int64)
    measure = problem.measure
    if measure.uses_positive and measure.uses_negative:
        for date in range(len(costs) - 2, -1, -1):
            cheaper = costs[:, date + 1] < past_date[:, date + 1]
            past_date[:, date] = np.minimum(costs[:, date + 1], past_date[:, date + 1])
            past_state[:, date] = np.where(cheaper, date + 1, past_state[:, date + 1])
    return CreditCosts(costs, past_date, past_state, measure.uses_positive, measure.uses_negative)


def scratch_shape(problem: Problem) -> tuple[int, int]:
    return 4, problem.n_dates + 1


@inlined
def own_dates(states: Integers, row: int, counterparty: bool, firm: bool) -> tuple[int, int]:
    return (
        states[row, 0] if counterparty else 0,
        states[row, states.shape[1] - 1] if firm else 0,
    )


@inlined
def first_of(counterparty_date: int, firm_date: int) -> tuple[int, int]:
    """Who defaults strictly first, and that date's index."""
    if counterparty_date == firm_date:
        return NOBODY, 0
    if firm_date == 0 or 0 < counterparty_date < firm_date:
        return COUNTERPARTY, counterparty_date - 1
    return FIRM, firm_date - 1


@inlined
def counterparty_piece(amount: float, reach: float, gain: Any) -> tuple[Any, Any]:
    """(a, b) of a date that pays u⁺: an amount far below 0 is left where it is."""
    raised = amount + reach * gain
    return where_above(0.0, raised, 0.0, amount), where_above(0.0, raised, 0.0, reach)


@inlined
def firm_piece(amount: float, reach: float, to_zero: float, level: Any) -> tuple[Any, Any, Any]:
    """(a, b, c) of a date that pays u⁻: its shift stops at 0."""
    room, shift = -amount, level * reach
    return (
        where_above(room, shift, amount, 0.0),
        where_above(room, shift, reach, 0.0),
        where_above(room, shift, 0.0, where_above(room, 0.0, to_zero, 0.0)),
    )


@inlined
def record(batch: Batch, atom: int, counterparty: int, firm: int, level: float) -> None:
    batch.targets[atom, batch.targets.shape[1] - 1] = firm
    batch.targets[atom, 0] = counterparty if batch.targets.shape[1] > 1 else counterparty + firm
    batch.levels[atom] = level


@compiled
def baseline(paths: Paths, moves: CreditCosts, batch: Batch) -> None:
    values, weights, positive, negative, _, _, law, states, sampled = paths
    for row in range(batch.rows.size):
        path = batch.rows[row]
        total = 0.0
        for s in range(law.shape[1]):
            own = own_dates(states, path if sampled else s, moves.counterparty, moves.firm)
            first, k = first_of(own[0], own[1])
            if first != NOBODY:
                sides = (positive[k], 0.0) if first == COUNTERPARTY else (0.0, negative[k])
                paid = weigh(values[path, k], sides[0], sides[1])
                total += law[path if len(law) > 1 else 0, s] * paid
        batch.pieces[0, 0, row] = weights[path] * total


@compiled
def respond(paths: Paths, moves: CreditCosts, batch: Batch) -> None:
    _, weights, _, _, reach, _, law, states, sampled = paths
    to_state, past_date, past_state, counterparty, firm = moves
    dates, per_path = reach.size, law.shape[1]
    amounts, scores = batch.scratch[0], batch.scratch[1]
    counterparty_gains, firm_gains = batch.scratch[2], batch.scratch[3]

    for row in range(batch.rows.size):
        path = batch.rows[row]
        load(paths, path, amounts)
        for p in range(len(batch.points)):
            multiplier, gain, level = batch.points[p, 0], batch.points[p, 1], batch.points[p, 2]
            for k in range(dates if counterparty else 0):
                counterparty_gains[k] = max(amounts[k] + reach[k] * gain, 0.0)
            for k in range(dates if firm else 0):
                to_zero = cost_to_zero(paths, batch, row, k, amounts[k])
                a, b, c = firm_piece(amounts[k], reach[k], to_zero, level)
                firm_gains[k] = a + b * gain - multiplier * c

            sum_a = sum_b = sum_c = 0.0
            for s in range(per_path):
                own_c, own_f = own_dates(states, path if sampled else s, counterparty, firm)
                first, at = first_of(own_c, own_f)
                target_c, target_f = own_c, own_f
                best = 0.0
                if first != NOBODY:
                    best = counterparty_gains[at] if first == COUNTERPARTY else firm_gains[at]

                if best < 0:  # nobody first: no default at all, or both on one date
                    for t in range(dates + 1 if counterparty else 1):
                        score = -multiplier * (to_state[own_c, t] + to_state[own_f, t])
                        if score > best:
                            best, first, target_c, target_f = score, NOBODY, t, t
                if counterparty:
                    for k in range(dates):
                        cost = to_state[own_c, k + 1] + past_date[own_f, k + 1]
                        scores[k] = counterparty_gains[k] - multiplier * cost
                    peak = peak_of(scores, dates)
                    if scores[peak] > best:
                        best, first, at = scores[peak], COUNTERPARTY, peak
                        target_c, target_f = at + 1, past_state[own_f, at + 1]
                if best < 0:  # the firm's default never gains more than 0
                    for k in range(dates):
                        cost = to_state[own_f, k + 1] + past_date[own_c, k + 1]
                        scores[k] = firm_gains[k] - multiplier * cost
                    peak = peak_of(scores, dates)
                    if scores[peak] > best:
                        first, at = FIRM, peak
                        target_c, target_f = past_state[own_c, at + 1], at + 1

                a = b = c = 0.0
                if first == COUNTERPARTY:
                    a, b = counterparty_piece(amounts[at], reach[at], gain)
                elif first == FIRM:
                    to_zero = cost_to_zero(paths, batch, row, at, amounts[at])
                    a, b, c = firm_piece(amounts[at], reach[at], to_zero, level)
                if batch.levels.size:
                    shifted = level if b > 0 or first == FIRM else 0.0
                    record(batch, row * per_path + s, target_c, target_f, shifted)
                mass = law[path if len(law) > 1 else 0, s]
                sum_a += mass * a
                sum_b += mass * b
                sum_c += mass * (c + to_state[own_c, target_c] + to_state[own_f, target_f])
            store(batch, p, row, weights[path], sum_a, sum_b, sum_c)
