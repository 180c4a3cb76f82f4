"""The answer for one radius, whichever method found it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.arrays import Floats, finite_number
from formulations.display import amount_texts, html_block, html_table
from formulations.errors import InputError, NotAttainedError
from formulations.model.problem import Problem
from formulations.model.worst_case import WorstCase, unmoved
from formulations.pickling import Portable

if TYPE_CHECKING:
    from formulations.recipe import Recipe

NEAR = 1e-4


@dataclass(frozen=True)
class Known:
    """A number that is at hand, where a result would otherwise work one out."""

    number: float

    def __call__(self) -> float:
        return self.number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustResult(Portable):
    """A robust adjustment at one radius, from `robust_xva` or `robust_sweep`.

    Amounts are in the unit of the scenarios, with the sign that the measure is reported in, so DVA
    is positive. A result shows as a table in a notebook, and goes into `to_frame`. Its pickle holds
    the problem and the numbers, and the copy solves again if it needs a worst case that it lacks.

    Attributes:
        radius: δ, in the cost's own units.
        value: The adjustment in the worst case.
        baseline: The adjustment under the reference.
        multiplier: α, what one more unit of radius adds to the maximum. It is infinite at radius 0.
        method: What ran: `"dual"`, `"cone"` or `"lp"`.
        constraint_multipliers: For each constraint that is kept, by name, the price of each
            quantity that it limits.
    """

    problem: Problem
    radius: float
    value: float
    baseline: float
    multiplier: float
    method: str
    constraint_multipliers: Mapping[str, Floats] = field(default_factory=dict)
    _bounds: tuple[float, float] | None = None
    # A best plan or, where there is none, one within the given share of the value.
    _build_plan: Callable[[float], WorstCase]
    _may_escape: bool = False
    _proving_multiplier: float | None = None
    _default_probability: Callable[[], float] | None = None
    _recipe: "Recipe | None" = None

    @property
    def measure(self) -> str:
        """The measure's name; for a `Payoff`, its `name`."""
        return self.problem.measure.name

    @property
    def add_on(self) -> float:
        """`value` − `baseline`. It is negative for DVA, a benefit that falls."""
        return self.value - self.baseline

    @property
    def default_probability(self) -> float:
        """The reference's probability of the default that the measure is about."""
        return min(float(self.problem.default_curve.sum()), 1.0)

    @property
    def worst_case_default_probability(self) -> float:
        """The same in a worst case. For very many atoms it is found without holding a plan."""
        if self._default_probability:
            return self._default_probability()
        return self.near_worst_case().default_probability

    @property
    def lower_bound(self) -> float:
        """The true value is at least this. An exact method gives `value` for both bounds."""
        return min(self._bounds or [self.value])

    @property
    def upper_bound(self) -> float:
        """The true value is at most this."""
        return max(self._bounds or [self.value])

    @property
    def gap(self) -> float:
        """The bounds' distance, relative to the larger of the value and the baseline."""
        size = max(abs(self.value), abs(self.baseline)) or 1.0
        return (self.upper_bound - self.lower_bound) / size

    @property
    def proving_multiplier(self) -> float:
        """The multiplier, or a little more where an inexact one could make Ψ infinite."""
        if self._proving_multiplier is not None:
            return self._proving_multiplier
        return math.nextafter(self.multiplier, math.inf) if self._may_escape else self.multiplier

    @cached_property
    def _plan(self) -> WorstCase:
        return self._build_plan(NEAR)

    @property
    def attained(self) -> bool:
        """Whether some distribution reaches `value`. With linear growth there may be none."""
        return not self._may_escape or self._plan.exact

    @property
    def worst_case(self) -> WorstCase:
        """A distribution in the ball that attains `value`, built when it is first asked for.

        Raises:
            NotAttainedError: If there is none. See `near_worst_case`.
        """
        if not self._plan.exact:
            raise NotAttainedError(
                "the value is not attained: ever less mass goes ever further. "
                "near_worst_case(tolerance) gives a plan that comes close"
            )
        return self._plan

    def near_worst_case(self, tolerance: float = NEAR) -> WorstCase:
        """The worst case or, if there is none, a plan that comes close.

        Args:
            tolerance: How far the plan's value may fall short of `value`, as a share of it.

        Returns:
            A plan in the ball. Its `exact` says whether it attains `value`.
        """
        tolerance = finite_number(tolerance, "tolerance", positive=True)
        return self._plan if self.attained or tolerance == NEAR else self._build_plan(tolerance)

    def reduced(self) -> "RobustResult":
        """This result with at most one extra atom for the radius and for each kept quantity.

        Where the dependence is kept, they are extra paths.
        """
        if not self.problem.has_multipliers or self.method != "dual":
            return self  # the others are reduced already
        from formulations.primal.vertex import to_vertex

        return replace(
            self,
            _build_plan=lambda _: to_vertex(self.worst_case),
            _recipe=self._recipe and replace(self._recipe, reduced=True),
        )

    def __getstate__(self) -> dict[str, Any]:
        """A solver's tables are many times the cube, so the copy solves again if it needs them.

        A plan that has been built travels, unless the plain dual can build it again at once.
        """
        state, plan = super().__getstate__(), vars(self).get("_plan")
        if self._recipe is None:
            return state
        again = self._recipe.to_solve_again(self)
        state |= {"_build_plan": again.plan, "_default_probability": again.default_probability}
        slow = self.problem.has_multipliers or self.method != "dual"
        if plan is not None and slow:
            state["_plan"] = plan
        if plan is not None or isinstance(self._default_probability, Known):
            state["_default_probability"] = Known(self.worst_case_default_probability)
        return state

    def _repr_html_(self) -> str:
        """Only what is known already: showing a result builds no plan that its repr would not."""
        amounts = {"baseline": self.baseline, "worst case": self.value, "add-on": self.add_on}
        if self.lower_bound < self.upper_bound:
            amounts |= {"lower bound": self.lower_bound, "upper bound": self.upper_bound}
        rows = [
            *zip(amounts, amount_texts(*amounts.values()), strict=True),
            ("radius", f"{self.radius:.6g}"),
            ("multiplier", f"{self.multiplier:.6g}"),
            ("market default probability", f"{self.default_probability:.2%}"),
            ("method", self.method),
        ]
        caption = f"Robust {self.measure}, in the unit of its scenarios."
        if names := [it.name for it in self.problem.keep]:
            more = f" and {len(names) - 4} more" * (len(names) > 4)
            caption += f" Kept: {', '.join(names[:4])}{more}."
        caption += " No distribution attains this value." * (not self.attained)
        return html_block(html_table(caption, ("", self.measure), rows))

    def __repr__(self) -> str:
        return (
            f"RobustResult({self.measure}, radius={self.radius:.6g}, value={self.value:.10g}, "
            f"baseline={self.baseline:.10g}, multiplier={self.multiplier:.6g}, "
            f"method={self.method!r}{'' if self.attained else ', not attained'})"
        )


def baseline_result(problem: Problem, expected: float | None = None) -> RobustResult:
    """The dual's answer at radius 0. The `expected` payoff may be known already."""
    if expected is None:
        expected = float(problem.scenarios.path_weights @ problem.path_baselines())
    if not math.isfinite(baseline := problem.measure.sign * expected + 0.0):
        raise InputError("the amounts overflow; use a larger unit")
    return RobustResult(
        problem=problem,
        radius=0.0,
        value=baseline,
        baseline=baseline,
        multiplier=math.inf,
        method="dual",
        constraint_multipliers={it.name: np.zeros(it.size(problem)) for it in problem.keep},
        _build_plan=partial(unmoved, problem),
        _default_probability=partial(_unmoved_default_probability, problem),
    )


def _unmoved_default_probability(problem: Problem) -> float:
    return min(float(problem.default_curve.sum()), 1.0)
