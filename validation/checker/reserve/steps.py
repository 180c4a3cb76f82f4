"""The bounds on the worst exposures and on the worst curves, each with the model that it mends."""

import math
from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.model.constraints import DEPENDENCE
from formulations.model.costs import TransportCost
from formulations.model.problem import Problem
from formulations.model.reserve import CurveStep, ExposureStep, ReserveProblem
from validation.checker import safe_multiplier
from validation.checker.arithmetic import Interval, joined, share_within
from validation.checker.costs import Squares
from validation.checker.statement import BLOCK_CELLS, Statement
from validation.checker.upper import Upper

number = Interval.of

_ALIKE = 1e-9  # of the largest difference: outcomes that are closer pay the same


class Bounds(NamedTuple):
    lower: Interval
    upper: Interval
    faults: list[str]


class Paths(NamedTuple):
    """Weights that sum to 1, each path's payoff in each outcome, and the means of those."""

    weights: Interval
    gains: Interval
    means: Interval


class Doubted(Statement):
    """The exposure's ball, with the checker's own ρ and ω."""

    def __init__(self, reserve: ReserveProblem) -> None:
        stated = Problem(reserve.scenarios, reserve.measure, TransportCost(1), (DEPENDENCE,))
        super().__init__(stated)
        self.reserve, live = reserve, reserve.live
        self.used = np.flatnonzero(reserve.scenarios.path_weights)
        squares = number(np.zeros(reserve.n_dates))
        for rows in self.blocks(len(self.used)):
            x = number(reserve.scenarios.values[self.used[rows]])
            squares += (self.path_weights[self.used[rows], None] * x * x).sum(0)
        periods = (number(reserve.times) - np.append(0, reserve.times[:-1])).where(live, 0)
        self.shift_weights = (periods / periods.sum() / squares).where(live, 1)
        self.cost = Squares(self.shift_weights)
        vars(self)["pinned"] = ~live
        self.radius = number(reserve.exposure_error) * reserve.exposure_error
        by_ending = self.ending_law(self.used[:1])[0]
        self.market_law = by_ending.sum_by(self.outcome_of, len(reserve.outcome_endings))

    def blocks(self, rows: int) -> list[slice]:
        return list(blocks(rows, self.problem.n_dates, BLOCK_CELLS))

    def own_paths(self) -> Paths:
        values = self.problem.scenarios.values
        amounts = [number(values[self.used[rows]]) for rows in self.blocks(len(self.used))]
        return self.paths(self.path_weights[self.used], amounts)

    def paths(self, weights: Interval, amounts: list[Interval]) -> Paths:
        """From the amounts of each of `blocks`."""
        parts = [self.payoffs(self.by_role, x)[:, self.reserve.outcome_endings] for x in amounts]
        pairs = zip(self.blocks(len(weights.low)), parts, strict=True)
        means = sum(((weights[rows, None] * gains).sum(0) for rows, gains in pairs), number(0))
        return Paths(weights, joined(parts, axis=0), means)


def exposure_bounds(
    statement: Doubted, step: ExposureStep, baseline: Interval
) -> tuple[Bounds, Paths]:
    """The paths' masses are scaled to their weights, and their shifts are shrunk into the ball."""
    problem, given = statement.reserve, step.paths
    faults = ["a weight is negative"] * bool((given.weights < 0).any())
    moves = np.flatnonzero((given.weights > 0) & np.isin(given.source, statement.used))
    staying = np.setdiff1d(statement.used, given.source[moves])
    source: Integers = np.append(given.source[moves], staying)
    masses = number(np.append(given.weights[moves], np.ones(len(staying))))
    masses = masses / masses.sum_by(source, problem.scenarios.n_paths)[source]
    masses *= statement.path_weights[source]
    values = np.vstack([given.values[moves], problem.scenarios.values[staying]])

    def moved(rows: slice) -> tuple[Interval, Interval]:
        x = number(problem.scenarios.values[source[rows]])
        return x, (values[rows] - x).where(problem.live, 0)

    cost, parts = number(0), statement.blocks(len(source))
    for rows in parts:
        shifts = moved(rows)[1]
        cost += (masses[rows, None] * statement.shift_weights * shifts * shifts).sum()
    share = share_within(cost, statement.radius)
    share = (share**0.5).least.clip(0, 1) if share.low < 1 else share
    worst = statement.paths(masses, [x + shifts * share for x, shifts in map(moved, parts)])

    upper = baseline
    if step.multiplier < 0:
        faults.append("a multiplier is negative")
        upper = number(math.inf)
    elif problem.exposure_error > 0 and problem.live.any():
        size = max(abs(step.value), abs(float(baseline.rough))) or 1e-100
        price = step.multiplier if step.multiplier < math.inf else 1e100 * size
        price = safe_multiplier(price, float(statement.radius.high), size)
        price *= 1 + problem.n_dates * 2.0**-48
        upper = Upper(statement, min(price, 1e308), {}).bound(statement.radius)
    return Bounds((worst.means * statement.market_law).sum(), upper, faults), worst


def curve_bounds(
    means: Interval, law: Interval, error: float, step: CurveStep
) -> tuple[Bounds, Interval]:
    """LP duality. The probabilities are held within their errors, and then to a sum of 1."""
    excess, threshold = means[1:] - means[0], max(step.threshold, 0.0)
    least, most = law[1:] * (1 - number(error)).maximum(0), law[1:] * (1 + number(error))
    net = excess - threshold
    upper = means[0] + threshold + (least * net).maximum(most * net).sum()

    rises = (number(step.probabilities[1:]).clip(least, most) - least).maximum(0)
    room = 1 - least.sum()
    share = (room / rises.sum()).clip(0, 1).where(rises.sum().high > room.low, 1)
    chosen = least + rises * share
    mended = joined([(1 - chosen.sum()).maximum(0)[None], chosen])
    strays = _strays(excess, law.rough[1:], error, step)
    faults = ["an outcome's probability is not the one that its payoff calls for"] * strays
    return Bounds((means * mended).sum(), upper, faults), mended


def _strays(excess: Interval, market: Floats, error: float, step: CurveStep) -> bool:
    """A choice that costs this step nothing may count in the next, so it must follow the rule."""
    alike = _ALIKE * abs(excess.rough[market > 0]).max(initial=0.0)
    chosen, threshold = step.probabilities[1:], step.threshold
    idle = (abs(excess).high <= alike / 2) & (step.probabilities[0] > 1e-12)
    ratios = np.select(
        [excess.low > threshold + 2 * alike, excess.high < threshold - 2 * alike, idle],
        [1 + error, max(1 - error, 0), 1],
        np.nan,
    )
    return bool((abs(chosen - market * ratios) > 1e-9 * market * (1 + error) + 1e-300).any())
