"""Best credit moves under the paper's count of changed indicators.

All dates but an atom's own cost the same to reach, so four moves are enough: stay; remove the
firm's default; default at the peak before the firm's default; or default at the peak of all.
"""

from typing import NamedTuple

from formulations.dual import credit
from formulations.dual.credit import (
    COUNTERPARTY,
    FIRM,
    counterparty_piece,
    firm_piece,
    first_of,
    own_dates,
    record,
)
from formulations.dual.kernel import Batch, Paths, compiled, cost_to_zero, load, peak_of, store
from formulations.problem import Problem

baseline = credit.baseline


class Moves(NamedTuple):
    scale: float
    counterparty: bool
    firm: bool


def prepare(problem: Problem) -> Moves:
    return Moves(problem.cost.scale, problem.measure.uses_positive, problem.measure.uses_negative)


@compiled
def respond(paths: Paths, moves: Moves, batch: Batch) -> None:
    _, weights, _, _, reach, _, law, states, sampled = paths
    scale, counterparty, firm = moves
    dates, per_path = reach.size, law.shape[1]
    amounts, scores, peak_before = batch.scratch[0], batch.scratch[1], batch.marks
    even = True  # with one reach for all dates, the peaks are the same at every point
    for k in range(dates):
        even &= reach[k] == reach[0]

    for row in range(batch.rows.size):
        path = batch.rows[row]
        masses = law[path if len(law) > 1 else 0]
        load(paths, path, amounts)
        peak = 0
        for p in range(len(batch.points)):
            multiplier, gain, level = batch.points[p, 0], batch.points[p, 1], batch.points[p, 2]
            step = multiplier * scale
            if counterparty and (p == 0 or not even):
                ranks = amounts if even else scores
                for k in range(0 if even else dates):
                    scores[k] = amounts[k] + reach[k] * gain
                peak = peak_of(ranks, dates)
                if firm and not sampled:
                    early = 0
                    for k in range(dates):
                        peak_before[k + 1] = early
                        early = k if ranks[k] > ranks[early] else early
                elif firm and states[path, 1] > 1:
                    peak_before[states[path, 1]] = peak_of(ranks, states[path, 1] - 1)
            top = max(amounts[peak] + reach[peak] * gain, 0.0) if counterparty else 0.0

            sum_a = sum_b = sum_c = 0.0
            for s in range(per_path):
                own_c, own_f = own_dates(states, path if sampled else s, counterparty, firm)
                first, at = first_of(own_c, own_f)
                target_c, target_f, count = own_c, own_f, 0
                a = b = c = 0.0
                if first == COUNTERPARTY:
                    a, b = counterparty_piece(amounts[at], reach[at], gain)
                elif first == FIRM:
                    to_zero = cost_to_zero(paths, batch, row, at, amounts[at])
                    a, b, c = firm_piece(amounts[at], reach[at], to_zero, level)
                best = a + b * gain - multiplier * c

                placing = 2 if own_c else 1
                if own_f and first != COUNTERPARTY:
                    left = amounts[own_c - 1] + reach[own_c - 1] * gain if own_c else 0.0
                    if max(left, 0.0) - step > best:
                        best, target_f, count = max(left, 0.0) - step, 0, 1
                if counterparty:
                    if own_f > 1:
                        early = peak_before[own_f]
                        score = max(amounts[early] + reach[early] * gain, 0.0) - placing * step
                        if score > best:
                            best, target_c, target_f, count = score, early + 1, own_f, placing
                    placing += 1 if own_f else 0
                    if top - placing * step > best:
                        target_c, target_f, count = peak + 1, 0, placing
                if count:
                    a, b, c = 0.0, 0.0, count * scale
                    if target_c:
                        a, b = counterparty_piece(amounts[target_c - 1], reach[target_c - 1], gain)

                if batch.levels.size:
                    shifted = level if b > 0 or (first == FIRM and not count) else 0.0
                    record(batch, row * per_path + s, target_c, target_f, shifted)
                sum_a += masses[s] * a
                sum_b += masses[s] * b
                sum_c += masses[s] * c
            store(batch, p, row, weights[path], sum_a, sum_b, sum_c)
