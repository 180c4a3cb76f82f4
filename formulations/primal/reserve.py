"""The reserve's three steps as programs, from their definitions.

Each gives the largest expected payoff, in currency and before the measure's sign.
"""

from functools import partial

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

_ROUNDING = 1e-13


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
    """Over the joint laws of paths and outcomes: the worst of all, or an exponential cone program.

    A joint probability is a share of the most that it could be. As a ratio to independence it can
    be in the hundreds, and a solver then stops short with small residuals.
    """
    gains, weights, law = gains[np.ix_(weights > 0, law > 0)], weights[weights > 0], law[law > 0]
    apart, caps = float(weights @ gains @ law), np.minimum.outer(weights, law)
    # With both marginals kept, what depends on the path alone or the outcome alone is a constant.
    joint = gains - weights @ gains
    joint -= (joint @ law)[:, None]
    size = float((caps * np.abs(joint)).max())
    if entropy <= 0 or size <= _ROUNDING * (caps * np.abs(gains)).max():
        return apart

    shares = cp.Variable(gains.shape, name="shares")
    # The other marginals imply one, and solvers dislike a redundant row.
    others = np.delete(np.arange(len(law)), law.argmax())
    marginals = [
        cp.sum(cp.multiply(caps / weights[:, None], shares), axis=1) == 1,
        cp.sum(cp.multiply(caps / law, shares), axis=0)[others] == 1,
    ]
    spent = cp.sum(cp.multiply(caps, cp.rel_entr(shares, np.maximum.outer(weights, law))))

    def best(limit: cp.Constraint, unit: float) -> float:
        add_on = cp.sum(cp.multiply(caps * joint / unit, shares))
        program = cp.Problem(cp.Maximize(add_on), [*marginals, limit])
        solve(program, solver, size / unit)
        return apart + unit * float(program.value)

    worst = in_some_unit(partial(best, shares >= 0), size)
    shares.value = np.maximum(np.asarray(shares.value), 0)
    return worst if spent.value <= entropy else in_some_unit(partial(best, spent <= entropy), size)
