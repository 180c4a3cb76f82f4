"""Interval arithmetic: every result is a pair of numbers between which the true one lies.

Floats are rounded outwards, underflow and overflow included. Fractions are exact, and their two
ends are one object. A NaN spreads to the verdict, and fails it.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from formulations.arrays import Integers

Numbers = Any  # an array or a scalar, of floats or of fractions

_STEP = 2.0**-52  # times a float, at least the distance to its neighbours
_POWER_STEP = 2.0**-46  # a library's pow, exp and log are off by a few floats; this allows for 64
_SMALLEST, _LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)
_RUN = 64  # a sum's error bound grows with its terms, so long sums are taken in runs

_fractions = np.frompyfunc(lambda x: Fraction(x) if math.isfinite(x) else x, 1, 1)


class Interval:
    """Arrays of lower and upper ends. A plain number or array stands for itself, exactly."""

    __array_ufunc__ = None  # so that array × interval comes here

    def __init__(self, low: Numbers, high: Numbers, exact: bool) -> None:
        self.low, self.high, self.exact = low, high, exact

    @classmethod
    def of(cls, given: Any, exact: bool = False) -> "Interval":
        if isinstance(given, Interval):
            return given
        point = np.asarray(given, dtype=np.float64)
        point = _fractions(point) if exact else point
        return cls(point, point, exact)

    def like(self, given: Any) -> "Interval":
        return Interval.of(given, self.exact)

    def apply(self, function: Callable[..., Numbers], *others: Any) -> "Interval":
        """A function that never rounds, and never falls as an argument rises, at both ends."""
        operands = [self, *map(self.like, others)]
        low = function(*(each.low for each in operands))
        if all(each.low is each.high for each in operands):
            return Interval(low, low, self.exact)
        return Interval(low, function(*(each.high for each in operands)), self.exact)

    def _outwards(self, step: float = _STEP, underflow: Numbers = 0.0) -> "Interval":
        if self.exact:
            return self
        low, high = np.minimum(self.low, _LARGEST), np.maximum(self.high, -_LARGEST)
        return Interval(
            low - (abs(low) * step + underflow), high + (abs(high) * step + underflow), False
        )

    def _corners(self, operation: Any, other: "Interval", step: float = _STEP) -> "Interval":
        """An operation that is monotone in each operand. Only a factor of 0 cannot underflow."""
        found = [operation(a, b) for a in self._ends for b in other._ends]
        hull = Interval(reduce(np.minimum, found), reduce(np.maximum, found), self.exact)
        if self.exact:
            return hull
        return hull._outwards(step, _SMALLEST * (self.nonzero & other.nonzero))

    @property
    def _ends(self) -> tuple[Numbers, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    @property
    def nonzero(self) -> Numbers:
        """Where the number may be other than 0."""
        return (self.low != 0) | (self.high != 0)

    @property
    def least(self) -> "Interval":
        return Interval(self.low, self.low, self.exact)

    @property
    def most(self) -> "Interval":
        return Interval(self.high, self.high, self.exact)

    @property
    def rough(self) -> Numbers:
        """Floats near the numbers, for what no proof rests on."""
        return np.asarray(self.low / 2 + self.high / 2, dtype=np.float64)[()]

    def __add__(self, other: Any) -> "Interval":
        return self.apply(operator.add, other)._outwards()  # a sum that underflows is exact

    def __neg__(self) -> "Interval":
        low = -self.high
        return Interval(low, low if self.low is self.high else -self.low, self.exact)

    def __sub__(self, other: Any) -> "Interval":
        return self + -self.like(other)

    def __rsub__(self, other: Any) -> "Interval":
        return self.like(other) - self

    def __mul__(self, other: Any) -> "Interval":
        return self._corners(operator.mul, self.like(other))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Interval":
        other = self.like(other)
        safe = (other.low > 0) | (other.high < 0)
        quotient = self._corners(operator.truediv, other.where(safe, 1))
        if np.all(safe):
            return quotient
        return quotient.where(safe, Interval(-math.inf, math.inf, self.exact))

    def __pow__(self, exponent: Any) -> "Interval":
        """Of a number that is not negative, to a positive exponent; in floats only."""
        return self.maximum(0)._corners(np.power, self.like(exponent), _POWER_STEP)

    def exp(self) -> "Interval":
        """In floats only, as are the next three."""
        return self._rising(np.exp)

    def expm1(self) -> "Interval":
        return self._rising(np.expm1)

    def log(self) -> "Interval":
        return self._rising(np.log)

    def log1p(self) -> "Interval":
        return self._rising(np.log1p)

    def _rising(self, function: Callable[[Numbers], Numbers]) -> "Interval":
        return self.apply(function)._outwards(_POWER_STEP, _SMALLEST)

    def __abs__(self) -> "Interval":
        return self.maximum(-self).maximum(0)

    def __getitem__(self, index: Any) -> "Interval":
        return self.apply(lambda end: end[index])

    def at(self, columns: Integers) -> "Interval":
        """Some entries of each row."""
        return self.apply(lambda end: np.take_along_axis(end, columns, axis=1))

    def maximum(self, other: Any) -> "Interval":
        return self.apply(np.maximum, other)

    def minimum(self, other: Any) -> "Interval":
        return self.apply(np.minimum, other)

    def clip(self, low: Any, high: Any) -> "Interval":
        return self.maximum(low).minimum(high)

    def where(self, kept: Numbers, otherwise: Any) -> "Interval":
        return self.apply(lambda a, b: np.asarray(np.where(kept, a, b))[()], otherwise)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(self.minimum(other).low, self.maximum(other).high, self.exact)

    def max(self) -> "Interval":
        """Along the last axis, as are the running maximum and sum."""
        return self.apply(lambda end: end.max(axis=-1))

    def max_before(self) -> "Interval":
        """The largest of the entries before each; −∞ for the first."""
        return self._delayed(-math.inf).apply(lambda end: np.maximum.accumulate(end, axis=-1))

    def max_after(self) -> "Interval":
        return self[..., ::-1].max_before()[..., ::-1]

    def sum_before(self) -> "Interval":
        return self._delayed(0)._summed(lambda end: end.cumsum(axis=-1), self.low.shape[-1])

    def sum_after(self) -> "Interval":
        return self[..., ::-1].sum_before()[..., ::-1]

    def _delayed(self, first: float) -> "Interval":
        return joined([self.like(np.full((*self.low.shape[:-1], 1), first)), self[..., :-1]])

    def sum(self, axis: int | None = None) -> "Interval":
        if axis is None:
            return self.apply(np.ravel).sum(0)
        if (terms := self.low.shape[axis]) <= _RUN:
            return self._summed(lambda end: end.sum(axis=axis), terms)
        starts = np.arange(0, terms, _RUN)
        return self._summed(lambda end: np.add.reduceat(end, starts, axis=axis), _RUN).sum(axis)

    def sum_by(self, labels: Integers, count: int) -> "Interval":
        """The sum of the entries with each label from 0 to `count` − 1."""

        def add(end: Numbers) -> Numbers:
            sums = np.full(count, Fraction(0) if self.exact else 0.0)
            np.add.at(sums, labels, end)
            return sums

        return self._summed(add, np.bincount(labels, minlength=count))

    def _summed(self, add: Callable[[Numbers], Numbers], terms: Numbers) -> "Interval":
        """In any order, a sum of n floats is off by less than n·2⁻⁵² of their absolute sum."""
        total = self.apply(add)
        if self.exact:
            return total
        low, high = (add(abs(end)) * (terms * _STEP) for end in (self.low, self.high))
        return Interval(total.low - low, total.high + high, False)._outwards()


def joined(parts: Sequence[Interval], axis: int = -1) -> Interval:
    return parts[0].apply(lambda *ends: np.concatenate(ends, axis=axis), *parts[1:])


def share_within(used: Interval, room: Interval) -> Interval:
    """A share of a plan that surely stays within `room`, if all of it takes up `used`."""
    return used.like(1) if used.high <= room.low else (room.least / used.most).least.clip(0, 1)


def largest(*options: Interval) -> Interval:
    return reduce(Interval.maximum, options)
