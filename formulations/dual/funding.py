"""Best moves for `fca`, `fba` and `fva`: the survival that maximises a partial sum."""

from typing import NamedTuple

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.kernel import Paths, compiled, first_at, load
from formulations.problem import Problem


class Moves(NamedTuple):
    to_state: Floats  # after the scale
    positions: Floats  # their distances are `to_state`; empty where each atom is scanned alone
    ceiling: Flags


def prepare(problem: Problem) -> Moves:
    cost = problem.cost
    positions = cost.default_move.survival_positions(problem.n_dates)
    if positions is None or problem.scenarios.law is None:
        positions = np.empty(0)
    return Moves(cost.scale * problem.move_matrix, cost.scale * positions, problem.side < 0)


@compiled
def baseline(paths: Paths, moves: Moves, rows: Integers, out: Floats) -> None:
    values, weights, positive, negative, _, _, law, states, sampled = paths
    amounts, sums = np.empty(values.shape[1]), np.zeros(values.shape[1] + 1)
    for row in range(rows.size):
        path = rows[row]
        load(values, path, positive, negative, amounts)
        total = 0.0
        if sampled:
            for k in range(states[path, 0]):
                total += amounts[k]
        else:
            for k in range(amounts.size):
                sums[k + 1] = sums[k] + amounts[k]
            for s in range(law.shape[1]):
                total += law[path if len(law) > 1 else 0, s] * sums[states[s, 0]]
        out[row] = weights[path] * total


@compiled
def _sweep(gains: Floats, positions: Floats, multiplier: float, best: Integers) -> None:
    """The best target for every survival at once: the best below it, against the best above."""
    last = gains.size - 1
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
    to_state, positions, ceiling = moves
    dates, per_path = values.shape[1], law.shape[1]
    amounts, to_zero = np.empty(dates), np.empty(dates)
    # The piece (a, b, c) of surviving each number of dates, before the move's own cost.
    sum_a, sum_b, sum_c = np.zeros(dates + 1), np.zeros(dates + 1), np.zeros(dates + 1)
    gains, scores = np.empty(dates + 1), np.empty(dates + 1)
    best = np.empty(dates + 1, dtype=np.int64)
    listed, record, swept = listed_to_zero.size > 0, levels.size > 0, positions.size > 0
    capped = False
    for k in range(dates):
        capped |= ceiling[k]
        sum_b[k + 1] = sum_b[k] + reach[k]

    for row in range(rows.size):
        path = rows[row]
        law_row = path if len(law) > 1 else 0
        load(values, path, positive, negative, amounts)
        if listed:
            for k in range(dates):
                to_zero[k] = listed_to_zero[row, k]
        elif capped:
            for k in range(dates):
                to_zero[k] = amounts[k] * amounts[k] * date_weights[k]
        else:
            a = 0.0
            for k in range(dates):
                a += amounts[k]
                sum_a[k + 1] = a

        for p in range(len(points)):
            multiplier, gain, level = points[p, 0], points[p, 1], points[p, 2]
            if capped:
                for k in range(dates):
                    stops = ceiling[k] & (-amounts[k] <= level * reach[k])
                    sum_a[k + 1] = 0.0 if stops else amounts[k]
                    sum_b[k + 1] = 0.0 if stops else reach[k]
                    sum_c[k + 1] = to_zero[k] if stops else 0.0
                a = b = c = 0.0
                for k in range(1, dates + 1):
                    a, b, c = a + sum_a[k], b + sum_b[k], c + sum_c[k]
                    sum_a[k], sum_b[k], sum_c[k] = a, b, c
            for k in range(dates + 1):
                gains[k] = sum_a[k] + sum_b[k] * gain - multiplier * sum_c[k]
            if swept:
                _sweep(gains, positions, multiplier, best)

            a = b = c = 0.0
            for s in range(per_path):
                own = target = states[path if sampled else s, 0]
                if swept:
                    target = best[own]
                else:
                    top = -np.inf
                    for k in range(dates + 1):
                        scores[k] = gains[k] - multiplier * to_state[own, k]
                        top = max(top, scores[k])
                    if top > gains[own]:
                        target = first_at(scores, top)
                mass = law[law_row, s]
                a += mass * sum_a[target]
                b += mass * sum_b[target]
                c += mass * (sum_c[target] + to_state[own, target])
                if record:
                    targets[row * per_path + s, 0] = target
                    levels[row * per_path + s] = level

            pieces[p, 0, row] = weights[path] * a
            pieces[p, 1, row] = weights[path] * b
            pieces[p, 2, row] = weights[path] * c
