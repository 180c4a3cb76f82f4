"""A shift cost: Σ w² + rate·|w|."""

from dataclasses import dataclass

from formulations.arrays import finite_number
from formulations.model.costs.shift import ClosedFormShift, Hinge


@dataclass(frozen=True)
class Elastic(ClosedFormShift):
    name = "elastic"
    rate: float = 1.0

    def __post_init__(self):
        finite_number(self.rate, "rate", positive=True)

    def charge(self, shifts):
        return shifts**2 + self.rate * abs(shifts)

    def best_shift(self, multiplier):
        return max(1 / multiplier - self.rate, 0) / 2

    def expression(self, shifts):
        import cvxpy

        return cvxpy.sum_squares(shifts) + self.rate * cvxpy.norm1(shifts)

    def _hinges(self):
        return [it for side in (1, -1) for it in (Hinge(side, 1, 2), Hinge(side, self.rate, 1))]
