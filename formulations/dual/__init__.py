"""The fast path: value = min over α ≥ 0 of α·δ + Σ w_i·Ψ_α(i)."""

import math
from collections.abc import Sequence
from functools import partial

from formulations.dual.plan import optimal_plan
from formulations.dual.responses import Responses
from formulations.dual.search import minimise
from formulations.errors import InputError
from formulations.problem import Problem
from formulations.result import RobustResult
from formulations.worst_case import unmoved


def solve_dual(problem: Problem, radii: Sequence[float]) -> list[RobustResult]:
    """The robust value at each radius, from one search that they share."""
    responses = Responses(problem)
    baseline = responses.baseline()
    optima = minimise(responses, sorted({radius for radius in radii if radius > 0}))
    sign = problem.measure.sign
    results = []
    for radius in radii:
        if radius == 0:
            value, multiplier, plan = baseline, math.inf, partial(unmoved, problem)
        else:
            optimum = optima[radius]
            # The reference lies in the ball, so only rounding could put the maximum below it.
            value, multiplier = max(optimum.value, baseline), optimum.multiplier
            plan = partial(optimal_plan, responses, radius, optimum)
        if not math.isfinite(value):
            raise InputError("the amounts or the radius overflow; use a larger unit")
        results.append(
            RobustResult(
                problem=problem,
                radius=radius,
                value=sign * value + 0.0,
                baseline=sign * baseline + 0.0,
                multiplier=multiplier,
                method="dual",
                _build_plan=plan,
            )
        )
    return results
