"""One pass of the ceiling: each path's own price, and what the bound then is.

A path that defaults on a date with the chance q gains
h(q) = (q·x + q²·give)⁺ + q·(η − λ − ν) − η·q·log(q/p), where ν = μ + η and give = 1/(4α·a).
Its maximum is at the peak without the payment, at the first peak with it, or at q = 1.
"""

import math
from typing import NamedTuple

from formulations.arrays import Floats
from formulations.dual.kernels.common import compiled

#: The sums of a path. Those of its chances, date by date, follow.
SOFT, HARD, SHIFTING, ENTROPY, MASS, BEND, CHANCES = range(7)


class Market(NamedTuple):
    """The raised default probabilities and the multipliers. `temperature` softens each maximum."""

    never: float
    defaults: Floats
    logs: Floats
    gives: Floats
    prices: Floats
    penalty: float
    temperature: float


@compiled
def _first_root(level: float) -> float:
    """The s ≤ 1 with log s − s = `level`, or 1 if there is none."""
    if level >= -1:
        return 1.0
    log = level if level < -2 else -math.sqrt(-2 - 2 * level)
    for _ in range(50):
        root = math.exp(log)
        step = (level - log + root) / (1 - root)
        log += step
        if abs(step) < 1e-9:
            break
    return math.exp(log)


@compiled
def _softer(first: float, second: float, temperature: float) -> tuple[float, float]:
    """The soft maximum, and the second's share of it."""
    behind = abs(first - second) / temperature
    odds = math.exp(-behind) if behind < 36 else 0.0
    top = max(first, second) + (temperature * math.log1p(odds) if odds else 0.0)
    return top, (1.0 if second > first else odds) / (1 + odds)


@compiled
def _sum_path(market: Market, losses: Floats, price: float, sums: Floats) -> None:
    penalty, warmth = market.penalty, market.temperature
    log_never = min(-price / penalty, 300.0)
    never = market.never * math.exp(log_never)
    soft = hard = price + penalty * (never - 1)
    shifting, entropy, mass, bend = 0.0, never * log_never, never, never / penalty
    for k in range(len(losses)):
        p, give, most, net = market.defaults[k], market.gives[k], -market.logs[k], -price
        net -= market.prices[k]
        log_unpaid, root = min(net / penalty, most), 0.0
        log_paid = (losses[k] + net) / penalty
        if give > 0:
            offset = math.log(2 * give * p / penalty)
            root = _first_root(log_paid + offset)
            log_paid = min(log_paid + root, -offset)
        log_paid = min(log_paid, most)
        unpaid, paid = p * math.exp(log_unpaid), p * math.exp(log_paid)
        idle = unpaid * (net + penalty * (1 - log_unpaid))
        peak = paid * (losses[k] + paid * give + net + penalty * (1 - log_paid))
        certain = losses[k] + give + net + penalty * (1 - most)
        hard += max(idle, peak, certain)

        near, pays = _softer(idle, peak, warmth * p)  # both go as p, and so must their softening
        gain, jumps = _softer(near, certain, warmth)
        chance = unpaid + pays * (paid - unpaid)
        soft += gain
        shifting += give * ((1 - jumps) * pays * paid * paid + jumps)
        entropy += (1 - jumps) * ((1 - pays) * unpaid * log_unpaid + pays * paid * log_paid)
        entropy += jumps * most
        sums[CHANCES + k] = chance + jumps * (1 - chance)
        mass += sums[CHANCES + k]
        smooth = ((1 - pays) * unpaid + pays * paid / max(1 - root, 1e-3)) / penalty
        bend += (1 - jumps) * (smooth + pays * (1 - pays) * (paid - unpaid) ** 2 / (warmth * p))
        bend += jumps * (1 - jumps) * (1 - chance) ** 2 / warmth
    sums[SOFT], sums[HARD], sums[SHIFTING] = soft, hard, shifting
    sums[ENTROPY], sums[MASS], sums[BEND] = entropy, mass, bend


@compiled
def add_paths(
    market: Market, losses: Floats, weights: Floats, prices: Floats, sums: Floats, totals: Floats
) -> None:
    """Move each of `prices`, which hold ν, to where the path's chances sum to 1."""
    for path in range(len(weights)):
        low, high, price = -math.inf, math.inf, prices[path]
        stride = market.penalty + market.temperature
        for _ in range(200):
            prices[path] = price
            _sum_path(market, losses[path], price, sums)
            mass = max(sums[MASS], 1e-300)
            low, high = (price, high) if mass > 1 else (low, price)
            if abs(mass - 1) < 1e-11 or high - low < 1e-15 * abs(price):
                break
            step = mass * math.log(mass) / max(sums[BEND], 1e-300)
            if abs(step) > stride:
                step, stride = math.copysign(stride, step), 4 * stride
            price += step
            width = high - low
            if width < math.inf and not (abs(step) < width / 2 and low < price < high):
                price = (low + high) / 2
        for place in range(len(totals)):
            totals[place] += weights[path] * sums[place]
