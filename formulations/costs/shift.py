"""What a cost of shifting amounts has to say about itself."""

import math
from abc import ABC, abstractmethod

import numpy as np

from formulations.arrays import Floats


class Shift(ABC):
    """A convex cost of a vector of shifts, one for each date: never negative, and 0 at 0."""

    @abstractmethod
    def cost(self, shifts: Floats) -> Floats:
        """The cost of each row of `shifts`."""

    def check_dates(self, dates: int) -> None:  # noqa: B027 - most costs fit any grid
        """Raise an `InputError` if this cost cannot be used on `dates` dates."""


class ClosedFormShift(Shift):
    """A cost that is a sum over dates, Σ φ(w_k), and whose inner problem has a closed form.

    Two methods put it on the fast dual: `charge` and `best_shift`.
    """

    #: The slope of φ far out, if it is finite. Below a multiplier of 1/slope no shift is too far.
    slope: float = math.inf

    @abstractmethod
    def charge(self, shifts: Floats) -> Floats:
        """φ(w), entry by entry."""

    @abstractmethod
    def best_shift(self, multiplier: float) -> float:
        """The smallest w ≥ 0 that maximises w − multiplier·φ(w), or infinity if none does."""

    def reach(self, dates: int) -> Floats:
        """A factor r_k for each date. Date k costs r_k·φ(w/r_k), so it shifts r_k times as far."""
        return np.ones(dates)

    def cost(self, shifts: Floats) -> Floats:
        reach = self.reach(shifts.shape[-1])
        total: Floats = (reach * self.charge(shifts / reach)).sum(axis=-1)
        return total

    def charge_of(self, shift: float) -> float:
        return math.inf if math.isinf(shift) else float(self.charge(np.array([shift]))[0])

    def multiplier_at(self, charge: float, low: float, high: float) -> float:
        """The least multiplier from `low` to `high` whose best shift costs at most `charge`."""
        while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
            if self.charge_of(self.best_shift(middle)) > charge:
                low = middle
            else:
                high = middle
        return high
