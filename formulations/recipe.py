"""How a result was found, so that its pickle can leave the solver behind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from formulations.errors import AccuracyWarning, SolverError
from formulations.methods import ConeProgram, TransportLP
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase
from formulations.pickling import Portable
from formulations.shared import ignoring

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Recipe:
    method: Literal["dual"] | ConeProgram | TransportLP
    gap: float
    reduced: bool = False

    def to_solve_again(self, result: RobustResult) -> "SolvedAgain":
        slack = _ROUNDING * max(abs(result.value), abs(result.baseline))
        low, high = result.lower_bound - slack, result.upper_bound + slack
        return SolvedAgain(result.problem, result.radius, self, low, high)


@dataclass(frozen=True, eq=False)
class SolvedAgain(Portable):
    """Solves when first asked. The first solve put the value from `low` to `high`."""

    problem: Problem
    radius: float
    recipe: Recipe
    low: float
    high: float

    @cached_property
    def result(self) -> RobustResult:
        from formulations.solve import solve

        with ignoring(AccuracyWarning):  # the first solve told of it
            (found,) = solve(self.problem, [self.radius], self.recipe.method, self.recipe.gap)
        slack = _ROUNDING * self.problem.size_of() * (not (found.value or found.baseline))
        if found.upper_bound + slack < self.low or found.lower_bound - slack > self.high:
            raise SolverError(
                f"this copy's problem now has the value {found.value:.9g}, outside the "
                f"{self.low:.9g} to {self.high:.9g} that it had; were its arrays or its cost "
                "changed after it was solved?"
            )
        return found.reduced() if self.recipe.reduced else found

    def plan(self, tolerance: float) -> WorstCase:
        return self.result.near_worst_case(tolerance)

    def default_probability(self) -> float:
        return self.result.worst_case_default_probability
