"""The reserve's three steps as programs, from their definitions.

Each gives the largest expected payoff, in currency and before the measure's sign.
"""

import cvxpy as cp
import numpy as np

from formulations.arrays import Floats
from formulations.methods import ConeProgram
from formulations.model.constraints import DEPENDENCE
from formulations.model.costs import Squared, TransportCost
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from formulations.model.reserve import DEAD, ReserveProblem
from formulations.model.scenarios import CreditScenarios
from formulations.primal import solve_primal
from formulations.primal.solve import in_some_unit, solve


def gains_of(problem: ReserveProblem, values: Floats) -> Floats:
    """What each row of `values` pays in each outcome."""
    states = problem.measure.ending_states(problem.n_dates)[problem.outcome_endings]
    return np.column_stack(
        [problem.measure.payoff(values, np.tile(state, (len(values), 1))) for state in states]
    )


def date_scales(problem: ReserveProblem) -> tuple[Floats, Floats]:
    """ρ and ω, derived anew. On a dead date they are 1 and 0."""
    scenarios = problem.scenarios
    sizes = np.sqrt(scenarios.path_weights @ np.square(scenarios.values, dtype=np.float64))
    live = sizes > DEAD * sizes.max()
    periods = np.diff(problem.times, prepend=0) * live
    return np.where(live, sizes, 1.0), periods / (periods.sum() or 1.0)


def worst_exposure(problem: ReserveProblem, solver: str) -> float:
    """The cone program with the dependence kept, on values in units of each date's ρ.

    A dead date pays nothing in it, so no shift there is of any use: that freezes it.
    """
    own, (sizes, shares) = problem.scenarios, date_scales(problem)
    baseline = float(own.path_weights @ gains_of(problem, own.values) @ problem.outcome_law)
    if not (live := shares > 0).any():
        return baseline
    parts = {
        name: PiecewiseLinear(part.knots / sizes[:, None], part.slopes * (sizes * live)[:, None])
        for name, part in problem.measure.parts.items()
    }
    scenarios = CreditScenarios.from_paths(
        own.values / sizes * live, own.states, law=own.law, weights=own.path_weights
    )
    cost = TransportCost(1.0, Squared(np.where(live, shares, 1.0)))
    scaled = Problem(scenarios, problem.measure.changed(**parts, sign=1), cost, (DEPENDENCE,))
    result = solve_primal(scaled, problem.exposure_error**2, ConeProgram(solver))
    return baseline + result.value - result.baseline


def worst_curves(means: Floats, law: Floats, error: float, solver: str) -> float:
    """The LP over the outcomes' probabilities, given what each pays on average."""
    unit = float(np.abs(means).max()) or 1.0
    chances = cp.Variable(len(law), name="probabilities")
    limits = [chances >= 0, cp.sum(chances) == 1]
    if len(law) > 1:
        limits += [chances[1:] >= (1 - error) * law[1:], chances[1:] <= (1 + error) * law[1:]]
    program = cp.Problem(cp.Maximize(means / unit @ chances), limits)
    solve(program, solver)
    return unit * float(program.value)


def worst_dependence(
    gains: Floats, weights: Floats, law: Floats, entropy: float, solver: str
) -> float:
    """The exponential cone program over the joint laws of paths and outcomes."""
    if entropy <= 0:  # only independence is left, and a solver needs an interior
        return float(weights @ gains @ law)
    gains, weights, law = gains[np.ix_(weights > 0, law > 0)], weights[weights > 0], law[law > 0]
    apart = np.outer(weights, law)

    def attempt(unit: float) -> float:
        ratios = cp.Variable(gains.shape, name="ratios")  # of the joint law to independence
        limits = [ratios @ law == 1, -cp.sum(cp.multiply(apart, cp.entr(ratios))) <= entropy]
        # The other marginals imply one, and solvers dislike a redundant row.
        if len(others := np.delete(np.arange(len(law)), law.argmax())):
            limits.append(weights @ ratios[:, others] == 1)
        program = cp.Problem(cp.Maximize(cp.sum(cp.multiply(apart * gains / unit, ratios))), limits)
        solve(program, solver, size / unit)
        return unit * float(program.value)

    size = float(np.abs(gains).max()) or 1.0
    return in_some_unit(attempt, size)
