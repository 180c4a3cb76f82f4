"""The dual under constraints on the ball, and its kernel for the built-in measures."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.dual.newton import Descent, Softened
from formulations.errors import AccuracyWarning
from formulations.model.constraints import missed_gap
from formulations.model.result import RobustResult, baseline_result


def solve_constrained(
    dual: Softened, radii: Sequence[float], gaps: Sequence[float]
) -> list[RobustResult]:
    """The value is that of a feasible plan. The multipliers prove that no plan is much better.

    Each of the relative `gaps` is tried in turn, until the last is met. To miss that is a warning.
    """
    unchanged, results = baseline_result(dual.problem), []
    for radius in radii:
        result = replace(unchanged, radius=radius, multiplier=0.0) if radius else unchanged
        for gap in gaps if radius and (unchanged.baseline or dual.can_gain()) else ():
            result = _descended(dual, replace(unchanged, radius=radius), gap)
            if result.gap <= gaps[-1]:
                break
        if not result.gap <= gaps[-1]:
            cause = missed_gap(result.measure, radius, result.gap, gaps[-1])
            warnings.warn(cause, AccuracyWarning, stacklevel=6)
        results.append(result)
    return results


def _descended(dual: Softened, result: RobustResult, gap: float) -> RobustResult:
    sign = dual.problem.measure.sign
    lower = sign * result.baseline
    with np.errstate(over="ignore", invalid="ignore"):  # such a step is rejected
        found = Descent(dual, result.radius, lower, gap).run()
    if found.plan is not None and dual.plan_value(found.plan) > lower:
        lower, known = dual.plan_value(found.plan), dual.default_probability(found.plan)
        result = replace(
            result,
            _build_plan=partial(dual.plan, found.plan),
            _default_probability=None if known is None else partial(float, known),
        )
    return replace(
        result,
        value=sign * lower + 0.0,
        multiplier=float(found.bound.multipliers[0]),
        constraint_multipliers=dual.named(found.bound.multipliers),
        _bounds=(sign * lower, sign * max(found.bound.hard, lower)),
    )
