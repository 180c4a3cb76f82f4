import json
from dataclasses import replace

import numpy as np
import pytest
from places import DATA

from dro_xva import (
    ClosedFormShift,
    CreditScenarios,
    Expectation,
    FundingScenarios,
    InputError,
    Payoff,
    PiecewiseLinear,
    TransportCost,
    TransportLP,
    robust_xva,
)
from dro_xva.proof import (
    Ranges,
    assert_matches_recorded,
    certify_psi,
    certify_value,
    check_against_primal,
    check_structure,
    read_cases,
    record_cases,
)
from dro_xva.run.cost_choice import CostChoice
from formulations.model.constraints import kept
from formulations.model.costs import L1, Frozen, Squared
from formulations.model.worst_case import RoleShifts
from formulations.solve import solve
from validation import checker
from validation.cross_check import cross_check
from validation.instances import Family, with_shift
from validation.oracle import Oracle
from validation.payoffs import random_payoffs

KNOWN = json.loads((DATA / "payoffs.json").read_text())
AMOUNT, COST = PiecewiseLinear.identity(), TransportCost(1.0)
CALL = Payoff(always=PiecewiseLinear.excess_over(2e6), party="counterparty")
NARROW = Ranges(dates=5, atoms=6)
LAWS = CreditScenarios.from_paths(
    [[1.0, -2.0], [0.5, 2.0]], {"counterparty_default": [0, 1, 2]}, law=[0.7, 0.2, 0.1]
)


def stated(parts):
    return Payoff(**{name: PiecewiseLinear(**function) for name, function in parts.items()})


def failures(instances, solvers=("CLARABEL", "HIGHS")):
    checks = [check for each in instances for check in cross_check(each, solvers)]
    assert {"lp", "structure"} <= {check.formulation for check in checks}
    return [check for check in checks if not check.passed]


class Lopsided(ClosedFormShift):
    """A fall costs four times as much as a rise."""

    def charge(self, shifts):
        return shifts * shifts * np.where(shifts < 0, 4, 1)

    def best_shift(self, multiplier):
        return 0.5 / multiplier

    def expression(self, shifts):
        import cvxpy

        return cvxpy.sum_squares(cvxpy.pos(shifts)) + 4 * cvxpy.sum_squares(cvxpy.neg(shifts))


@pytest.mark.parametrize("method", ["dual", "cone"])
def test_the_known_answers(method):
    for known in KNOWN:
        states = known["counterparty_default"], known["firm_default"]
        keep = [
            Expectation(stated(it["payoff"]), it["low"], it["high"]) for it in known["expectations"]
        ]
        problem = CreditScenarios(known["amounts"], *states), stated(known["payoff"])
        cost = TransportCost(known["scale"])
        result = robust_xva(*problem, known["radius"], cost, keep=keep, method=method, gap=1e-7)
        assert result.baseline == pytest.approx(known["baseline"], abs=1e-9)
        assert result.value == pytest.approx(known["value"], abs=1e-6 if keep else 1e-8)
        assert check_structure(result.reduced()) == []


def test_random_payoffs_agree_on_the_dual_the_cone_and_by_enumeration():
    for instance in random_payoffs(45):
        problem, radius = instance.problem, instance.radius
        (dual,), (cone,) = solve(problem, [radius], "dual"), solve(problem, [radius], "cone")
        size = problem.value_size(dual.value)
        assert abs(dual.value - cone.value) <= 1e-6 * size, instance.name
        assert abs(dual.value - Oracle(problem).value(radius)[0]) <= 1e-9 * size, instance.name
        assert checker.check(checker.claim_of(dual)).verified, instance.name


@pytest.mark.parametrize(
    ("cost", "keep", "expectations"),
    [
        (CostChoice("weighted", default_move="matrix").random, (), 0),
        (CostChoice("huber", 0.4).random, (), 0),
        (with_shift(Lopsided()), (), 0),
        (CostChoice().random, (), 2),
        (CostChoice().random, ("default_law", "exposure_variance"), 0),
        (CostChoice("power", 1.5).random, ("dependence",), 0),
        (CostChoice().random, ("dependence", "exposure_mean"), 1),
    ],
)
def test_every_check_passes_on_payoffs(cost, keep, expectations):
    assert failures(random_payoffs(3, 1, Family(cost=cost, keep=kept(keep)), expectations)) == []


@pytest.mark.parametrize("method", ["cone", TransportLP(points=[[-0.5], [0.5]])])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_expectation_that_binds_has_a_signed_multiplier(method, sign):
    # The radius could move the mean by 1. The band stops it at 0.25, and prices it at its slope.
    band = Expectation(Payoff(always=2 * AMOUNT), -0.5, 0.5, name="mean")
    problem = CreditScenarios([[0.0]]), Payoff(always=sign * 3 * AMOUNT), 1.0, COST
    result = robust_xva(*problem, keep=band, method=method)
    assert result.value == pytest.approx(0.75, abs=1e-7)
    assert result.constraint_multipliers["mean"] == pytest.approx([sign * 1.5], abs=1e-6)


def test_an_expectation_tells_apart_states_that_the_measure_does_not():
    # To bcva a tie is no default. With the first date's survival held at 0, only the tie is left:
    # it takes the counterparty's default from date 2 to date 1, at the cost 2, and gains 9.
    book, first = CreditScenarios([[-9.0, -9.0]], [2], [1]), PiecewiseLinear.constant([1, 0])
    keep = Expectation(Payoff(while_alive=first), high=0)
    result = robust_xva(book, "bcva", 0.5, TransportCost(1.0, Frozen()), keep=keep, method="cone")
    assert result.value == pytest.approx(-9 + 9 * 0.5 / 2, abs=1e-6)


def test_a_fall_is_charged_as_a_fall():
    problem = CreditScenarios([[1.0]]), Payoff(always=-AMOUNT), 1.0, TransportCost(1, Lopsided())
    assert robust_xva(*problem, method="cone").value == pytest.approx(-0.5, abs=1e-7)
    assert -1 < robust_xva(*problem, method=TransportLP(grid=41)).value <= -0.5 + 1e-9


def test_mass_that_escapes_to_keep_an_expectation_is_not_dropped():
    family = Family(cost=CostChoice("huber", 0.4).random)
    *_, instance = random_payoffs(66, 0, family, 1)
    (result,) = solve(instance.problem, [instance.radius], "cone")
    plan, (band,) = result.near_worst_case(), instance.problem.bands.values()
    roles = plan.problem.measure.roles(plan.states, plan.problem.n_dates)
    paid = sum(
        plan.weights @ (function(plan.amounts()) * (roles == role)).sum(axis=1)
        for role, functions in enumerate(band.by_role)
        for function in functions
    )
    assert band.low - 1e-6 * band.gross <= paid <= band.high + 1e-6 * band.gross


@pytest.mark.parametrize("method", ["cone", "lp"])
@pytest.mark.parametrize("radius", [0.0, 0.3])
def test_a_plan_that_keeps_the_dependence_moves_whole_paths(method, radius):
    payoff = Payoff(PiecewiseLinear.excess_over(3), party="counterparty")
    result = robust_xva(LAWS, payoff, radius, COST, keep="dependence", method=method)
    plan = result.worst_case
    assert isinstance(plan.rule, RoleShifts) and plan.rule.table.shape[1] == 1
    assert len(plan.rule.table) <= 3 and len(plan) == 3 * len(plan.rule.table)
    assert plan.default_curve == pytest.approx([0.2, 0.1])
    assert plan.value == pytest.approx(result.value, abs=1e-7)


def test_with_the_dependence_kept_a_linear_payoff_gains_by_cauchy_schwarz():
    result = robust_xva(LAWS, Payoff(AMOUNT), 0.3, COST, keep="dependence", method="cone")
    assert result.add_on == pytest.approx(np.sqrt(0.3 * (0.2**2 + 0.1**2)), abs=1e-7)
    assert result.constraint_multipliers["dependence"].size == 0


def test_the_structure_check_finds_what_is_not_kept():
    free = robust_xva(LAWS, "cva", 0.3, COST).worst_case
    defaults = Payoff(PiecewiseLinear.constant(1))
    for keep, name in (("dependence",) * 2, (Expectation(defaults, high=0.3, name="pd"), "pd")):
        result = robust_xva(LAWS, "cva", 0.3, COST, keep=keep, method="cone")
        assert check_structure(result) == []
        faults = check_structure(result, replace(free, problem=result.problem))
        assert f"it does not keep {name}" in faults

    # Shifts that depend on the default break the dependence, though no default moves.
    result = robust_xva(LAWS, "cva", 0.3, COST, keep="dependence", method="cone")
    informed = robust_xva(LAWS, "cva", 0.3, TransportCost(1e6)).worst_case
    faults = check_structure(result, replace(informed, problem=result.problem))
    assert "it does not keep dependence" in faults

    loose = Expectation(defaults, high=0.99, name="pd")
    result = robust_xva(LAWS, "cva", 0.3, COST, keep=loose, method="cone")
    priced = replace(result, constraint_multipliers={"pd": np.ones(1)})
    assert "pd has a price, but is not at its limit" in check_structure(priced)


def test_an_expectation_on_a_funding_measure():
    book = FundingScenarios([[1.0, -2.0], [0.5, 2.0]], [1, 2])
    keep = Expectation(Payoff(always=PiecewiseLinear.positive_part()), high=1.9)
    checks = check_against_primal(book, "fca", 0.3, COST, keep=keep)
    assert checks and all(check.passed for check in checks)


def test_a_closed_form_for_a_payoff_is_certified_at_its_knots():
    def psi(amounts, state, multiplier, scale, threshold=2e6):
        return np.maximum(amounts - threshold + 0.25 / multiplier, 0).sum()

    def only_in_the_money(amounts, state, multiplier, scale):
        return np.where(amounts > 2e6, amounts - 2e6 + 0.25 / multiplier, 0).sum()

    assert certify_psi(psi, CALL, count=2, ranges=NARROW).agrees
    outcome = certify_psi(only_in_the_money, CALL, count=2, ranges=NARROW)
    assert not outcome.agrees and outcome.counterexample.problem.n_dates == 1


def test_a_payoff_with_rows_fixes_the_dates():
    payoff, met = Payoff(PiecewiseLinear.positive_part().capped_at([1, 2, 3, 4, 5, 6])), set()

    def spy(scenarios, measure, *setting):
        met.add((scenarios.n_dates, type(measure)))
        return robust_xva(scenarios, measure, *setting)

    assert certify_value(spy, payoff, count=2, ranges=NARROW).agrees
    assert met == {(6, Payoff)}
    with pytest.raises(InputError, match="6 dates"):
        certify_value(spy, payoff, shift=Squared([1, 2]), count=1)


def test_xva_is_certified_on_its_documented_terms(tmp_path):
    def own(scenarios, measure, radius, cost, lending=0.03):
        assert measure == "xva"
        up, down = PiecewiseLinear.positive_part(), PiecewiseLinear.negative_part()
        payoff = Payoff(0.6 * up, 0.7 * down, 0.05 * up + lending * down)
        return robust_xva(scenarios, payoff, radius, cost)

    assert certify_value(own, "xva", count=2, ranges=NARROW).agrees
    path = tmp_path / "wrong.json"
    assert not certify_value(lambda *given: own(*given, 0.04), "xva", count=2, save_to=path).agrees
    assert_matches_recorded(path, own, measures="xva")


def test_psi_of_a_steep_payoff_is_asked_only_where_it_is_finite():
    def psi(amounts, state, multiplier, scale):
        return -50 * amounts.sum() if multiplier >= 50 else np.inf

    steep = Payoff(always=-50 * AMOUNT, party="firm")
    assert certify_psi(psi, steep, shift=L1(), count=1, ranges=Ranges(dates=2, atoms=2)).agrees


def test_recorded_payoffs_are_replayed_and_told_apart(tmp_path):
    path, payoff = tmp_path / "cases.json", Payoff(PiecewiseLinear.excess_over(1))
    band = Expectation(Payoff(PiecewiseLinear.constant(1)), high=0.35)
    problems = [(payoff, ()), (2 * payoff, [band]), ("cva", "dependence")]
    record_cases(path, [(LAWS, measure, 0.3, COST, keep) for measure, keep in problems])
    assert len(read_cases(path)) == 3
    assert_matches_recorded(path)
    for measures, count in ((None, 3), (payoff, 1), ([2 * payoff, "cva"], 2)):
        with pytest.raises(AssertionError, match=f"{count} of {count} cases differ"):
            assert_matches_recorded(path, lambda *_, **keep: 0.0, measures=measures)
    with pytest.raises(AssertionError, match="no case"):
        assert_matches_recorded(path, measures=3 * payoff)


@pytest.mark.parametrize("flags", ["--measure xva", "--measure fva --keep dependence"])
def test_validate_takes_xva_and_the_dependence(flags, cli, example, tmp_path):
    quick = f"{flags} --count 2 --solver clarabel"
    assert "Passed" in cli(f"validate {quick} --record {tmp_path / 'cases.json'}").out
    assert "Passed" in cli(f"validate --replay {tmp_path / 'cases.json'}").out
    assert "Passed" in cli("validate", *example[:-1], quick, "--record", tmp_path / "own.json").out
    _, measure, *keep = flags.split()
    for case in (*read_cases(tmp_path / "cases.json"), *read_cases(tmp_path / "own.json")):
        assert (case.problem.measure.name, list(case.problem.keep)) == (measure, keep[1:])
