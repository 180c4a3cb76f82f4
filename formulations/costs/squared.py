"""The paper's squared distance."""

import math

from formulations.arrays import Floats
from formulations.costs.shift import ClosedFormShift


class Squared(ClosedFormShift):
    """Σ w_k²."""

    def charge(self, shifts: Floats) -> Floats:
        return shifts * shifts

    def charge_of(self, shift: float) -> float:
        return shift * shift

    def best_shift(self, multiplier: float) -> float:
        return 0.5 / multiplier

    def multiplier_at(self, charge: float, low: float, high: float) -> float:
        return min(max(0.5 / math.sqrt(charge), low), high) if charge > 0 else high

    def __repr__(self) -> str:
        return "Squared()"
