"""The dual of the built-in measures but `xva`, on kernels that are tuned to them."""

import math
from collections.abc import Sequence
from functools import partial

from formulations.arrays import Floats
from formulations.dual.condense import can_condense, condensed
from formulations.dual.escape import escaping_plan
from formulations.dual.plan import default_probability, optimal_plan
from formulations.dual.responses import Responses
from formulations.dual.search import SMALLEST, SUBSAMPLE_ABOVE, minimise
from formulations.errors import InputError
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import unmoved

_MANY_ATOMS = 1 << 23  # their plan would take a gigabyte


def solve_tuned(problem: Problem, radii: Sequence[float]) -> list[RobustResult]:
    """The robust value at each radius, from one search that they share."""
    responses = Responses(problem)
    positive = sorted({radius for radius in radii if radius > 0})
    large = problem.scenarios.n_paths > SUBSAMPLE_ABOVE
    searched = (
        condensed(responses)
        if large and len(positive) > 2 and can_condense(responses)
        else responses
    )
    optima = minimise(searched, positive)
    baseline = searched.baseline()
    sign = problem.measure.sign
    results = []
    for radius in radii:
        if radius == 0:
            value, multiplier, plan = baseline, math.inf, partial(unmoved, problem)
            escapes, unplanned = False, None
        else:
            optimum = optima[radius]
            # The reference lies in the ball, so only rounding could put the maximum below it.
            value, multiplier = max(optimum.value, baseline), optimum.multiplier
            escapes = multiplier > 0 and math.isinf(responses.point(optimum.low).charge)
            size = max(abs(value), abs(baseline))
            plan = partial(escaping_plan, responses, radius, optimum, size)
            many = problem.scenarios.n_atoms > _MANY_ATOMS and not escapes
            unplanned = partial(default_probability, responses, radius, optimum) if many else None
            if not escapes:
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
                _may_escape=escapes,
                _default_probability=unplanned,
            )
        )
    return results


def tuned_psi(problem: Problem, multiplier: float) -> Floats:
    """Ψ_α of each path, averaged over its atoms, times the path's weight."""
    responses = Responses(problem)
    point = responses.point(max(multiplier, SMALLEST))
    a, b, c = responses.pieces(responses.all_rows(), [point])[0]
    psi: Floats = a + b * point.gain - multiplier * c
    return psi
