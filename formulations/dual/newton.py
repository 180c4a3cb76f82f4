"""Follow the softened dual's minimum down to a temperature at which the two bounds meet.

A logarithmic barrier keeps the multipliers of inequalities positive, so that these hold with room
to spare. Steps are Newton's, damped where the function is nearly flat.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from formulations.arrays import Flags, Floats, blocks
from formulations.model.problem import Problem
from formulations.model.worst_case import WorstCase

FEASIBLE = 1e-8  # a tenth of what the checker counts as rounding
_COOLING = 0.2
_STEPS_A_STAGE, _STAGES = 150, 30


@dataclass(frozen=True, eq=False)
class Iterate:
    """The dual at some multipliers. `hard`, without the softening, is an upper bound.

    `payoff` and `slack`, which is the gradient, are those of the plan that the soft choices make.
    """

    multipliers: Floats
    temperature: float
    soft: float
    hard: float
    payoff: float
    slack: Floats


def date_moments(problem: Problem) -> tuple[Floats, Floats]:
    """Each date's mean and standard deviation. A constant date is given a typical amount."""
    weights, variances = problem.scenarios.path_weights, np.zeros(problem.n_dates)
    centre = np.sum(problem.side_means(), axis=0)
    for rows in blocks(len(weights), problem.n_dates):
        variances += weights[rows] @ np.square(problem.path_amounts(rows) - centre)
    deviations = np.sqrt(variances)
    return centre, np.where(deviations <= 1e-12 * np.abs(centre), problem.size_of(), deviations)


class Softened(Protocol):
    """A softened dual. Its first multiplier is the radius's, and its points are its own."""

    problem: Problem
    active: Flags  # the others stay 0
    signed: Flags  # these belong to inequalities

    def start(self, radius: float) -> tuple[Floats, float]:
        """The first multipliers and temperature."""

    def at(self, multipliers: Floats, temperature: float, radius: float) -> Iterate: ...

    def metric(self, point: Any, radius: float) -> Floats:
        """Each constraint's size over its multiplier's, which gives the damping its units."""

    def is_feasible(self, breaches: Floats, radius: float) -> bool: ...

    def largest_term(self, point: Any) -> float:
        """The size of the charges that cancel in the dual's value."""

    def most_samples(self, point: Any) -> int: ...

    def curvature(self, point: Any, samples: int) -> tuple[Floats, Floats]:
        """Estimates of the Hessian, and of the gradient's derivative in the temperature."""

    def can_gain(self) -> bool:
        """False only if no move that is allowed has a positive payoff."""

    def named(self, multipliers: Floats) -> dict[str, Floats]:
        """The multipliers of each constraint, as a result gives them."""

    def plan_value(self, point: Any) -> float:
        """The lower bound that a feasible point gives."""

    def plan(self, point: Any, tolerance: float) -> WorstCase: ...

    def default_probability(self, point: Any) -> float | None:
        """That of `plan`, if it is known without it."""


@dataclass(frozen=True)
class Descended:
    """The point with the least upper bound, and one whose softmax weights are a feasible plan."""

    bound: Iterate
    plan: Iterate | None


class Descent:
    def __init__(self, dual: Softened, radius: float, baseline: float, gap: float) -> None:
        self.dual, self.radius, self.baseline, self.gap = dual, radius, baseline, gap
        self.free = np.flatnonzero(dual.active)
        self.signed = dual.signed
        self.damping, self.sample = 1e-2, 8 * len(self.free)
        self.steps = 0
        start, self.first_temperature = dual.start(radius)
        self.point = self.bound = dual.at(start, self.first_temperature, radius)
        self.barrier = self._barrier(self.first_temperature)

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

    def run(self) -> Descended:
        centres, plan, last = [], None, -math.inf
        for _ in range(_STAGES):
            if not self._centre(exactly=False):
                break
            centres.append((self.point, self.barrier))
            value = self._feasible_value()
            # The plan's error falls as the square of the temperature, so this rise bounds it.
            if self._excess(value) > 1 and abs(value - last) < 50 * self._allowed():
                self._extrapolate()
            last = value
            if plan is not None and self._excess(self.dual.plan_value(plan)) <= 1:
                break
            if self._excess(value) <= 1:
                if not self._centre(exactly=True):
                    break
                plan, value = self.point, self.dual.plan_value(self.point)
                if self._excess(value) > 1:
                    self._extrapolate()
                if self._excess(value) <= 1:
                    break
            self._cool(max(_COOLING, min(0.7 / math.sqrt(self._excess(value)), 0.5)))
        while plan is None and centres:  # a warmer minimum is easier, and still gives a bound
            self.point, self.barrier = centres.pop()
            self.damping = 1e-2
            plan = self.point if self._centre(exactly=True) else None
        return Descended(self.bound, plan)

    def _allowed(self) -> float:
        return self.gap / 2 * self._size(self.point)

    def _feasible_value(self) -> float:
        """What the point's plan would be worth once it is feasible, to first order."""
        point = self.point
        unspent = 1.5 * self.barrier * self.signed.sum()
        return float(point.payoff + point.multipliers @ point.slack - unspent)

    def _excess(self, value: float) -> float:
        """The gap that a plan of this value leaves, over what is allowed."""
        return (self.bound.hard - value) / self._allowed()

    def _extrapolate(self) -> None:
        """Try for a bound where the tangent of the path of minima meets a temperature of 0.

        Moves that tie on many paths keep the multipliers off by a multiple of the temperature.
        That costs the bound in proportion, and the plan nothing.
        """
        point, barrier = self.point, self.barrier
        self.barrier = self._barrier(0.0)
        direction = self._direction(self._gradient(point) - self.drift * point.temperature)
        self._at(point.multipliers + self._longest(direction) * direction, point.temperature)
        self.barrier = barrier

    def _is_feasible(self) -> bool:
        point = self.point
        breaches = np.where(self.signed, np.maximum(-point.slack, 0), np.abs(point.slack))
        worth = float(np.abs(point.multipliers) @ breaches)
        small = worth <= self.gap / 100 * self._size(point)
        return small and self.dual.is_feasible(breaches, self.radius)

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
        metric = dual.metric(point, self.radius)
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
        temperature = self.point.temperature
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
                stalled = 4 ** min(step // 40, 2)  # among many ties, noise can stop the descent
                self.sample = min(4 * self.sample, stalled * self.dual.most_samples(point))
            self.hessian, self.drift = self.dual.curvature(point, self.sample)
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
        noise = 1e-13 * (abs(point.soft) + self.dual.largest_term(point) + self.first_temperature)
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
        point, warm = self.point, self.point.temperature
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
