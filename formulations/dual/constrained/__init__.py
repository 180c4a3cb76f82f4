"""The dual under constraints on the ball, and its kernel for the built-in measures."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from formulations import progress
from formulations.dual.newton import Descent, Softened
from formulations.errors import AccuracyWarning
from formulations.model.constraints import missed_gap
from formulations.model.result import Known, RobustResult, baseline_result


def solve_constrained(
    dual: Softened, radii: Sequence[float], gaps: Sequence[float]
) -> list[RobustResult]:
    """The value is that of a feasible plan. The multipliers prove that no plan is much better.

    Each of the relative `gaps` is tried in turn, until the last is met. To miss that is a warning.
    """
    unchanged, results, wanted = baseline_result(dual.problem), [], gaps[-1]
    far = dual.problem.far_radius
    for radius in progress.each(radii, "radius {:g}".format) if len(radii) > 1 else radii:
        result = replace(unchanged, radius=radius, multiplier=0.0) if radius else unchanged
        spent = [far, radius] if 0 < 10 * far < radius else [radius]
        moves = radius and (unchanged.baseline or dual.can_gain())
        for within, gap in product(spent, gaps) if moves else ():
            result = _descended(dual, result, within, gap)
            if result.gap <= wanted:
                break
        if not result.gap <= wanted:
            bounds = result.lower_bound, result.upper_bound
            cause = missed_gap(result.measure, radius, *bounds, wanted)
            warnings.warn(cause, AccuracyWarning, stacklevel=6)
        results.append(result)
    return results


def _descended(dual: Softened, result: RobustResult, within: float, gap: float) -> RobustResult:
    """With a new bound, and a plan that spends no more than `within` if that is a better one.

    What is kept can leave most of a huge radius unspent. Its price is then too small to descend
    on, but a smaller radius has the same plan, and its multipliers need only that price scaled.
    """
    sign = dual.problem.measure.sign
    lower = sign * result.value
    with np.errstate(over="ignore", invalid="ignore"):  # such a step is rejected
        found = Descent(dual, within, sign * result.baseline, gap).run()
        if within < result.radius:
            scaled = found.bound.multipliers.copy()
            scaled[0] *= within / result.radius
            found = replace(found, bound=dual.at(scaled, found.bound.temperature, result.radius))
    if found.plan is not None and dual.plan_value(found.plan) > lower:
        lower, known = dual.plan_value(found.plan), dual.default_probability(found.plan)
        result = replace(
            result,
            _build_plan=partial(dual.plan, found.plan),
            _default_probability=None if known is None else Known(float(known)),
        )
    return replace(
        result,
        value=sign * lower + 0.0,
        multiplier=float(found.bound.multipliers[0]),
        constraint_multipliers=dual.named(found.bound.multipliers),
        _bounds=(sign * lower, sign * max(found.bound.hard, lower)),
    )
