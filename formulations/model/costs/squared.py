"""The paper's squared distance, with or without a weight for each date."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, finite_array, read_only
from formulations.errors import InputError
from formulations.model.costs.shift import ClosedFormShift
from formulations.overrides import overridden

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Squared(ClosedFormShift):
    """Σ weights_k·w_k², for the shifts w. Without `weights` it is the paper's cost.

    Args:
        weights: Positive numbers, shape (dates,). One over each period's length lets a radius carry
            over between date grids.
    """

    name = "squared"
    weights: Floats | None

    def __init__(self, weights: ArrayLike | None = None) -> None:
        if weights is not None:
            weights = read_only(finite_array(weights, "weights"))
            if weights.ndim != 1 or weights.min() <= 0:
                raise InputError("the weights of a squared cost are one positive number a date")
        object.__setattr__(self, "weights", weights)

    @property
    def n_dates(self) -> int | None:
        return None if self.weights is None else len(self.weights)

    def reach(self, dates: int) -> Floats:
        return np.ones(dates) if self.weights is None else 1 / self.weights

    def charge(self, shifts: Floats) -> Floats:
        return shifts * shifts

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        return cvxpy.sum_squares(shifts)

    def best_shift(self, multiplier: float) -> float:
        return 0.5 / multiplier

    def response(self, multiplier: float) -> tuple[float, float]:
        if overridden(self):  # a subclass may have another charge
            return super().response(multiplier)
        level = self.best_shift(multiplier)
        return level, level * level

    def multiplier_at(self, charge: float, low: float, high: float) -> float:
        if overridden(self):
            return super().multiplier_at(charge, low, high)
        return min(max(0.5 / math.sqrt(charge), low), high) if charge > 0 else high

    def __repr__(self) -> str:
        return "Squared()" if self.weights is None else f"Squared({len(self.weights)} weights)"
