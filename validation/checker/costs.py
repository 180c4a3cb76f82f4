"""The built-in shift costs once more, each with the best that a shift can do against it.

Each is asked for the supremum of  pull·w − bend·w² − price·cost(w)  over the shifts w from `least`
to `most`. The function is concave, so that is its value at its free maximum, clipped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.model.costs import L1, Frozen, Huber, Mahalanobis, Power, Shift, Squared
from validation.checker.arithmetic import Interval, Numbers, largest
from validation.checker.coupled import Coupled


class Squares:
    def __init__(self, weights: Interval) -> None:
        self.weights = weights

    def charge(self, shifts: Interval) -> Interval:
        return self.weights * shifts * shifts

    def peaks(self, pull: Interval, bend: Interval, price: Interval) -> list[Interval]:
        """Shifts among which the free maximum lies. An infinite one says that there is none."""
        return [pull / (2 * (bend + price * self.weights))]

    def best(
        self, pull: Interval, bend: Interval, price: Interval, least: Interval, most: Interval
    ) -> Interval:
        found = []
        for peak in self.peaks(pull, bend, price):
            shift = peak.clip(least, most)
            finite = (shift.low > -np.inf) & (shift.high < np.inf)
            shift = shift.where(finite, 0)
            gain = (pull - bend * shift) * shift - price * self.charge(shift)
            found.append(gain.where(finite, np.inf))
        return largest(*found)


class Hubers(Squares):
    """w² up to a threshold and a straight line beyond. With no threshold it is |w|."""

    def __init__(self, threshold: Interval, slope: Interval) -> None:
        self.threshold, self.slope = threshold, slope

    def charge(self, shifts: Interval) -> Interval:
        near = abs(shifts).minimum(self.threshold)
        return near * near + self.slope * (abs(shifts) - near)

    def peaks(self, pull: Interval, bend: Interval, price: Interval) -> list[Interval]:
        peaks = [(pull / (2 * (bend + price))).clip(-self.threshold, self.threshold)]
        for sign in (1, -1):
            excess = (sign * pull - price * self.slope).maximum(0)
            straight = excess.like(np.where(excess.high > 0, sign * np.inf, 0))
            peaks.append((sign * excess / (2 * bend)).where(bend.high > 0, straight))
        return peaks


class Powers(Squares):
    def __init__(self, exponent: Interval) -> None:
        self.exponent = exponent

    def charge(self, shifts: Interval) -> Interval:
        return abs(shifts) ** self.exponent

    def peaks(self, pull: Interval, bend: Interval, price: Interval) -> list[Interval]:
        power, rate = self.exponent - 1, price * self.exponent
        length = (abs(pull) / rate) ** (power.like(1) / power)
        if bend.high.any():  # either term alone stops the shift no sooner than both do
            farthest = np.minimum(length.high, abs(abs(pull) / (2 * bend)).high)

            def excess(tried: Numbers) -> Interval:
                return abs(pull) - 2 * bend * pull.like(tried) - rate * pull.like(tried) ** power

            short = _bisect(lambda tried: excess(tried).low >= 0, farthest)[0]
            long = _bisect(lambda tried: ~(excess(tried).high <= 0), farthest)[1]
            length = Interval(short, long, False)
        return [length * Interval(np.sign(pull.low), np.sign(pull.high), False)]


def _bisect(holds: Callable[[Numbers], Numbers], far: Numbers) -> tuple[Numbers, Numbers]:
    """0 or a point at which a test holds, and near it `far` or a point at which it does not."""
    near = np.zeros_like(far)
    for _ in range(50):
        held = holds(middle := (near + far) / 2)
        near, far = np.where(held, middle, near), np.where(held, far, middle)
    return near, far


def has_exact(shift: Shift) -> bool:
    return not isinstance(shift, Power | Mahalanobis)


def cost_of(shift: Shift, number: Callable[[Any], Interval]) -> Squares | Coupled:
    if number(0).exact and not has_exact(shift):
        raise InputError(f"exact arithmetic is not available for {shift!r}")
    if type(shift) is Squared:
        return Squares(number(1 if shift.weights is None else shift.weights))
    if type(shift) is Frozen:  # it pins every date, so any cost will do
        return Squares(number(1))
    if type(shift) is L1:
        return Hubers(number(0), number(1))
    if type(shift) is Huber:
        return Hubers(number(shift.threshold), 2 * number(shift.threshold))
    if type(shift) is Power:
        return Powers(number(shift.exponent))
    if type(shift) is Mahalanobis:
        return Coupled(shift)
    raise InputError(f"the checker knows only the built-in costs, not {shift!r}")
