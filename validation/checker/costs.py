"""The built-in shift costs once more, each with the best that a shift can do against it.

Each is asked for the supremum of  slope·u − bend·u² − α·cost(u − x)  over the u of one sign.
"""

import numpy as np

from formulations.costs import L1, Frozen, Huber, Mahalanobis, Power, Shift, Squared
from formulations.errors import InputError
from validation.checker.arithmetic import Convert, Numbers, floats


class DateCost:
    """A cost that is a sum over dates. This base charges nothing."""

    tail: Numbers = 0  # the slope far out; None where it grows without limit

    def charge(self, shifts: Numbers) -> Numbers:
        return 0 * shifts

    def total(self, shifts: Numbers) -> Numbers:
        return self.charge(shifts).sum(axis=-1)

    def pieces(self) -> list[tuple[Numbers, Numbers]]:
        """(q, l) for each range of w on which the charge is q·w² + l·w + a constant."""
        return [(0, 0)]

    def stationary(
        self, x: Numbers, slope: Numbers, bend: Numbers, price: Numbers
    ) -> list[Numbers]:
        points = []
        for square, linear in self.pieces():
            curvature = 2 * (bend + price * square)
            pull = slope - price * linear + 2 * price * square * x
            points.append(pull / np.where(curvature > 0, curvature, 1))
        return points

    def best(self, x: Numbers, sign: int, slope: Numbers, bend: Numbers, price: Numbers) -> Numbers:
        """The function is concave, so a maximum is at a kink, at the bound or stationary."""
        best = -price * self.charge(-x)
        for point in (x, *self.stationary(x, slope, bend, price)):
            u = sign * np.maximum(sign * point, 0)
            best = np.maximum(best, (slope - bend * u) * u - price * self.charge(u - x))
        return best

    def endless(self, sign: int, slope: Numbers, bend: Numbers, price: Numbers) -> Numbers:
        """The dates on which there is no maximum, because the function rises for ever."""
        if self.tail is None and price > 0:
            return np.zeros(len(slope), dtype=bool)
        return (bend == 0) & (sign * slope > price * (self.tail or 0))


class Squares(DateCost):
    tail = None

    def __init__(self, weights: Numbers) -> None:
        self.weights = weights

    def charge(self, shifts: Numbers) -> Numbers:
        return self.weights * shifts * shifts

    def pieces(self) -> list[tuple[Numbers, Numbers]]:
        return [(self.weights, 0)]


class Absolute(DateCost):
    tail = 1

    def charge(self, shifts: Numbers) -> Numbers:
        return abs(shifts)

    def pieces(self) -> list[tuple[Numbers, Numbers]]:
        return [(0, 1), (0, -1)]


class Hubers(DateCost):
    def __init__(self, threshold: Numbers) -> None:
        self.threshold, self.tail = threshold, 2 * threshold

    def charge(self, shifts: Numbers) -> Numbers:
        beyond = self.tail * abs(shifts) - self.threshold**2
        return np.where(abs(shifts) <= self.threshold, shifts * shifts, beyond)

    def pieces(self) -> list[tuple[Numbers, Numbers]]:
        return [(1, 0), (0, self.tail), (0, -self.tail)]


class Powers(DateCost):
    tail = None

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def charge(self, shifts: Numbers) -> Numbers:
        return abs(shifts) ** self.exponent

    def stationary(
        self, x: Numbers, slope: Numbers, bend: Numbers, price: Numbers
    ) -> list[Numbers]:
        if price == 0:
            return super().stationary(x, slope, bend, price)
        pull, power = slope - 2 * bend * x, self.exponent - 1
        # Either term alone would stop the shift no sooner than both do.
        near, far = 0 * pull, (abs(pull) / (price * self.exponent)) ** (1 / power)
        if bend.any():
            far = np.where(
                bend > 0, np.minimum(far, abs(pull) / np.where(bend > 0, 2 * bend, 1)), far
            )
            for _ in range(60):
                middle = (near + far) / 2
                short = 2 * bend * middle + price * self.exponent * middle**power < abs(pull)
                near, far = np.where(short, middle, near), np.where(short, far, middle)
        return [x + np.sign(pull) * far]


class Coupled(DateCost):
    """wᵀΣ⁻¹w. It is no sum over dates, so it is maximised over all of them at once."""

    def __init__(self, covariance: Numbers) -> None:
        self.precision = np.linalg.inv(covariance)

    def total(self, shifts: Numbers) -> Numbers:
        return ((shifts @ self.precision) * shifts).sum(axis=-1)

    def best_total(
        self, x: Numbers, side: Numbers, slope: Numbers, bend: Numbers, price: float, free: Numbers
    ) -> Numbers:
        """An upper bound for each row. Only the dates `free` shift, and side·u stays ≥ 0.

        Any prices y ≥ 0 on the signs give a bound. Coordinate descent only makes it tight.
        """
        spread = np.linalg.inv((price * self.precision + np.diag(bend))[np.ix_(free, free)]) / 4
        pull, room, side = (slope - 2 * bend * x)[:, free], (side * x)[:, free], side[:, free]
        prices = np.maximum(-side * pull, 0)
        pull = pull + side * prices
        for _ in range(20_000):
            before = prices.copy()
            for k in np.flatnonzero(side.any(axis=0)):
                gradient = room[:, k] + 2 * side[:, k] * (pull @ spread[k])
                step = np.maximum(-gradient / (2 * spread[k, k]), -prices[:, k])
                prices[:, k] += step
                pull[:, k] += side[:, k] * step
            if np.allclose(prices, before, rtol=0, atol=1e-9):
                break
        unmoved = ((slope - bend * x) * x).sum(axis=1)
        return unmoved + (np.maximum(prices, 0) * room + (pull @ spread) * pull).sum(axis=1)


def cost_of(shift: Shift, number: Convert) -> DateCost:
    """`Frozen` charges nothing here: the checker pins every date instead."""
    if type(shift) is Squared:
        return Squares(number(1.0 if shift.weights is None else shift.weights))
    if type(shift) is Huber:
        return Hubers(number(shift.threshold))
    if type(shift) in (L1, Frozen):
        return Absolute() if type(shift) is L1 else DateCost()
    if type(shift) in (Power, Mahalanobis) and number is not floats:
        raise InputError(f"exact arithmetic is not available for {shift!r}")
    if type(shift) is Power:
        return Powers(shift.exponent)
    if type(shift) is Mahalanobis:
        return Coupled(shift.covariance)
    raise InputError(f"the checker knows only the built-in costs, not {shift!r}")
