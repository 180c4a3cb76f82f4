"""Monte Carlo error: how far a result would move on another sample of paths.

The robust value is a minimum of sample means, so to first order its error is that of the mean at
the optimal multipliers.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_xva.explain.plans import plan_of, require_result
from formulations.arrays import Floats
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.problem import mass_by
from formulations.model.result import RobustResult


class MonteCarloError(NamedTuple):
    """Standard errors at a fixed radius and scale. They are NaN for a single path."""

    baseline: float
    value: float


def monte_carlo_error(result: RobustResult) -> MonteCarloError:
    """The standard errors of a result whose paths are independent draws."""
    require_result(result)
    weights = result.problem.scenarios.path_weights
    baseline = _standard_error(weights * result.problem.path_baselines(), weights)
    if result.radius == 0:
        return MonteCarloError(baseline, baseline)
    return MonteCarloError(baseline, _standard_error(_contributions(result), weights))


def _standard_error(contributions: Floats, weights: Floats) -> float:
    """Of a weighted mean, from each path's weight × its term."""
    if (paths := int(np.count_nonzero(weights))) < 2:
        return math.nan
    deviations = contributions - weights * contributions.sum()
    return math.sqrt(deviations @ deviations * paths / (paths - 1))


def _contributions(result: RobustResult) -> Floats:
    """Each path's weighted Ψ. What is kept comes from the sample too, and adds its own price."""
    problem, prices = result.problem, result.constraint_multipliers
    if result.method == "dual" and not problem.keep:
        from formulations.dual import path_psi

        return path_psi(problem, result.proving_multiplier)
    plan = plan_of(result)
    gains = plan.payoffs() - result.multiplier * plan.move_costs()
    if LAW in prices:
        for sign, states in ((1, problem.atom_states(plan.source)), (-1, plan.states)):
            gains += sign * prices[LAW][problem.measure.outcome(states, problem.n_dates)]
    for rows in plan.blocks() if MEAN in prices else ():
        shifts = plan.shifts(rows)
        gains[rows] -= shifts @ prices[MEAN]
        if VARIANCE in prices:
            gains[rows] -= (shifts * (2 * plan.amounts(rows) - shifts)) @ prices[VARIANCE]
    scenarios = problem.scenarios
    return mass_by(plan.source // scenarios.atoms_per_path, plan.weights * gains, scenarios.n_paths)
