"""The worst exposures, the worst curves and the worst dependence: alone, and stacked."""

import math
from dataclasses import replace

import numpy as np

from formulations import progress
from formulations.arrays import Floats
from formulations.dual.general import solve_general
from formulations.model.constraints import DEPENDENCE
from formulations.model.costs import Squared, TransportCost
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from formulations.model.reserve import (
    CurveStep,
    DependenceStep,
    ExposureStep,
    ReserveProblem,
    Stack,
    WeightedPaths,
    own_paths,
)
from formulations.model.scenarios import CreditScenarios
from formulations.reserve.coupling import worst_coupling
from formulations.reserve.gains import order_by_value, outcome_gains

_ALIKE = 1e-9  # of the largest difference: outcomes that are closer pay the same


def solve_stack(problem: ReserveProblem) -> Stack:
    baseline = float(problem.scenarios.path_weights @ problem.baselines)
    with progress.step(total=3) as step:
        step.start("curves and dependence")
        curves, dependence = _on_paths(problem, own_paths(problem), baseline, stacked=False)
        step.start("exposures")
        exposure = worst_exposure(problem, baseline)
        step.start("all together")
        stacked = _on_paths(problem, exposure.paths, exposure.value, stacked=True)
    return Stack(problem, baseline, exposure, curves, dependence, *stacked)


def _on_paths(
    problem: ReserveProblem, paths: WeightedPaths, value: float, stacked: bool
) -> tuple[CurveStep, DependenceStep]:
    """The worst curves, and the worst dependence on those or on the market's."""
    law = problem.outcome_law
    outcomes = np.union1d([0], np.flatnonzero(law))
    gains, means = outcome_gains(problem, paths.values, outcomes), np.zeros(len(law))
    means[outcomes] = paths.weights @ gains
    curves = worst_curves(value, means, law, problem.curve_error)
    if stacked:
        law, value = curves.probabilities, curves.value
    if not (possible := law[outcomes] > 0).all():
        gains, outcomes = gains[:, possible], outcomes[possible]
    found = worst_coupling(gains, paths.weights, law[outcomes], problem.entropy)
    prices = np.zeros(len(law))
    prices[outcomes] = found.prices
    worst = value if math.isinf(found.penalty) else max(found.value, value)
    return curves, replace(found, value=worst, prices=prices)


def worst_exposure(problem: ReserveProblem, baseline: float) -> ExposureStep:
    """With the dependence kept, each date pays the default law's average of its functions."""
    scenarios, live = problem.scenarios, np.flatnonzero(problem.live)
    radius = problem.exposure_error**2
    if radius == 0 or not len(live):
        return ExposureStep(baseline, 0.0 if radius else math.inf, own_paths(problem))
    by_role = zip(problem.measure.by_role, problem.role_laws(), strict=True)
    terms = [function * chances[0] for role, chances in by_role for function in role]
    first, *others = terms or [PiecewiseLinear.constant(0)]  # adding is slow, even to 0
    average = sum(others, first).on_dates(live)
    # Among equally bad moves, the dual takes the paths in the order that it is given.
    order = order_by_value(scenarios.values, scenarios.path_weights, problem.times)
    alone = CreditScenarios.from_paths(
        scenarios.values[np.ix_(order, live)], {}, law=[1.0], weights=scenarios.path_weights[order]
    )
    cost = TransportCost(1.0, Squared(problem.shift_weights[live]))
    (result,) = solve_general(Problem(alone, Payoff(always=average), cost, (DEPENDENCE,)), [radius])
    plan = result.worst_case
    source = order[plan.source]
    values = np.asarray(scenarios.values[source], dtype=np.float64)
    for rows in plan.blocks():
        values[rows, live] = plan.amounts(rows)
    paths = WeightedPaths(source, plan.weights, values)
    return ExposureStep(baseline + result.add_on, result.proving_multiplier, paths)


def worst_curves(value: float, means: Floats, law: Floats, error: float) -> CurveStep:
    """From the `value` under `law`, and each outcome's mean payoff."""
    excess, market = (means[1:] - means[0]) * (law[1:] > 0), law[1:]
    alike = _ALIKE * np.abs(excess).max(initial=0.0)
    least, most = market * max(1 - error, 0), market * (1 + error)
    chosen, threshold = np.select([excess > alike, excess < -alike], [most, least], market), 0.0
    if chosen.sum() > 1:  # "no default" has too little to give, so the worst outcomes come first
        order = np.argsort(-excess)
        fits = least.sum() + (most - least)[order].cumsum() < 1
        threshold = max(float(excess[order[min(fits.sum(), len(order) - 1)]]), 0.0)
        chosen, tied = np.where(excess > threshold, most, least), abs(excess - threshold) <= alike
        chosen[tied] = least[tied]
        if (room := (most - least)[tied].sum()) > 0:
            chosen[tied] += (most - least)[tied] * np.clip((1 - chosen.sum()) / room, 0, 1)
    never = max(law[0] - (chosen - market).sum(), 0.0)
    probabilities = np.append(never if never > 1e-15 * (never != law[0]) else 0.0, chosen)
    return CurveStep(value + max(float(excess @ (chosen - market)), 0.0), probabilities, threshold)
