"""The other costs that charge each date alike, and have a closed form."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from formulations.arrays import Floats, finite_number
from formulations.errors import InputError
from formulations.model.costs.shift import ClosedFormShift
from formulations.overrides import overridden

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True)
class L1(ClosedFormShift):
    """Σ |w_k|, for the shifts w. It grows only linearly, so a worst case may not exist."""

    name = "l1"
    slope = 1.0

    def charge(self, shifts: Floats) -> Floats:
        return np.abs(shifts)

    def best_shift(self, multiplier: float) -> float:
        return 0.0 if multiplier >= 1 else math.inf

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        return cvxpy.norm1(shifts)


@dataclass(frozen=True)
class Power(ClosedFormShift):
    """Σ |w_k|^exponent, for the shifts w.

    Args:
        exponent: A number above 1.
    """

    name = "power"
    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", finite_number(self.exponent, "exponent"))
        if self.exponent <= 1:
            raise InputError(
                f"the exponent must be above 1, not {self.exponent:g}: 1 is the L1 cost, and "
                "below 1 a power is not convex"
            )

    def charge(self, shifts: Floats) -> Floats:
        charges: Floats = np.abs(shifts) ** self.exponent
        return charges

    def best_shift(self, multiplier: float) -> float:
        return float(np.float64(multiplier * self.exponent) ** (1 / (1 - self.exponent)))

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        # cvxpy rounds the exponent to a fraction; this one is within the solvers' accuracy.
        return cvxpy.sum(cvxpy.power(cvxpy.abs(shifts), self.exponent, max_denom=1 << 15))


@dataclass(frozen=True)
class Huber(ClosedFormShift):
    """The sum of cvxpy's `huber`: w² up to the threshold M, and 2M·|w| − M² beyond it.

    Args:
        threshold: M, a positive amount in the scenarios' unit.
    """

    name = "huber"
    threshold: float = 1.0

    def __post_init__(self) -> None:
        threshold = finite_number(self.threshold, "threshold", positive=True)
        object.__setattr__(self, "threshold", threshold)
        if "slope" not in overridden(self):
            object.__setattr__(self, "slope", 2 * threshold)

    def charge(self, shifts: Floats) -> Floats:
        near = np.minimum(np.abs(shifts), self.threshold)
        charges: Floats = near * (2 * np.abs(shifts) - near)
        return charges

    def best_shift(self, multiplier: float) -> float:
        bounded = multiplier >= 1 / (2 * self.threshold)
        return min(0.5 / multiplier, self.threshold) if bounded else math.inf

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        return cvxpy.sum(cvxpy.huber(shifts, self.threshold))


@dataclass(frozen=True)
class Frozen(ClosedFormShift):
    """Amounts may not move: only defaults do."""

    name = "frozen"

    def charge(self, shifts: Floats) -> Floats:
        return np.where(shifts == 0, 0.0, np.inf)

    def best_shift(self, multiplier: float) -> float:
        return 0.0

    def multiplier_at(self, charge: float, low: float, high: float) -> float:
        return low if charge >= 0 else high
