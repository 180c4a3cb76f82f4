"""The one-factor Hull-White model, simulated exactly under the bank-account measure.

The short rate is x + φ, with dx = −a·x·dt + σ·dW and x(0) = 0. φ fits today's curve, and is never
needed: every price follows from x, its integral and today's discount factors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr

from formulations.arrays import Floats

_NO_DECAY = 1e-100  # a slower rate changes no digit, and its square could underflow


class RatePaths(NamedTuple):
    """x and its integral from today, as times × paths."""

    factor: Floats
    integral: Floats


@dataclass(frozen=True)
class HullWhite:
    """The one-factor model dx = −a·x·dt + σ·dW, where x is the random part of the short rate.

    Attributes:
        mean_reversion: a, per year.
        volatility: σ. 0.01 is 100 bp over a year.
        rms_error: The root mean square error of the fit to the swaptions, in normal volatility.
            None with no swaptions.
        worst_error: The largest such error, or None.
    """

    mean_reversion: float
    volatility: float
    rms_error: float | None = None
    worst_error: float | None = None

    def sensitivity(self, years: ArrayLike) -> Floats:
        """B: by how much the logarithm of a bond with `years` to run falls when x rises by 1."""
        return decayed(self.mean_reversion, years)

    def integral_variance(self, years: ArrayLike) -> Floats:
        """The variance of the integral of x over `years`, given its start."""
        a, span = self.mean_reversion, np.asarray(years, dtype=np.float64)
        closed = (span - 2 * decayed(a, span) + decayed(2 * a, span)) / max(a, _NO_DECAY) ** 2
        # The closed form cancels to nothing where a·t is small, as it is in the paper's fit.
        series = span**3 * np.polyval([31 / 2520, -1 / 24, 7 / 60, -1 / 4, 1 / 3], a * span)
        return self.volatility**2 * np.where(a * span < 0.01, series, closed)

    def bond_convexity(self, time: float, maturities: Floats) -> Floats:
        """P(t, T) is today's forward price × this × exp(−B·x)."""
        variance = self.integral_variance
        factor: Floats = np.exp(
            (variance(maturities - time) - variance(maturities) + variance(time)) / 2
        )
        return factor

    def swaption(self, expiry: float, times: Floats, present_values: Floats) -> float:
        """Jamshidian's price of the right to payments at `times`, of which the first is a cost."""
        deviation = self.volatility * np.sqrt(decayed(2 * self.mean_reversion, expiry))
        spreads = deviation * self.sensitivity(times - expiry)

        def worth(shock: float) -> float:  # up to a positive factor, which avoids overflow
            logarithms = -spreads * (shock + spreads / 2)
            return float(present_values @ np.exp(logarithms - logarithms.max()))

        far = 10 + spreads.max()
        if worth(-far) * worth(far) > 0:
            return max(float(present_values.sum()), 0.0)
        return float(present_values @ ndtr(brentq(worth, -far, far) + spreads))

    def paths(self, times: Floats, count: int, rng: np.random.Generator) -> RatePaths:
        """Each step draws x and its integral from their joint law, so no step is too long."""
        factor, integral = np.zeros((2, len(times) + 1, count))
        for k, step in enumerate(np.diff(times, prepend=0)):
            sensitivity = float(self.sensitivity(step))
            spread = self.volatility * np.sqrt(decayed(2 * self.mean_reversion, step))
            shared = (self.volatility * sensitivity) ** 2 / 2 / spread if step else 0.0
            own = np.sqrt(max(float(self.integral_variance(step)) - shared**2, 0.0))
            first, second = rng.standard_normal((2, count))
            factor[k + 1] = factor[k] * np.exp(-self.mean_reversion * step) + spread * first
            integral[k + 1] = integral[k] + sensitivity * factor[k] + shared * first + own * second
        return RatePaths(factor[1:], integral[1:])


def decayed(rate: float, years: ArrayLike) -> Floats:
    """The integral of exp(−rate·t) over `years`."""
    span = np.asarray(years, dtype=np.float64)
    return -np.expm1(-rate * span) / rate if rate > _NO_DECAY else span
