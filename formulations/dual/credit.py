"""Best moves for `cva`, `dva` and `bcva`.

Of the (n + 1)² target states only the outcome matters: the counterparty is first on some date, the
firm is, or nobody is. Each outcome is reached through its cheapest state.
"""

from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.costs.default_moves import ChangedIndicators
from formulations.dual.kernel import Paths, compiled, first_at, inlined, load
from formulations.problem import Problem

NOBODY, COUNTERPARTY, FIRM = 0, 1, 2


class Moves(NamedTuple):
    """Default-move costs after the scale. Entry [s, t] is about leaving the state s."""

    to_state: Floats
    past_date: Floats  # the cheapest way to default after t, or never
    past_state: Integers  # the state that does so
    counterparty: bool
    firm: bool
    counted: bool  # the paper's count, with at most one default in each reference state


def prepare(problem: Problem) -> Moves:
    costs = problem.cost.scale * problem.move_matrix
    past_date = np.repeat(costs[:, :1], len(costs), axis=1)
    past_state = np.zeros(costs.shape, dtype=np.int64)
    measure = problem.measure
    bilateral = measure.uses_positive and measure.uses_negative
    if bilateral:
        _fill_past(costs, past_date, past_state)
    counted = (
        isinstance(problem.cost.default_move, ChangedIndicators)
        and problem.scenarios.law is not None
        and not (bilateral and problem.states.all(axis=1).any())
    )
    return Moves(
        costs, past_date, past_state, measure.uses_positive, measure.uses_negative, counted
    )


@compiled
def _fill_past(costs: Floats, past_date: Floats, past_state: Integers) -> None:
    for state in range(len(costs)):
        for date in range(len(costs) - 2, -1, -1):
            cheaper = costs[state, date + 1] < past_date[state, date + 1]
            past_date[state, date] = min(costs[state, date + 1], past_date[state, date + 1])
            past_state[state, date] = date + 1 if cheaper else past_state[state, date + 1]


@inlined
def _own_dates(states: Integers, row: int, counterparty: bool, firm: bool) -> tuple[int, int]:
    return (
        states[row, 0] if counterparty else 0,
        states[row, states.shape[1] - 1] if firm else 0,
    )


@inlined
def _first(counterparty_date: int, firm_date: int) -> tuple[int, int]:
    """Who defaults strictly first, and that date's index."""
    if counterparty_date == firm_date:
        return NOBODY, 0
    if firm_date == 0 or 0 < counterparty_date < firm_date:
        return COUNTERPARTY, counterparty_date - 1
    return FIRM, firm_date - 1


@inlined
def _firm_gain(
    amount: float, reach: float, to_zero: float, multiplier: float, gain: float, level: float
) -> float:
    capped = -multiplier * to_zero if amount < 0 else 0.0
    return capped if -amount <= level * reach else amount + reach * gain


@compiled
def baseline(paths: Paths, moves: Moves, rows: Integers, out: Floats) -> None:
    values, weights, positive, negative, _, _, law, states, sampled = paths
    for row in range(rows.size):
        path = rows[row]
        total = 0.0
        for s in range(law.shape[1]):
            own = _own_dates(states, path if sampled else s, moves.counterparty, moves.firm)
            first, k = _first(own[0], own[1])
            if first != NOBODY:
                value = np.float64(values[path, k])
                if first == COUNTERPARTY:
                    paid = max(value, 0.0) * positive[k]
                else:
                    paid = min(value, 0.0) * negative[k]
                total += law[path if len(law) > 1 else 0, s] * paid
        out[row] = weights[path] * total


@compiled
def respond(
    paths: Paths,
    moves: Moves,
    rows: Integers,
    listed_to_zero: Floats,
    points: Floats,
    pieces: Floats,
    targets: Integers,
    levels: Floats,
) -> None:
    values, weights, positive, negative, reach, date_weights, law, states, sampled = paths
    to_state, past_date, past_state, counterparty, firm, counted = moves
    dates, per_path = values.shape[1], law.shape[1]
    amounts, scores, to_zero = np.empty(dates), np.empty(dates), np.zeros(dates)
    peak_until = np.zeros(dates + 1, dtype=np.int64)
    listed, record = listed_to_zero.size > 0, levels.size > 0

    for row in range(rows.size):
        path = rows[row]
        law_row = path if len(law) > 1 else 0
        load(values, path, positive, negative, amounts)
        if listed:
            for k in range(dates):
                to_zero[k] = listed_to_zero[row, k]
        elif firm:
            for k in range(dates):
                to_zero[k] = amounts[k] * amounts[k] * date_weights[k]

        for p in range(len(points)):
            multiplier, gain, level = points[p, 0], points[p, 1], points[p, 2]
            peak, top = 0, -np.inf
            if counted and counterparty:
                for k in range(dates):
                    scores[k] = max(amounts[k] + reach[k] * gain, 0.0)
                    if scores[k] > top:
                        peak, top = k, scores[k]
                    peak_until[k + 1] = peak

            a = b = c = 0.0
            for s in range(per_path):
                own_c, own_f = _own_dates(states, path if sampled else s, counterparty, firm)
                first, at = _first(own_c, own_f)
                target_c, target_f = own_c, own_f
                best = 0.0
                if first == COUNTERPARTY:
                    best = max(amounts[at] + reach[at] * gain, 0.0)
                elif first == FIRM:
                    best = _firm_gain(amounts[at], reach[at], to_zero[at], multiplier, gain, level)

                if counted:
                    # Only the peak, and the peak before the firm's default, can be worth a move.
                    step = multiplier * to_state[0, 1]
                    if -step > best:
                        best, first, target_f = -step, NOBODY, 0
                    if counterparty:
                        if own_f > 1 and scores[peak_until[own_f - 1]] - step > best:
                            at = peak_until[own_f - 1]
                            best, first = scores[at] - step, COUNTERPARTY
                            target_c, target_f = at + 1, own_f
                        if top - (2 * step if own_c + own_f > 0 else step) > best:
                            first, at, target_c, target_f = COUNTERPARTY, peak, peak + 1, 0
                else:
                    if best < 0:  # nobody first: no default at all, or both on one date
                        for t in range(dates + 1 if counterparty else 1):
                            score = -multiplier * (to_state[own_c, t] + to_state[own_f, t])
                            if score > best:
                                best, first, target_c, target_f = score, NOBODY, t, t
                    if counterparty:
                        top = -np.inf
                        for k in range(dates):
                            cost = to_state[own_c, k + 1] + past_date[own_f, k + 1]
                            scores[k] = max(amounts[k] + reach[k] * gain, 0.0) - multiplier * cost
                            top = max(top, scores[k])
                        if top > best:
                            best, first, at = top, COUNTERPARTY, first_at(scores, top)
                            target_c, target_f = at + 1, past_state[own_f, at + 1]
                    if best < 0:  # the firm's default never gains more than 0
                        top = -np.inf
                        for k in range(dates):
                            cost = to_state[own_f, k + 1] + past_date[own_c, k + 1]
                            scores[k] = -multiplier * cost + _firm_gain(
                                amounts[k], reach[k], to_zero[k], multiplier, gain, level
                            )
                            top = max(top, scores[k])
                        if top > best:
                            first, at = FIRM, first_at(scores, top)
                            target_c, target_f = past_state[own_c, at + 1], at + 1

                mass = law[law_row, s]
                cost = to_state[own_c, target_c] + to_state[own_f, target_f]
                free = False
                if first == COUNTERPARTY:
                    free = amounts[at] + reach[at] * gain >= 0
                elif first == FIRM and amounts[at] < 0:
                    free = -amounts[at] > level * reach[at]
                    cost += 0.0 if free else to_zero[at]
                if free:
                    a += mass * amounts[at]
                    b += mass * reach[at]
                c += mass * cost
                if record:
                    atom = row * per_path + s
                    targets[atom, 0] = target_c
                    if firm:
                        targets[atom, targets.shape[1] - 1] = target_f
                    levels[atom] = level if free or first == FIRM else 0.0

            pieces[p, 0, row] = weights[path] * a
            pieces[p, 1, row] = weights[path] * b
            pieces[p, 2, row] = weights[path] * c
