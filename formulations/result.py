"""The answer for one radius, whichever method found it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from formulations.problem import Problem
from formulations.worst_case import WorstCase


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustResult:
    """A robust adjustment.

    `value` and `baseline` carry the sign that the measure is reported in, so DVA is positive.
    `multiplier` is α, the price of the radius: what one more unit of it adds to the maximum. It is
    infinite at radius 0. `method` names what ran.
    """

    problem: Problem
    radius: float
    value: float
    baseline: float
    multiplier: float
    method: str
    _build_plan: Callable[[], WorstCase]

    @property
    def measure(self) -> str:
        return self.problem.measure.name

    @property
    def add_on(self) -> float:
        """`value` − `baseline`. It is negative for DVA, a benefit that falls."""
        return self.value - self.baseline

    @property
    def default_probability(self) -> float:
        """The reference's probability of the default that the measure is about."""
        return min(float(self.problem.default_curve.sum()), 1.0)

    @cached_property
    def worst_case(self) -> WorstCase:
        """A distribution in the ball that attains `value`, built when it is first asked for."""
        return self._build_plan()

    def __repr__(self) -> str:
        return (
            f"RobustResult({self.measure}, radius={self.radius:.6g}, value={self.value:.10g}, "
            f"baseline={self.baseline:.10g}, multiplier={self.multiplier:.6g}, "
            f"method={self.method!r})"
        )
