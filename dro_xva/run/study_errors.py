"""Monte Carlo errors of a study's figures that are no means, from their spread over batches."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from formulations.arrays import Integers

Key = TypeVar("Key")

_BATCHES, _LEAST_PATHS = 20, 20


def batch_errors(
    figures_of: Callable[[Integers], Mapping[Key, float]], paths: int
) -> dict[Key, float | None]:
    """The standard error of each figure on all the paths, or None where they are too few."""
    count = min(_BATCHES, paths // _LEAST_PATHS)
    if count < 5:
        return dict.fromkeys(figures_of(np.arange(paths)))
    batches = [figures_of(some) for some in np.array_split(np.arange(paths), count)]
    spreads = {key: float(np.std([it[key] for it in batches], ddof=1)) for key in batches[0]}
    return {
        key: it / math.sqrt(count) if math.isfinite(it) else None for key, it in spreads.items()
    }
