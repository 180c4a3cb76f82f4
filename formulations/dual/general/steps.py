"""How far an amount shifts along a slope, up or down, under a cost that is a sum over dates."""

import math

import numpy as np

from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs import ClosedFormShift, Frozen, Squared, built_in_kind

DEAREST = 1e200  # a charge that stands for any larger one, so that sums stay finite
_EXPONENTS = 330  # shifts are sought from 2⁻³³⁰ to 2³³⁰
_FEW_SLOPES = 2000  # for more, one search over them all beats a call of `best_shift` for each
_GOLDEN = (math.sqrt(5) - 1) / 2


class Steps:
    """A step is the shift t that maximises slope·t − multiplier·φ(t), before a date's reach."""

    def __init__(self, shift: ClosedFormShift) -> None:
        kind = built_in_kind(shift)
        self.shift, self.is_symmetric = shift, kind is not None
        self.is_square = kind in (Squared, Frozen)  # frozen dates are pinned, so any cost will do
        if not self.is_symmetric:
            self._require_convex_below()
        lengths = np.exp2(np.arange(-_EXPONENTS, _EXPONENTS + 1.0))
        self._longest = {
            side: lengths[self.charge(side * lengths) < DEAREST].max(initial=0.0)
            for side in (1, -1)
        }

    def charge(self, shifts: Floats) -> Floats:
        with np.errstate(all="ignore"):
            charges = shifts * shifts if self.is_square else self.shift.charge(shifts)
        return np.fmin(charges, DEAREST)

    def _require_convex_below(self) -> None:
        lengths = np.exp2(np.arange(-40.0, 41))
        with np.errstate(all="ignore"):
            charges = self.shift._charged(-lengths)
            bent = charges[:-1] <= charges[1:] / 2 * (1 + 1e-9) + 1e-12
        if not (sound := (charges[:-1] >= -1e-12) & bent).all():
            at = int(sound.argmin())
            raise InputError(
                f"this problem also shifts amounts down, so charge of {self.shift!r} must be "
                f"convex and not negative there too; it gives {charges[at]:g} at {-lengths[at]:g} "
                f"and {charges[at + 1]:g} at {-lengths[at + 1]:g}"
            )

    def far_slope(self, side: int) -> float:
        """What one more unit costs, far out on one side: infinite if the cost outgrows any line."""
        if self.is_symmetric or (side > 0 and math.isfinite(self.shift.slope)):
            return self.shift.slope
        lengths = np.exp2([200.0, 400.0])
        near, far = self.charge(side * lengths) / lengths
        return float(far) if near <= far <= near * (1 + 1e-9) else math.inf

    def best(self, slopes: Floats, multiplier: float) -> Floats:
        """An endless step comes back as a very long one."""
        if self.is_square:
            return np.clip(slopes / (2 * multiplier), -self._longest[-1], self._longest[1])
        steps = np.zeros(slopes.shape)
        for side in (1, -1):
            chosen = side * slopes > 0
            rates, places = np.unique(side * slopes[chosen], return_inverse=True)
            with np.errstate(over="ignore"):
                prices = np.minimum(multiplier / rates, 1e300)
            if (side > 0 or self.is_symmetric) and len(prices) <= _FEW_SLOPES:
                lengths = np.array([self.shift.response(price)[0] for price in prices])
            else:
                lengths = self._searched(prices, side)
            # A cost may end at a wall, which can lie up to twice as far as the longest length.
            within = self.charge(side * lengths) < DEAREST
            within &= lengths <= 2 * self._longest[side]
            steps[chosen] = side * np.where(within, lengths, self._longest[side])[places]
        return steps

    def _searched(self, prices: Floats, side: int) -> Floats:
        """The gain is concave: bisect for its power of two, then take golden sections."""

        @np.errstate(over="ignore")
        def gain(lengths: Floats) -> Floats:
            # The factor keeps rounding from favouring a far shift where the charge is linear.
            charges = self.charge(side * lengths)
            return np.where(charges < DEAREST, lengths * (1 - 1e-14) - prices * charges, -np.inf)

        if not len(prices):
            return prices
        low, high = np.full(len(prices), -_EXPONENTS * 1.0), np.full(len(prices), _EXPONENTS * 1.0)
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            rises = gain(np.exp2(middle + 1)) > gain(np.exp2(middle))
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        low, high = np.exp2(low), np.exp2(high + 1)
        for _ in range(72):
            left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
            rises = gain(right) > gain(left)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        return np.where(gain(low) > 0, low, 0.0)
