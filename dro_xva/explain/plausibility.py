"""When a worst case is too far from the market for a desk to quote it."""

import numpy as np
from numpy.typing import ArrayLike

FACTOR, MARGIN = 2.0, 0.02


def implausible_defaults(market: ArrayLike, worst: ArrayLike) -> bool:
    """Whether a probability of default, or of survival, is off by over `FACTOR` and `MARGIN`."""
    low, high = np.minimum(market, worst), np.maximum(market, worst)
    apart = (high > FACTOR * low) | (1 - low > FACTOR * (1 - high))
    return bool((apart & (high - low > MARGIN)).any())


def implausible_exposure(market: ArrayLike, worst: ArrayLike) -> bool:
    """Whether the peak of an expected exposure profile is off by over `FACTOR`."""
    low, high = sorted(float(np.abs(profile).max()) for profile in (market, worst))
    return high > FACTOR * low
