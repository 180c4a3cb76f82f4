"""The built-in shift costs once more, each with the best that a shift can do against it.

Each is asked for the supremum of  pull·w − bend·w² − price·cost(w)  over the shifts w from `least`
to `most`. The function is concave, so that is its value at its free maximum, clipped.
"""

from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np

from formulations.errors import InputError
from formulations.model.costs import (
    L1,
    SHIFTS,
    Frozen,
    Huber,
    Mahalanobis,
    Power,
    Shift,
    Squared,
    TransportCost,
)
from formulations.model.costs.shift import ClosedFormShift, Hinge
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


class Hinges(Squares):
    """Any other built-in cost, as the sum of hinges that it states. Nothing else of it is used.

    The signs and exponents make the sum convex, and the peak is found here, from its slope.
    """

    def __init__(self, shift: ClosedFormShift) -> None:
        self.hinges = [Hinge(*map(float, hinge)) for hinge in shift._hinges()]
        convex = all(
            side in (1, -1) and 0 <= weight < np.inf and 1 <= power < np.inf and 0 <= start < np.inf
            for side, weight, power, start in self.hinges
        )
        # If some shift were free, the value at radius 0 would not be the baseline.
        charged = {it.side for it in self.hinges if it.weight > 0 and it.start == 0}
        if not convex or charged != {1, -1}:
            raise InputError(
                f"the hinges of {shift!r} must have weights and starts from 0 and exponents from "
                "1, and must charge for every rise and every fall"
            )

    def charge(self, shifts: Interval) -> Interval:
        parts = (
            weight * _raised(((shifts if side > 0 else -shifts) - start).maximum(0), power)
            for side, weight, power, start in self.hinges
        )
        return sum(parts, shifts.like(0))

    def peaks(self, pull: Interval, bend: Interval, price: Interval) -> list[Interval]:
        return [self._length(1, pull, bend, price), -self._length(-1, -pull, bend, price)]

    def _length(self, side: int, pull: Interval, bend: Interval, price: Interval) -> Interval:
        """How far to one side the gain rises: up to where its slope ahead stops being positive."""

        def slope(tried: Numbers) -> Interval:
            length, rate = pull.like(tried), pull.like(0)
            for own, weight, power, start in self.hinges:
                if own == side and power == 1:
                    rate += weight * (tried >= start)
                elif own == side:
                    beyond = (length - start).maximum(0)
                    steep = beyond if power == 2 else beyond ** (pull.like(power) - 1)
                    rate += steep * power * weight
            return pull - 2 * bend * length - price * rate

        shape = np.shape((pull + bend).low)
        short = _first_float(lambda tried: ~(slope(tried).low > 0), shape)[0]
        long = _first_float(lambda tried: slope(tried).high <= 0, shape)[1]
        return Interval(short, long, False)


def _raised(base: Interval, power: float) -> Interval:
    return base if power == 1 else base * base if power == 2 else base**power


def _first_float(holds: Callable[[Numbers], Numbers], shape: Numbers) -> tuple[Numbers, Numbers]:
    """0 or a float at which a test fails, and next to it infinity or one at which it holds."""
    # Floats from 0 up are in the order of their bits.
    near, far = np.full(shape, -1, np.int64), np.full(shape, np.inf).view(np.int64)
    count = min(max(2048 // max(near.size, 1), 1), 255)  # on few entries, try many floats at once
    steps = np.arange(1, count + 1).reshape(-1, *[1] * near.ndim)
    while np.any(far - near > 1):
        tried = np.minimum(near + steps * np.maximum((far - near) // (count + 1), 1), far)
        held = holds(tried.view(np.float64)) | (tried == far)
        far = np.where(held, tried, far).min(axis=0)
        near = np.where(tried < far, tried, near).max(axis=0)  # all of those failed
    return np.asarray(np.maximum(near, 0)).view(np.float64), np.asarray(far).view(np.float64)


_RESTATED = (Squared, Frozen, L1, Huber, Power, Mahalanobis)


def has_exact(shift: Shift) -> bool:
    return type(shift) in (Squared, Frozen, L1, Huber)


def is_checkable(cost: TransportCost) -> bool:
    return cost.is_built_in and (type(cost.shift) in _RESTATED or _is_hinged(cost.shift))


def _is_hinged(shift: Shift) -> TypeGuard[ClosedFormShift]:
    built_in = type(shift) in SHIFTS.values()
    return built_in and isinstance(shift, ClosedFormShift) and bool(shift._hinges())


def require_hinges(shift: Shift) -> None:
    """A user's own cost passes here: no file can state it."""
    if type(shift) in SHIFTS.values() and type(shift) not in _RESTATED and not _is_hinged(shift):
        raise InputError(f"no certificate can be checked under {shift.name}: it states no hinges")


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
    if _is_hinged(shift):
        return Hinges(shift)
    require_hinges(shift)
    raise InputError(f"the checker knows only the built-in costs, not {shift!r}")
