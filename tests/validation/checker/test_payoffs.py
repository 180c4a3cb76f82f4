"""The checker on payoffs, expectations and the dependence, with proofs worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dro_xva import (
    L1,
    CreditScenarios,
    Frozen,
    FundingScenarios,
    MoveMatrix,
    TransportCost,
    robust_xva,
)
from formulations.model.constraints import Expectation
from formulations.model.measures import MEASURES
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from formulations.model.worst_case import ListedShifts, RoleShifts, WorstCase
from validation.checker import Claim, check, claim_of
from validation.checker.lower import Lower
from validation.checker.statement import Statement

U, ONE = PiecewiseLinear.identity(), PiecewiseLinear.constant(1)
DEFAULTS = Payoff(ONE, party="counterparty")
both_arithmetics = pytest.mark.parametrize("exact", [False, True])


def plan_of(problem, source, weights, states, rule):
    rule = rule if isinstance(rule, RoleShifts) else ListedShifts(np.array(rule, float))
    states = np.reshape(states, (len(source), -1))
    return WorstCase(problem, np.array(source), np.array(weights, float), states, rule)


def integrated(values, law):
    return CreditScenarios.from_paths(values, {"counterparty_default": [0, 1]}, law=law)


def mended_value(plan, exact):
    """The lower bound alone, on a baseline of 0, from a plan whose breaches pass for rounding."""
    statement = Statement(plan.problem, exact)
    lower = Lower(statement, plan, 1e-7)
    bound = lower.bound(2.0, statement.number(0))
    assert not lower.breaches
    return float(bound.low)


def capped():
    """Half of the mass defaults on an amount of 1. The shift 1 takes it to the cap, for 1/2."""
    payoff = Payoff(U.capped_at(2), party="counterparty")
    problem = Problem(integrated([[1.0]], [0.5, 0.5]), payoff, TransportCost(9.0), ["default_law"])
    plan = plan_of(problem, [0, 1], [0.5, 0.5], [0, 1], [[0], [1]])
    return Claim(problem, 100.0, 1.0, 0.5, 0.0, plan, {"default_law": np.array([0.0, 2])})


def banded(low=None, high=0.3, reached=0.3):
    """CVA on a frozen amount of 2, whose default probability may leave 0.25: each point pays 2."""
    keep = [Expectation(DEFAULTS, low, high, "pd")]
    cost = TransportCost(1.0, Frozen())
    problem = Problem(integrated([[2.0]], [0.75, 0.25]), MEASURES["cva"], cost, keep)
    weights = [1 - reached, reached - 0.25, 0.25]
    plan = plan_of(problem, [0, 0, 1], weights, [0, 1, 1], np.zeros((3, 1)))
    return Claim(problem, 1.0, 2 * reached, 0.5, 0.0, plan, {"pd": np.array([2.0])})


def banded_below():
    """A default pays −2, so its probability falls to the lower limit."""
    keep, payoff = [Expectation(DEFAULTS, 0.2, 0.26, "pd")], Payoff(-1 * U, party="counterparty")
    problem = Problem(integrated([[2.0]], [0.75, 0.25]), payoff, TransportCost(1.0, Frozen()), keep)
    plan = plan_of(problem, [0, 1, 1], [0.75, 0.05, 0.2], [0, 0, 1], np.zeros((3, 1)))
    return Claim(problem, 1.0, -0.4, -0.5, 0.0, plan, {"pd": np.array([-2.0])})


def dependent(keep=()):
    """Paths default with probability q = 0.1 and 0.7. At α = 1/2 each shifts by its own q."""
    scenarios = integrated([[1.0], [2.0]], [[0.9, 0.1], [0.3, 0.7]])
    problem = Problem(scenarios, MEASURES["cva"], TransportCost(1e-3), ["dependence", *keep])
    rule = RoleShifts(np.array([0, 0, 1, 1]), np.array([[[0.1]], [[0.7]]]))
    plan = plan_of(problem, range(4), scenarios.weights, [0, 1, 0, 1], rule)
    return Claim(problem, 0.25, 1.0, 0.75, 0.5, plan, {"dependence": np.zeros(0)})


def dependent_with_mean():
    """The mean of q is charged, so the shifts are ∓0.3, and add 0.09."""
    claim = dependent(["default_law", "exposure_mean"])
    plan = replace(claim.plan, rule=replace(claim.plan.rule, table=np.array([[[-0.3]], [[0.3]]])))
    prices = {"default_law": np.array([5.0, -7]), "exposure_mean": np.array([0.4])}
    return replace(claim, radius=0.09, value=0.84, plan=plan, constraint_multipliers=prices)


@both_arithmetics
@pytest.mark.parametrize("made", [capped, banded, banded_below, dependent, dependent_with_mean])
def test_a_proof_by_hand_verifies_and_no_other_value_does(made, exact):
    claim = made()
    verdict = check(claim, exact=exact)
    assert verdict.faults == () and verdict.gap < 1e-12
    assert verdict.tolerance == (1e-9 if made is dependent else 1e-5)
    for factor in (1 - 2 * verdict.tolerance, 1 + 2 * verdict.tolerance):
        assert not check(replace(claim, value=claim.value * factor), exact=exact).verified


@both_arithmetics
def test_only_a_limit_next_to_the_reference_is_widened(exact):
    equality = check(banded(0.25, 0.25, 0.25 + 1e-10), exact=exact)
    assert equality.verified
    assert equality.upper == pytest.approx(2 * (0.25 + 0.25e-9), rel=0, abs=1e-13)
    assert check(banded(high=0.3), exact=exact).upper == pytest.approx(0.6, rel=0, abs=1e-13)


@both_arithmetics
def test_what_a_breach_of_a_limit_is_worth_comes_off(exact):
    verdict = check(banded(reached=0.3 + 2e-8), exact=exact)
    assert verdict.verified and 0.6 - 1e-13 < verdict.lower <= verdict.upper < 0.6 + 1e-13
    assert "the expectation 'pd' is not kept" in check(banded(reached=0.3001), exact=exact).faults


@both_arithmetics
def test_mending_the_mean_counts_against_an_expectation(exact):
    """The plan keeps E[u on default], but not the mean. Mending that moves 2.5e-8 into it."""
    on_default = Payoff(U, party="counterparty")
    keep = ["exposure_mean", Expectation(on_default, high=0.5, name="e")]
    scenarios = integrated([[1.0]], [0.5, 0.5])
    problem = Problem(scenarios, on_default - DEFAULTS, TransportCost(1e9), keep)
    plan = plan_of(problem, [0, 1], [0.5, 0.5], [0, 1], [[-1e-7], [0]])
    assert mended_value(plan, exact) == pytest.approx(0.5e-9, rel=1e-3)  # the leeway


@both_arithmetics
@pytest.mark.parametrize("back", [1.0, np.inf])
def test_mending_the_law_counts_against_an_expectation(back, exact):
    """Defaults that the law does not allow hide 2e-8 of a payment, and mending brings it back."""
    on_default = Payoff(U - 1, party="counterparty")
    keep = ["default_law", Expectation(on_default - DEFAULTS, high=-0.5, name="e")]
    cost = TransportCost(1.0, default_move=MoveMatrix([[0, 1], [back, 0]]))
    problem = Problem(integrated([[1.0]], [0.5, 0.5]), on_default, cost, keep)
    weights, shifts = [0.5 - 2e-8, 2e-8, 0.5], [[0], [0], [4e-8]]
    plan = plan_of(problem, [0, 0, 1], weights, [0, 1, 1], shifts)
    assert plan.value > 1e-8 and 0 <= mended_value(plan, exact) <= 0.5e-9 * (1 + 1e-3)


@both_arithmetics
def test_a_shift_may_not_know_the_default_if_the_dependence_is_kept(exact):
    claim = dependent()
    by_role = np.zeros((2, 3, 1))
    by_role[:, 2] = 0.5
    rules = [RoleShifts(np.array([0, 0, 1, 1]), by_role), ListedShifts(np.c_[[0, 0.5, 0, 0.5]])]
    plans = [replace(claim.plan, rule=rule) for rule in rules]
    for plan in [*plans, replace(claim.plan, states=np.ones((4, 1), int))]:
        verdict = check(replace(claim, plan=plan, value=plan.value), exact=exact)
        assert any("dependence is kept" in fault for fault in verdict.faults)
        assert verdict.lower <= 1.0 <= verdict.upper


@both_arithmetics
def test_what_a_slight_dependence_is_worth_comes_off(exact):
    """Half of the path goes up by 1, and half down. Its defaults lean to the first half."""
    scenarios, payoff = integrated([[0.0]], [0.5, 0.5]), Payoff(U, party="counterparty")
    problem = Problem(scenarios, payoff, TransportCost(1.0), ["dependence"])
    weights = 0.25 + 1e-10 * np.array([-1, 1, 1, -1])
    rule = RoleShifts(np.array([0, 0, 1, 1]), np.array([[[1.0]], [[-1.0]]]))
    plan = plan_of(problem, [0, 1, 0, 1], weights, [0, 1, 0, 1], rule)
    assert plan.value > 1e-10 and abs(mended_value(plan, exact)) < 1e-13


def test_a_shift_may_stop_on_a_limit_that_leaves_no_leeway():
    """No amount may pass 3.3, so each default pays that. In floats, 3.3 − x misses by a bit."""
    values = np.random.default_rng(0).uniform(0, 3, (1000, 1))
    wall = Expectation(Payoff(always=PiecewiseLinear.excess_over(3.3)), high=0, name="limit")
    scenarios = CreditScenarios(values, np.ones(1000))
    problem = Problem(scenarios, MEASURES["cva"], TransportCost(1.0), [wall])
    plan = plan_of(problem, range(1000), scenarios.weights, np.ones(1000, int), 3.3 - values)
    claim = Claim(problem, 99.0, 3.3, values.mean(), 0.0, plan, {"limit": np.array([2.0])})
    assert check(claim).faults == ()
    beyond = replace(plan, rule=ListedShifts(3.3 + 1e-12 - values))
    assert not check(replace(claim, plan=beyond)).verified


@pytest.mark.parametrize("floats_apart", range(5))
def test_slopes_that_cancel_leave_the_bounds_tight(floats_apart):
    """u is paid only after a default. Half of the paths have one, and shift by 1."""
    payoff = Payoff(while_alive=-(1 + floats_apart * 2.0**-52) * U, always=U, party="counterparty")
    states = np.arange(2000) % 2
    cost = TransportCost(1.0, default_move=MoveMatrix([[0, np.inf], [np.inf, 0]]))
    problem = Problem(CreditScenarios(np.ones((2000, 1)), states), payoff, cost)
    plan = plan_of(problem, range(2000), problem.scenarios.weights, states, states[:, None])
    assert check(Claim(problem, 0.5, 1.0, 0.5, 0.5, plan)).faults == ()


def test_a_claim_of_nothing_is_measured_by_the_payments():
    """The truth is 1e-12: all that this payoff can be, however small beside the amounts."""
    scenarios = CreditScenarios([[-1.0]], [1])
    problem = Problem(scenarios, Payoff(always=1e-12 * (U + 1)), TransportCost(1.0))
    assert not check(Claim(problem, 1.0, 0.0, 0.0, 0.5e-12, None)).verified
    plan = plan_of(problem, [0], [1], [1, 0], [[1]])
    assert check(Claim(problem, 1.0, 1e-12, 0.0, 0.5e-12, plan)).verified


def test_a_linear_cost_on_many_dates_keeps_a_finite_bound():
    """Ψ is infinite just below the multiplier, so rounding in the law's sums must stay below it."""
    dates = 1000
    law = np.full(dates + 1, 1 / (dates + 1))
    scenarios = FundingScenarios.from_paths(
        np.ones((1, dates)), {"survival": range(dates + 1)}, law=law
    )
    result = robust_xva(scenarios, "fva", 1e4, TransportCost(1.0, L1()), keep="dependence")
    assert result.value == pytest.approx(dates / 2 + 1e4 * dates / (dates + 1))
    assert check(claim_of(result)).faults == ()
