"""The dual under constraints on the ball, and its kernel for the built-in measures."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.dual.newton import Descent, Softened
from formulations.dual.threads import one_blas_thread
from formulations.errors import AccuracyWarning
from formulations.model.constraints import missed_gap
from formulations.model.result import RobustResult, baseline_result


def solve_constrained(
    dual: Softened, radii: Sequence[float], gap: float, aim: float
) -> list[RobustResult]:
    """The value is that of a feasible plan. The multipliers prove that no plan is much better.

    The search goes for the relative gap `aim`, and warns if it misses `gap`.
    """
    unchanged, sign = baseline_result(dual.problem), dual.problem.measure.sign
    baseline, results = sign * unchanged.baseline, []
    for radius in radii:
        result = replace(unchanged, radius=radius, multiplier=0.0) if radius else unchanged
        if radius and (baseline or dual.can_gain()):
            # A step that overflows is rejected.
            with np.errstate(over="ignore", invalid="ignore"), one_blas_thread():
                found = Descent(dual, radius, baseline, aim).run()
            lower = baseline
            if found.plan is not None and found.plan.payoff > baseline:
                lower, known = found.plan.payoff, dual.default_probability(found.plan)
                result = replace(
                    result,
                    _build_plan=partial(dual.plan, found.plan),
                    _default_probability=None if known is None else partial(float, known),
                )
            result = replace(
                result,
                value=sign * lower + 0.0,
                multiplier=float(found.bound.multipliers[0]),
                constraint_multipliers=dual.named(found.bound.multipliers),
                _bounds=(sign * lower, sign * max(found.bound.hard, lower)),
            )
        if not result.gap <= gap:
            cause = missed_gap(result.measure, radius, result.gap, gap)
            warnings.warn(cause, AccuracyWarning, stacklevel=6)
        results.append(result)
    return results
