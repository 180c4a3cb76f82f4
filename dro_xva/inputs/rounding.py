"""How far the digits that a funding curve shows may have moved the spread that it accrues."""

from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats

_FACTOR_DECIMALS, _SPREAD_DECIMALS = 4, 5  # people type fewer, and mean them
_TYPED_VALUES = 3  # so few distinct numbers show no habit of rounding
_MOST_DIGITS = 9
_ON_GRID = 1e-12


class Quoted(NamedTuple):
    """A funding curve and its discount curve as they were given: interpolation hides the digits."""

    times: Floats
    funding: Floats
    discount: Floats

    def noise(self, ends: Floats, *, possible: bool = False) -> Floats:
        """The most that rounding adds to the spread accrued over any span up to each of `ends`.

        Numbers that may as well be typed are exact, unless `possible` asks for their rounding too.
        """
        times, funding, discount = (each[self.times > 0] for each in self)
        spreads = np.log(discount / funding) / times
        if _digits(funding, np.ones(len(times))) is None:
            errors = times * _error(spreads, _SPREAD_DECIMALS, possible)
            # A curve that was made from the rounded discount curve shares its rounding.
            if possible and _digits(spreads, np.ones(len(times))) is None:
                errors += _error(discount, _FACTOR_DECIMALS, possible) / discount
        elif (discount == 1).all():  # rounding keeps the order of one curve
            errors = np.zeros(len(times))
        else:
            ours, theirs = (
                _error(it, _FACTOR_DECIMALS, possible) / it for it in (funding, discount)
            )
            errors = ours + theirs
        times, errors = np.append(0, times), np.maximum.accumulate(np.append(0, errors))
        slope = errors[-2:].sum() / (times[-1] - times[-2])
        extrapolated = slope * np.maximum(ends - times[-1], 0)
        return np.asarray(2 * np.interp(ends, times, errors) + extrapolated)


def _error(numbers: Floats, least: int, possible: bool) -> Floats:
    """Half of each number's last place, whether decimals or significant digits were kept."""
    decimals = _digits(numbers, np.ones(len(numbers)))
    distinct = len(np.unique(numbers.round(_MOST_DIGITS)))
    sizes = 10 ** np.floor(np.log10(np.maximum(np.abs(numbers), 1e-6)) + 1 + _ON_GRID)
    significant = _digits(numbers, sizes)
    typed = distinct <= _TYPED_VALUES or (decimals is not None and decimals < least)
    place = np.zeros(len(numbers))
    if distinct == 1 or (typed and not possible):
        return place
    if decimals is not None:
        place += 10.0**-decimals
    if significant is not None:
        place = np.maximum(place, sizes * 10.0**-significant)
    return np.minimum(place, 10.0 ** (1 - least)) / 2


def _digits(numbers: Floats, sizes: Floats) -> int | None:
    """The fewest decimals that hold all of `numbers / sizes`."""
    for digits in range(_MOST_DIGITS + 1):
        if (np.abs((numbers / sizes).round(digits) * sizes - numbers) < _ON_GRID).all():
            return digits
    return None
