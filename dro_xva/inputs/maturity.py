"""Where a netting set ends: a cube's grid often runs on after every trade has matured."""

from dataclasses import replace

import numpy as np

from dro_xva.inputs.cube import Cube
from formulations.arrays import row_weights
from formulations.model.reserve import DEAD, root_mean_squares


def live_dates(cube: Cube) -> int:
    """The number of dates up to the last that is not dead. It is 0 for a cube that is all 0."""
    sizes = root_mean_squares(cube.values, row_weights(cube.weights, len(cube.values)))
    return int(np.flatnonzero(sizes > DEAD * sizes.max()).max(initial=-1)) + 1


def first_dates(cube: Cube, count: int) -> Cube:
    values, dates = np.ascontiguousarray(cube.values[:, :count]), cube.dates and cube.dates[:count]
    return replace(cube, values=values, dates=dates, times=cube.times[:count])
