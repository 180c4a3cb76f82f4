"""Continuous, piecewise linear functions of a date's amount: what payoffs are made of."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, read_only


@dataclass(frozen=True, eq=False, init=False)
class PiecewiseLinear:
    """A function with `slopes` between its `knots`, and the value `at_zero` at 0."""

    knots: Floats
    slopes: Floats
    at_zero: Floats

    def __init__(self, knots: ArrayLike, slopes: ArrayLike, at_zero: float = 0.0) -> None:
        for name, part in (("knots", [knots]), ("slopes", [slopes]), ("at_zero", [at_zero])):
            object.__setattr__(self, name, read_only(np.array(part, dtype=np.float64)))
