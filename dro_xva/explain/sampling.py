"""Monte Carlo error: how far a result would move on another sample of paths.

The robust value is a minimum of sample means, so to first order its error is that of the mean at
the optimal multipliers.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_xva.explain.plans import plan_of, require_result
from formulations.arrays import Floats
from formulations.model.problem import mass_by
from formulations.model.result import RobustResult


class MonteCarloError(NamedTuple):
    """Standard errors, in the scenarios' unit. They are NaN for a single path.

    Attributes:
        baseline: The standard error of the baseline.
        value: The standard error of the robust value.
    """

    baseline: float
    value: float


def monte_carlo_error(result: RobustResult) -> MonteCarloError:
    """The standard errors of a result whose paths are independent draws.

    That of the robust value is the standard error of the mean of Ψ, each path's term in the dual,
    at the optimal multiplier. The radius, the scale and an `Expectation`'s limits are held fixed,
    so the noise of calibrating them is left out. It is a first-order estimate, and too small where
    the radius is about to wipe out a benefit (`dva`, `fba`).

    Args:
        result: A `RobustResult`.

    Returns:
        A `MonteCarloError`.
    """
    require_result(result)
    weights = result.problem.scenarios.path_weights
    baseline = standard_error(weights * result.problem.path_baselines(), weights)
    if result.radius == 0:
        return MonteCarloError(baseline, baseline)
    return MonteCarloError(baseline, standard_error(_contributions(result), weights))


def standard_error(contributions: Floats, weights: Floats) -> float:
    """Of a weighted mean, from each path's weight × its term."""
    if (paths := int(np.count_nonzero(weights))) < 2:
        return math.nan
    deviations = contributions - weights * contributions.sum()
    return math.sqrt(deviations @ deviations * paths / (paths - 1))


def _contributions(result: RobustResult) -> Floats:
    """Each path's weighted Ψ, with the price of what is kept."""
    problem, scenarios = result.problem, result.problem.scenarios
    if result.method == "dual" and not problem.keep:
        from formulations.dual import path_psi

        return path_psi(problem, result.proving_multiplier)
    plan, prices = plan_of(result), result.constraint_multipliers
    gains = plan.payoffs() - result.multiplier * plan.move_costs()
    priced = [constraint for constraint in problem.keep if constraint.size(problem)]
    for rows in plan.blocks() if priced else ():
        moves = plan.take(np.arange(*rows.indices(len(plan))))
        for constraint in priced:
            gains[rows] -= constraint.changes(moves) @ prices[constraint.name]
    psi = mass_by(plan.source // scenarios.atoms_per_path, plan.weights * gains, scenarios.n_paths)
    # A named constraint follows the sample. An expectation's limits stay where they were put, so
    # the sample's own expectation takes up room, and its noise counts.
    for name, band in problem.bands.items():
        psi -= prices[name][0] * scenarios.path_weights * problem.path_expectations(band.by_role)
    return psi
