"""Floats or fractions. The checker's sums are written once, and run on either."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Numbers = Any  # an array or a scalar, of floats or of fractions
Convert = Callable[[ArrayLike], Numbers]


def floats(given: ArrayLike) -> Numbers:
    return np.asarray(given, dtype=np.float64)[()]


def fractions(given: ArrayLike) -> Numbers:
    """Each float as the fraction that it is exactly."""
    return np.frompyfunc(Fraction, 1, 1)(floats(given))


def rounded(number: Numbers) -> float:
    """The nearest float, or an infinity."""
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf
