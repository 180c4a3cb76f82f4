"""Follow the softened dual's minimum down to a temperature at which the two bounds meet.

A logarithmic barrier keeps α and ν positive, so the budget and the variances hold with room to
spare. Steps are Newton's, damped where the function is nearly flat.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from formulations.arrays import Floats
from formulations.dual.constrained.curvature import curvature
from formulations.dual.constrained.softened import Iterate, SoftenedDual

FEASIBLE = 1e-8  # a tenth of what the checker counts as rounding
_COOLING = 0.2
_STEPS_A_STAGE, _STAGES = 150, 30


@dataclass(frozen=True)
class Solution:
    """The point with the least upper bound, and one whose softmax weights are a feasible plan."""

    bound: Iterate
    plan: Iterate | None


class Descent:
    def __init__(self, dual: SoftenedDual, radius: float, baseline: float, gap: float) -> None:
        self.dual, self.radius, self.baseline, self.gap = dual, radius, baseline, gap
        self.free = np.flatnonzero(dual.active)
        self.signed = dual.active.copy()
        self.signed[1 : dual.square.start] = False
        self.damping, self.sample = 1e-2, 8 * len(self.free)
        self.steps = 0
        self.deviations = np.sqrt(dual.variances)
        self.deviations[self.deviations <= 1e-12 * np.abs(dual.tables.centre)] = (
            dual.problem.size_of()
        )
        start, self.first_temperature = self._start()
        self.point = self.bound = dual.at(start, self.first_temperature, radius)
        self.barrier = self._barrier(self.first_temperature)

    def _start(self) -> tuple[Floats, float]:
        """Prices at which shifts alone would spend the radius, and a tenth of a move's gain."""
        dual, problem = self.dual, self.dual.problem
        dates, funding = problem.n_dates, problem.measure.is_funding
        amount = problem.typical_amount or problem.size_of()
        paid = 1.0 if funding else max(float(problem.default_curve.sum()), 0.05) / dates
        reach = float((~problem.pinned / dual.tables.date_weights).sum())
        price = max(
            0.5 * math.sqrt(paid * reach / self.radius),
            amount / (problem.cost.scale + self.radius) / 10,
        )
        start = np.zeros(len(dual.active))
        start[0] = price
        start[dual.square] = 0.1 * min(paid, 0.1) ** 0.5 / self.deviations
        start[dual.mean] = paid * funding
        start *= dual.active
        bends = start[dual.square] + price * dual.tables.date_weights
        shifted = float((~problem.pinned / (4 * bends)).mean())
        return start, 0.3 * (amount + shifted)

    def _size(self, point: Iterate) -> float:
        return max(
            abs(self.baseline),
            min(abs(point.payoff), abs(point.hard)),
            1e-7 * self.first_temperature,
        )

    def _barrier(self, temperature: float) -> float:
        """It falls as the softening's own gap does, until it is a small part of the target."""
        cooled = 0.02 * temperature * temperature / self.first_temperature
        floor = self.gap * self._size(self.point) / 10
        return max(cooled, floor) / int(self.signed.sum())

    def run(self) -> Solution:
        centres, plan = [], None
        for _ in range(_STAGES):
            if not self._centre(exactly=False):
                break
            centres.append((self.point, self.barrier))
            if self._excess() <= 1:
                if not self._centre(exactly=True):
                    break
                plan = self.point
                if self._excess() <= 1:
                    break
            self._cool(max(_COOLING, min(0.7 / math.sqrt(self._excess()), 0.5)))
        while plan is None and centres:  # a warmer minimum is easier, and still gives a bound
            self.point, self.barrier = centres.pop()
            self.damping = 1e-2
            plan = self.point if self._centre(exactly=True) else None
        return Solution(self.bound, plan)

    def _excess(self) -> float:
        """The gap that the point would leave once it is feasible, over half the target."""
        point = self.point
        gap = point.hard - point.payoff - point.multipliers @ point.slack
        gap += 1.5 * self.barrier * self.signed.sum()
        return float(gap / (self.gap / 2 * self._size(point)))

    def _is_feasible(self) -> bool:
        dual, point = self.dual, self.point
        slack, amount = point.slack, dual.problem.typical_amount or 1.0
        breach = np.where(self.signed, np.maximum(-slack, 0), np.abs(slack))
        return bool(
            breach[0] <= FEASIBLE * self.radius
            and breach[dual.law].sum() <= FEASIBLE
            and breach[dual.mean].max() <= FEASIBLE * amount
            and breach[dual.square].max() <= FEASIBLE * amount**2
            and np.abs(point.multipliers) @ breach <= self.gap / 100 * self._size(point)
        )

    def _at(self, multipliers: Floats, temperature: float) -> Iterate:
        self.steps += 1
        point = self.dual.at(multipliers, temperature, self.radius)
        if point.hard < self.bound.hard:
            self.bound = point
        return point

    def _value(self, point: Iterate) -> float:
        return point.soft - self.barrier * float(np.log(point.multipliers[self.signed]).sum())

    def _gradient(self, point: Iterate) -> Floats:
        gradient = point.slack.copy()
        gradient[self.signed] -= self.barrier / point.multipliers[self.signed]
        return gradient

    def _direction(self, gradient: Floats) -> Floats:
        dual, point, free = self.dual, self.point, self.free
        prices, temperature = point.prices, point.prices.temperature
        # A constraint's size over its multiplier's, which gives the damping its units.
        law, sizes = dual.problem.outcome_law / temperature, self.deviations
        metric = np.concatenate([[self.radius / prices.radius], law, sizes, sizes**3])
        diagonal = self.damping * metric + 1e-13 * np.diag(self.hessian)
        signed = point.multipliers[self.signed]
        diagonal[self.signed] += (
            np.maximum(self.barrier / signed, point.slack[self.signed]) / signed
        )
        matrix = self.hessian[np.ix_(free, free)] + np.diag(diagonal[free])
        units = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        direction = np.zeros(len(gradient))
        matrix *= units * units[:, None]
        for jitter in 10.0 ** np.arange(-14, 1, 2):  # rounding can leave it short of definite
            with contextlib.suppress(np.linalg.LinAlgError):
                factor = cho_factor(matrix + jitter * np.eye(len(free)), check_finite=False)
                direction[free] = -units * cho_solve(
                    factor, units * gradient[free], check_finite=False
                )
                break
        return direction

    def _longest(self, direction: Floats) -> float:
        """The share of a step that leaves the signed multipliers well above 0."""
        falls = -direction[self.signed] / self.point.multipliers[self.signed]
        return float(0.98 / max(falls.max(), 0.98))

    def _centre(self, exactly: bool) -> bool:
        """Minimise at this temperature: roughly, or until the plan is feasible."""
        temperature = self.point.prices.temperature
        for step in range(_STEPS_A_STAGE):
            point, gradient = self.point, self._gradient(self.point)
            unspent = point.multipliers[self.signed] @ point.slack[self.signed]
            if (
                exactly
                and unspent <= 1.5 * self.barrier * self.signed.sum()
                and self._is_feasible()
            ):
                return True
            if step >= 3 or exactly:  # a sample of the curvature is not enough
                self.sample = min(4 * self.sample, len(point.spreads))
            self.hessian, self.drift = curvature(self.dual, point, self.sample)
            direction = self._direction(gradient)
            slope = float(gradient @ direction)
            enough = max(0.02 * (point.soft - point.hard), self.barrier * self.signed.sum())
            if not exactly and -slope <= enough and self.damping <= 1e-2:
                return True
            if not (slope < 0 and self._search(direction, slope, temperature)):
                if self.damping > 1e6:
                    return False
                self.damping = max(self.damping * 100, 1e-6)
        return False

    def _search(self, direction: Floats, slope: float, temperature: float) -> bool:
        point = self.point
        value, length = self._value(point), self._longest(direction)
        # Near the minimum the fall is lost in rounding, and only the slope can be trusted.
        noise = 1e-13 * (
            abs(point.soft)
            + np.abs(point.multipliers[self.dual.law]).max()
            + self.first_temperature
        )
        for attempt in range(12):
            trial = self._at(point.multipliers + length * direction, temperature)
            change, ahead = self._value(trial) - value, float(self._gradient(trial) @ direction)
            if change <= 0.1 * length * slope or (change <= noise and ahead <= -0.5 * slope):
                self.point = trial
                self.damping = max(
                    self.damping * (4.0**attempt if attempt else 0.1), 1e-14 + 1e-7 * bool(attempt)
                )
                return True
            # Where the tangents at the two ends cross, which suits a bend as sharp as a kink.
            crossing = (change - ahead * length) / (slope - ahead) if ahead > slope else 0.0
            length = (
                min(max(crossing, 0.02 * length), 0.6 * length)
                if math.isfinite(crossing)
                else 0.02 * length
            )
        return False

    def _cool(self, factor: float) -> None:
        """Lower the temperature, and move along the tangent of the path of minima."""
        point, warm = self.point, self.point.prices.temperature
        temperature = factor * warm
        if (
            warm == self.first_temperature
        ):  # its steps were slow for their distance, not their sample
            self.sample = min(self.sample, 32 * len(self.free))
        self.barrier = self._barrier(temperature)
        direction = self._direction(self._gradient(point) + self.drift * (temperature - warm))
        trial = self._at(point.multipliers + self._longest(direction) * direction, temperature)
        # Cooling alone would take the softened value at least this far towards the hard one.
        staying = self._value(point) - (1 - factor) * (point.soft - point.hard)
        self.point = (
            trial if self._value(trial) <= staying else self._at(point.multipliers, temperature)
        )
        self.damping = min(max(self.damping, 1e-5), 1e-2)
