"""Continuous, piecewise linear functions of a date's amount: what payoffs are made of."""

import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, Integers, finite_array, read_only, real_array
from formulations.errors import InputError
from formulations.overrides import refuse_overrides
from formulations.pickling import Portable


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PiecewiseLinear(Portable):
    """A continuous function of a date's amount u, with `slopes` between its `knots`.

    Amounts and values are in the unit of the scenarios. Functions add and subtract, and scale by
    a number or by one for each date. The attributes always have rows: one for all dates, or one
    for each.

    Args:
        knots: m amounts that never fall, or dates × m.
        slopes: The m + 1 slopes from left to right, or dates × (m + 1).
        at_zero: The value at u = 0: a number, or one for each date.

    Raises:
        InputError: If the knots fall, or the shapes disagree.

    Examples:
        >>> from dro_xva import PiecewiseLinear
        >>> loss = PiecewiseLinear(knots=[0, 2], slopes=[0, 0.6, 0])
        >>> loss([-1.0, 1.0, 5.0]).tolist()
        [0.0, 0.6, 1.2]
        >>> 0.6 * PiecewiseLinear.positive_part().capped_at(2)
        PiecewiseLinear([0.0, 2.0], [0.0, 0.6, 0.0], at_zero=0)
    """

    knots: Floats
    slopes: Floats
    at_zero: Floats

    __array_ufunc__ = None  # so that array × function comes here

    def __init__(self, knots: ArrayLike, slopes: ArrayLike, at_zero: ArrayLike = 0.0) -> None:
        refuse_overrides(self, (), "every solver reads the knots, slopes and value at 0")
        turns = np.empty((1, 0)) if _is_empty(knots) else _rows(knots, "knots")
        rates, levels = _rows(slopes, "slopes"), _by_date(at_zero, "at_zero")
        if rates.shape[1] != turns.shape[1] + 1:
            count = turns.shape[1]
            raise InputError(f"{count} knots need {count + 1} slopes, not {rates.shape[1]}")
        if (falls := np.diff(turns) < 0).any():
            row = turns[falls.any(axis=1).argmax()]
            raise InputError(f"knots must be in rising order, not {row.tolist()}")
        rows = _common_rows(len(turns), len(rates), len(levels))
        for name, part in (("knots", turns), ("slopes", rates), ("at_zero", levels)):
            whole = np.broadcast_to(part, (rows, *part.shape[1:])).copy()
            object.__setattr__(self, name, read_only(whole))

    @classmethod
    def identity(cls) -> "PiecewiseLinear":
        """The amount u itself."""
        return PiecewiseLinear([], [1])

    @classmethod
    def constant(cls, value: ArrayLike) -> "PiecewiseLinear":
        """The same value, whatever the amount.

        Args:
            value: A number, or one for each date.
        """
        return PiecewiseLinear([], [0], value)

    @classmethod
    def positive_part(cls) -> "PiecewiseLinear":
        """u⁺ = max(u, 0)."""
        return PiecewiseLinear([0], [0, 1])

    @classmethod
    def negative_part(cls) -> "PiecewiseLinear":
        """u⁻ = min(u, 0)."""
        return PiecewiseLinear([0], [1, 0])

    @classmethod
    def excess_over(cls, threshold: ArrayLike) -> "PiecewiseLinear":
        """max(u − threshold, 0).

        Args:
            threshold: A number, or one for each date.
        """
        knots = _by_date(threshold, "threshold")
        return PiecewiseLinear(knots[:, None], [0, 1], np.maximum(-knots, 0))

    def capped_at(self, cap: ArrayLike) -> "PiecewiseLinear":
        """The lesser of this function and `cap`.

        Args:
            cap: A number, or one for each date. ∞ is no cap.
        """
        caps = _limits(cap, "cap", np.inf)
        free = np.isinf(caps)
        rows = _common_rows(len(self.knots), len(caps))
        edges = edges_of([self], rows)
        anchors, rates = np.clip(0, edges[:-1], edges[1:]), self.slopes_after(edges[:-1])
        room = np.where(free, 0.0, caps - self(anchors))
        crossings = anchors + np.divide(room, rates, out=np.zeros_like(room), where=rates != 0)
        edges = np.sort(np.vstack([edges, crossings.clip(edges[:-1], edges[1:])]), axis=0)
        # Between two edges the function stays on one side of the cap, so one point tells which.
        # Beyond the outer edges the slope does.
        rates, inner = self.slopes_after(edges[:-1]), self(edges[1:-2] / 2 + edges[2:-1] / 2)
        below = np.vstack([rates[0] > 0, inner < caps, rates[-1] < 0]) | free
        return _simplest(edges[1:-1], rates * below, np.minimum(self.at_zero, caps))

    def floored_at(self, floor: ArrayLike) -> "PiecewiseLinear":
        """The greater of this function and `floor`.

        Args:
            floor: A number, or one for each date. −∞ is no floor.
        """
        return -(-self).capped_at(-_limits(floor, "floor", -np.inf))

    def __call__(self, amounts: ArrayLike) -> Floats:
        """The values at `amounts`, whose last axis is the dates."""
        given = np.asarray(amounts, dtype=np.float64)
        self.check_dates(given.shape[-1] if given.ndim else 1)
        own = 0 if len(self.knots) == 1 else slice(None)
        edges = np.pad(self.knots, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))[own].T
        values: Floats = np.zeros_like(given) + self.at_zero[own]
        for (start, end), slope in zip(itertools.pairwise(edges), self.slopes[own].T, strict=True):
            if slope.any():
                values += slope * (given.clip(start, end) - np.clip(0, start, end))
        return values

    def slopes_after(self, amounts: Floats) -> Floats:
        """The slope just to the right of `amounts`, whose last axis is the dates."""
        passed = (self.knots <= amounts[..., None]).sum(axis=-1)
        slopes: Floats = self.slopes[np.arange(amounts.shape[-1]) % len(self.slopes), passed]
        return slopes

    def on_dates(self, dates: Integers) -> "PiecewiseLinear":
        """The function for some of the dates, counted from 0."""
        rows = dates if len(self.knots) > 1 else slice(None)
        return PiecewiseLinear(self.knots[rows], self.slopes[rows], self.at_zero[rows])

    def check_dates(self, dates: int) -> None:
        """Raise `InputError` unless the function serves that number of dates."""
        if len(self.knots) not in (1, dates):
            raise InputError(f"a function is for {len(self.knots)} dates, but there are {dates}")

    def __add__(self, other: "PiecewiseLinear | ArrayLike") -> "PiecewiseLinear":
        if not isinstance(other, PiecewiseLinear):
            other = PiecewiseLinear.constant(_by_date(other, "what is added to a function"))
        edges = edges_of([self, other], _common_rows(len(self.knots), len(other.knots)))
        slopes = self.slopes_after(edges[:-1]) + other.slopes_after(edges[:-1])
        return _simplest(edges[1:-1], slopes, self.at_zero + other.at_zero)

    def __mul__(self, factor: ArrayLike) -> "PiecewiseLinear":
        if isinstance(factor, PiecewiseLinear):
            raise InputError(
                "the product of two functions is not piecewise linear; "
                "multiply by a number, or by one for each date"
            )
        with suppress(ValueError):  # ragged, which `_by_date` explains
            if np.asarray(factor).dtype == bool:  # a mask of the dates that pay
                factor = np.multiply(factor, 1.0)
        factors = _by_date(factor, "a function's factor")
        _common_rows(len(self.knots), len(factors))
        slopes = self.slopes * factors[:, None] + 0.0
        return PiecewiseLinear(self.knots, slopes, self.at_zero * factors + 0.0)

    def __truediv__(self, divisor: ArrayLike) -> "PiecewiseLinear":
        if not (divisors := _by_date(divisor, "a function's divisor")).all():
            raise InputError("a function cannot be divided by 0")
        return self * (1 / divisors)

    def __neg__(self) -> "PiecewiseLinear":
        return self * -1.0

    def __sub__(self, other: "PiecewiseLinear | ArrayLike") -> "PiecewiseLinear":
        return -(-self + other)

    def __rsub__(self, other: ArrayLike) -> "PiecewiseLinear":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        if len(self.knots) > 1:
            return f"PiecewiseLinear({self.knots.shape[1]} knots on {len(self.knots)} dates)"
        knots, slopes = self.knots[0].tolist(), self.slopes[0].tolist()
        return f"PiecewiseLinear({knots}, {slopes}, at_zero={self.at_zero[0]:g})"


def edges_of(functions: Iterable[PiecewiseLinear], dates: int) -> Floats:
    """−∞, the knots of all `functions` in order, and ∞, as edges × dates."""
    knots = [np.broadcast_to(f.knots, (dates, f.knots.shape[1])) for f in functions]
    ends = np.full((dates, 2), [-np.inf, np.inf])
    edges: Floats = np.unique(np.sort(np.unique(np.hstack([ends, *knots]), axis=1)).T, axis=0)
    return edges


def _simplest(knots: Floats, slopes: Floats, at_zero: Floats) -> PiecewiseLinear:
    """From knots × dates and pieces × dates, without the knots at which nothing turns."""
    rows = []
    for turns, rates in zip(knots.T, slopes.T, strict=True):
        last = np.append(np.diff(turns) > 0, True)[: len(turns)]  # of knots that coincide
        turns, rates = turns[last], rates[np.append(True, last)]
        bends = np.diff(rates) != 0
        rows.append((turns[bends], rates[np.append(True, bends)]))
    most = max(len(turns) for turns, _ in rows)
    padded = [np.append(t, np.full(most - len(t), t[-1] if len(t) else 0)) for t, _ in rows]
    rates_of = [np.pad(rates, (0, most + 1 - len(rates)), "edge") for _, rates in rows]
    return PiecewiseLinear(padded, rates_of, at_zero)


def _is_empty(given: ArrayLike) -> bool:
    try:
        return np.size(given) == 0
    except ValueError:  # ragged, which `_rows` explains
        return False


def _rows(given: ArrayLike, name: str) -> Floats:
    array = finite_array(given, name)
    if array.ndim > 2:
        raise InputError(f"{name} must be one row, or one for each date, not {array.shape}")
    return np.atleast_2d(array)


def _limits(given: ArrayLike, name: str, endless: float) -> Floats:
    """`_by_date`, where `endless` stands for no limit."""
    if isinstance(given, PiecewiseLinear):
        method = "capped_at" if endless > 0 else "floored_at"
        raise InputError(
            f"{name} must be a number, or one for each date, not a function. "
            f"For a function g, write g + (f - g).{method}(0)"
        )
    array = real_array(given, name)
    if (array == -endless).any():
        raise InputError(f"a {name} of {-endless} leaves no value; for no {name}, give {endless}")
    free = array == endless
    return np.where(free, endless, _by_date(np.where(free, 0, array), name))


def _by_date(given: ArrayLike, name: str) -> Floats:
    if isinstance(given, PiecewiseLinear):
        raise InputError(f"{name} must be a number, or one for each date, not a function")
    array = finite_array(given, name)
    if array.ndim > 1:
        raise InputError(f"{name} must be a number, or one for each date, not {array.shape}")
    return np.atleast_1d(array)


def _common_rows(*counts: int) -> int:
    if len(dates := set(counts) - {1}) > 1:
        listed = " and ".join(map(str, sorted(dates)))
        raise InputError(f"the parts of a function are for {listed} dates; they must agree")
    return max(counts)
