"""The funding spread accrued over each period, without the rounding of the curves.

The sign of a spread decides its date's bound, and a spread of 0 comes out of rounded factors with
either sign. Rounding does not add up over periods, as a real spread does: that tells them apart.
"""

import numpy as np

from dro_xva.inputs.curves import Curves, quoted
from formulations.arrays import Flags, Floats, Integers

# Any span's spread comes from four factors. Saved to six decimals, each is off by up to 5e-7.
# Longer numbers may have been made from such factors, so this much is always allowed for.
_ROUNDING = 4 * 5e-7
_LEAST_FACTOR = 0.01  # nobody keeps smaller ones to only six decimals
_LAST_BITS = 1e-14
_JUMP = 10  # neighbouring rates further apart than this factor are not one spread
_EXTRAPOLATED = 2e-5  # a year: a quarter's rounding at factors of 0.4, kept past the curves' end


def raw_spread(funding: Floats, discount: Floats) -> Floats:
    """The curves start today."""
    return funding[:-1] / funding[1:] - discount[:-1] / discount[1:]


def accrued_spread(curves: Curves, name: str) -> Floats | float:
    """A negative spread that rounding explains is 0, and is set against the rounding after it."""
    funding, discount, times = getattr(curves, name), curves.discount, curves.times
    if discount is None or (given := quoted(curves, name)) is None:
        return 0.0
    spread = raw_spread(funding, discount)
    if spread.min() >= 0:
        return spread
    shown = given.noise(times[1:])
    if (discount == 1).all() and not shown.any():  # rounding keeps the order of one curve
        return np.where((spread < 0) & (spread > -_LAST_BITS), 0.0, spread)
    least = np.minimum.accumulate(np.minimum(funding, discount))[1:].clip(_LEAST_FACTOR)
    noise = np.maximum(_ROUNDING / least, shown) * np.maximum(discount[:-1] / discount[1:], 1)
    rates = np.diff(np.log(discount / funding)) / np.diff(times)
    steady = np.logical_and.accumulate(np.isclose(rates, rates[-1], rtol=1e-3, atol=0)[::-1])[::-1]
    if -_EXTRAPOLATED < rates[-1] < 0 and not steady[0]:
        spread[steady] = 0.0
    owed = 0.0
    for date, real in enumerate(_beyond(noise, spread, rates)):
        owed = spread[date] + (0.0 if real else owed)
        spread[date], owed = (0.0, owed) if not real and -noise[date] <= owed < 0 else (owed, 0.0)
    return spread


def may_be_rounding(curves: Curves, name: str, runs: list[Integers]) -> bool:
    """Whether the digits shown leave a run of negative periods in doubt. The curves start today."""
    if (given := quoted(curves, name)) is None:
        return False
    spread = np.asarray(accrued_spread(curves, name))
    sure, possible = (given.noise(curves.times[1:], possible=it) for it in (False, True))
    # Twice: a spread that has only just outgrown the rounding may belong to other dates.
    noise = np.maximum(2 * sure, possible)
    return any(-spread[run].sum() <= noise[run[-1]] for run in runs)


def _beyond(noise: Floats, spread: Floats, rates: Floats) -> Flags:
    """The spreads that exceed the noise: alone, or as a run of like negative ones."""
    large = np.abs(spread) > noise
    small = (spread < 0) & ~large
    before, after = np.abs(rates[:-1]), np.abs(rates[1:])
    alike = np.maximum(before, after) <= _JUMP * np.minimum(before, after)
    runs = np.append(0, np.cumsum(~(small[:-1] & small[1:] & alike)))
    last = np.searchsorted(runs, runs, side="right") - 1
    # A short period amid a real spread is as real as its neighbour.
    same = np.isclose(rates[:-1], rates[1:], rtol=1e-3, atol=0)
    beside = np.append(same & large[1:], False) | np.append(False, same & large[:-1])
    real = (np.bincount(runs, spread)[runs] < -noise[last]) | (np.bincount(runs, beside)[runs] > 0)
    return np.asarray(large | real)
