"""Whether a function has the same shape at every size, so that a unit may move outside it."""

import math
from collections.abc import Callable

import numpy as np

from formulations.arrays import Floats

# A kink, such as Huber's threshold, may lie at any size that the user's unit gives it.
_SIZES = 2.0 ** np.arange(-64, 65, 4)
_REPRESENTABLE = (1e-250, 1e250)


def degree_of(at_size: Callable[[float], Floats]) -> float | None:
    """p > 0, if `at_size(t)` is t^p·`at_size(1)`, entry by entry, for small t and large."""
    with np.errstate(all="ignore"):
        plain, double = at_size(1.0), at_size(2.0)
        telling = np.isfinite(plain) & (plain != 0)
        degree = float(np.log2(np.abs(double[telling]).sum() / np.abs(plain[telling]).sum()))
        if not 0 < degree < math.inf:
            return None
        degree = round(degree, 14)  # a square's is 2, to the last bit
        for size in _SIZES:
            expected = np.where(telling, size**degree * plain, plain)
            held = ~telling | (np.clip(np.abs(expected), *_REPRESENTABLE) == np.abs(expected))
            found = at_size(float(size))
            if not np.allclose(found[held], expected[held], rtol=1e-11, atol=0, equal_nan=True):
                return None
    return degree
