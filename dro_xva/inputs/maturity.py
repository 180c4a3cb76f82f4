"""Where a netting set ends: a cube's grid often runs on after every trade has matured."""

from dataclasses import replace
from typing import Any

import numpy as np

from dro_xva.inputs.cube import FLAG_OF, Cube
from formulations.arrays import Floats, row_weights
from formulations.model.reserve import DEAD, root_mean_squares


def live_dates(cube: Cube) -> int:
    """The number of dates up to the last that is not dead. It is 0 for a cube that is all 0.

    A date on which margin or capital is held is live, whatever is left of the values.
    """
    return max(live_dates_of(each, cube.weights) for each in amounts_of(cube).values())


def live_dates_of(values: Floats, weights: Floats | None) -> int:
    sizes = root_mean_squares(values, row_weights(weights, len(values)))
    return int(np.flatnonzero(sizes > DEAD * sizes.max()).max(initial=-1)) + 1


def first_dates(cube: Cube, count: int) -> Cube:
    cut: dict[str, Any] = {
        name: np.ascontiguousarray(each[:, :count]) for name, each in amounts_of(cube).items()
    }
    return replace(cube, dates=cube.dates and cube.dates[:count], times=cube.times[:count], **cut)


def amounts_of(cube: Cube) -> dict[str, Floats]:
    return {name: it for name in ("values", *FLAG_OF) if (it := getattr(cube, name)) is not None}
