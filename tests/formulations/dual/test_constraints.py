import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from places import DATA

from dro_xva import (
    AccuracyWarning,
    ConeProgram,
    CreditScenarios,
    Curves,
    Frozen,
    FundingScenarios,
    Huber,
    InputError,
    NotReachedError,
    SolverError,
    TransportCost,
    build_scenarios,
    monte_carlo_error,
    robust_xva,
    smallest_radius,
)
from dro_xva.proof import check_structure, read_cases, verify_certificate, write_certificate
from dro_xva.run.cost_choice import CostChoice
from dro_xva.wrong_way import coupling_value
from formulations.dual.constrained.curvature import curvature
from formulations.dual.constrained.softened import SoftenedDual
from formulations.model.constraints import LAW, MEAN, VARIANCE, kept
from formulations.model.measures import MEASURES
from formulations.model.problem import Problem
from formulations.primal.lp import LPModel
from formulations.primal.solve import SETTINGS
from formulations.solve import solve
from validation.checker import check, claim_of
from validation.cross_check import cross_check
from validation.instances import Family

KNOWN = json.loads((DATA / "market_consistent.json").read_text())
KEEPS = [(LAW,), (MEAN,), (VARIANCE,), (LAW, MEAN), (LAW, VARIANCE)]
TIMES = np.arange(1.0, 7)
CURVES = Curves.flat(
    TIMES, counterparty_spread=0.04, firm_spread=0.03, borrowing_spread=0.5, lending_spread=0.3
)
COST = TransportCost(0.5)

pytestmark = pytest.mark.filterwarnings("error::dro_xva.AccuracyWarning")


def walks(measure, paths=40, defaults="integrated", seed=0):
    values = np.random.default_rng(seed).standard_normal((paths, 6)).cumsum(axis=1)
    return build_scenarios(values, TIMES, CURVES, measure, defaults=defaults, seed=seed)


@pytest.mark.parametrize("answer", KNOWN["answers"], ids=str)
def test_known_answers(answer):
    scenarios = CreditScenarios(KNOWN["amounts"], KNOWN["counterparty_default"])
    cost = TransportCost(KNOWN["scale"], *[Frozen()] * answer["frozen_exposures"])
    result = robust_xva(scenarios, KNOWN["measure"], answer["radius"], cost, keep=answer["keep"])
    assert result.method == "dual" and result.value == pytest.approx(answer["value"], rel=1e-5)


@pytest.mark.parametrize("keep", KEEPS, ids="+".join)
@pytest.mark.parametrize(
    "choice",
    [
        CostChoice(),
        CostChoice("weighted", default_move="matrix"),
        CostChoice("frozen", default_move="years"),
    ],
    ids=lambda choice: choice.shift,
)
def test_the_dual_agrees_with_the_cone_program_and_verifies(choice, keep):
    for instance in Family(cost=choice.random, keep=keep).random(18):
        problem = instance.problem
        (dual,), (cone,) = (solve(problem, [instance.radius], m) for m in ("dual", "cone"))
        assert dual.value == pytest.approx(
            cone.value, abs=1e-5 * problem.size_of(cone.value, cone.baseline)
        )
        assert check(claim_of(dual)).faults == ()


@pytest.mark.parametrize("keep", [(LAW,), (LAW, VARIANCE)], ids="+".join)
def test_edge_cases_verify(keep):
    for instance in Family(keep=keep).edge_cases():
        assert check(claim_of(solve(instance.problem, [instance.radius])[0])).faults == ()


@pytest.mark.parametrize("measure", MEASURES)
def test_shared_routes_give_the_bound_of_a_row_of_all_moves(measure):
    dual = SoftenedDual(Problem(walks(measure), MEASURES[measure], COST, (LAW, VARIANCE)))
    at = np.random.default_rng(0).uniform(0.2, 0.6, len(dual.active)) * dual.active
    assert dual.chains is not None
    chained = dual.at(at, 1e-3, 1.0)
    dual.chains = None
    listed = dual.at(at, 1e-3, 1.0)
    assert (chained.hard, chained.soft) == pytest.approx((listed.hard, listed.soft), rel=1e-12)
    assert chained.slack == pytest.approx(listed.slack, abs=1e-10)


@pytest.mark.parametrize("keep", [(LAW,), (LAW, VARIANCE)], ids="+".join)
@pytest.mark.parametrize("measure", MEASURES)
def test_the_derivatives_are_those_of_finite_differences(measure, keep):
    dual = SoftenedDual(Problem(walks(measure, 5), MEASURES[measure], COST, keep))
    rng = np.random.default_rng(0)
    at, step = rng.uniform(0.2, 0.6, len(dual.active)) * dual.active, 1e-6
    way = rng.standard_normal(len(at)) * dual.active
    point = dual.at(at, 0.3, 1.0)
    hessian, drift = curvature(dual, point, 10**6)
    up, down = (dual.at(at + sign * step * way, 0.3, 1.0) for sign in (1, -1))
    assert (up.soft - down.soft) / (2 * step) == pytest.approx(point.slack @ way, rel=1e-5)
    assert (up.slack - down.slack) / (2 * step) == pytest.approx(
        hessian @ way * dual.active, abs=1e-5
    )
    warmer = dual.at(at, 0.3 + step, 1.0).slack
    assert (warmer - point.slack) / step == pytest.approx(drift * dual.active, abs=1e-4)


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
@pytest.mark.parametrize("measure", MEASURES)
def test_a_constraint_never_raises_the_maximum(measure, defaults):
    book, sign = walks(measure, defaults=defaults), MEASURES[measure].sign
    results = {keep: robust_xva(book, measure, 0.4, COST, keep=keep) for keep in [(), *KEEPS]}
    for loose, tight in itertools.permutations(results.values(), 2):
        if set(loose.problem.keep) <= set(tight.problem.keep):
            assert (
                sign * tight.value <= max(sign * loose.lower_bound, sign * loose.upper_bound) + 1e-8
            )


@pytest.mark.parametrize("measure", MEASURES)
def test_a_frozen_ball_that_keeps_the_law_is_the_transport_lp(measure):
    book = walks(measure)
    ball = robust_xva(book, measure, 100.0, TransportCost(0.5, Frozen()), keep=[LAW])
    assert ball.value == pytest.approx(
        coupling_value(book, measure), abs=1e-5 * max(abs(ball.value), abs(ball.baseline))
    )


@pytest.mark.parametrize("measure", MEASURES)
def test_the_worst_case_keeps_its_word_and_can_be_reduced(measure):
    book = walks(measure, 25)
    result = robust_xva(book, measure, 0.4, COST, keep=[LAW, VARIANCE])
    amounts = result.problem.path_amounts()
    for plan in (result.worst_case, result.reduced().worst_case):
        assert plan.default_curve == pytest.approx(result.problem.default_curve, abs=1e-7)
        assert plan.weights @ plan.amounts() == pytest.approx(amounts.mean(axis=0), abs=1e-7)
        assert (plan.weights @ plan.amounts() ** 2 <= (amounts**2).mean(axis=0) + 1e-7).all()
        assert (
            plan.value == pytest.approx(result.value, abs=1e-5) and plan.transport_cost < 0.4 + 1e-8
        )
    kept = book.atoms_per_path - 1 + 2 * 6
    assert len(plan) <= min(len(book) + 1 + kept, len(result.worst_case) - 1)


def test_another_cost_runs_on_the_primal():
    book, cost = walks("cva", 6, "sampled"), TransportCost(0.5, Huber(100.0))
    result = robust_xva(book, "cva", 0.4, cost, keep=[MEAN])
    assert result.method == "cone"
    assert result.value == pytest.approx(
        robust_xva(book, "cva", 0.4, COST, keep=[MEAN]).value, rel=1e-5
    )


def test_mass_that_escapes_only_to_keep_the_mean_is_not_called_a_worst_case():
    # The atom rises by w for 0.2·w − 0.01, and ever less of it falls ever further for 0.2·w.
    book, cost = CreditScenarios([[1.0]], [1]), TransportCost(100, Huber(0.1))
    result = robust_xva(book, "bcva", 0.5, cost, keep=[MEAN])
    assert result.value == pytest.approx(2.275, rel=1e-6) and not result.attained
    plan = result.near_worst_case(1e-3)
    assert plan.value == pytest.approx(2.275, rel=1e-3)
    assert plan.weights @ plan.amounts() == pytest.approx([1], abs=1e-7)


@pytest.mark.parametrize("name", [LAW, MEAN, VARIANCE])
def test_the_structure_check_holds_a_plan_to_what_is_kept(name):
    book = walks("cva", 20, "sampled")
    result, free = (robust_xva(book, "cva", 0.4, COST, keep=keep) for keep in ([name], []))
    assert check_structure(result.reduced()) == []
    loose = replace(free.worst_case, problem=result.problem)
    assert f"it does not keep {name}" in check_structure(result, loose)


@pytest.mark.parametrize(
    ("choice", "name", "wanted"),
    [
        (CostChoice("l1"), MEAN, {("fca", "equal atoms"), ("cva", "random 30 of seed 7")}),
        (CostChoice("huber", 0.4), MEAN, {("fva", "equal atoms"), ("fva", "random 5 of seed 7")}),
        (CostChoice("power", 1.5), MEAN, {("fva", "random 5 of seed 7")}),
        (CostChoice("power", 3.0), VARIANCE, {("fva", "random 17 of seed 7")}),
        (
            CostChoice("weighted"),
            MEAN,
            {("fca", "both default on one date"), ("fva", "random 35 of seed 7")},
        ),
    ],
)
def test_kept_moments_that_leave_a_plan_little_room(choice, name, wanted):
    instances = Family(cost=choice.random, keep=kept([name])).all(36, seed=7)
    chosen = [it for it in instances if (it.problem.measure.name, it.name) in wanted]
    checks = [check for each in chosen for check in cross_check(each, ["CLARABEL", "HIGHS"])]
    assert len(chosen) == len(wanted) and [check for check in checks if not check.passed] == []


@pytest.mark.parametrize("measure", ["cva", "bcva", "fca"])
def test_a_plan_is_reduced_though_the_lp_fails(measure, monkeypatch):
    def fail(model, solver):
        raise SolverError("infeasible")

    result = robust_xva(walks(measure, 30), measure, 0.4, COST, keep=[LAW, VARIANCE])
    assert any("atoms" in fault for fault in check_structure(result))
    monkeypatch.setattr(LPModel, "solve", fail)
    assert check_structure(result.reduced()) == []


def test_scs_is_not_believed_when_it_stops_short(monkeypatch):
    *_, instance = Family(cost=CostChoice("l1").random, keep=kept([VARIANCE])).random(29, seed=11)
    monkeypatch.setitem(SETTINGS, "SCS", SETTINGS["SCS"][:1])
    (clarabel,) = solve(instance.problem, [instance.radius], ConeProgram("CLARABEL"))
    try:
        (scs,) = solve(instance.problem, [instance.radius], ConeProgram("SCS"))
    except SolverError as error:
        assert "no answer that holds up" in str(error)
    else:
        assert scs.value == pytest.approx(clarabel.value, rel=2e-4)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_a_radius_with_room_to_spare_reaches_its_gap(unit):
    """Every survival pays the first five dates, and the radius's price falls to 0."""
    case = json.loads((DATA / "faults/missed_gap.json").read_text())
    book = FundingScenarios(unit * np.array(case["amounts"]), case["survival"])
    radius, cost = unit**2 * case["radius"], TransportCost(unit**2 * case["scale"])
    result = robust_xva(book, case["measure"], radius, cost, keep=case["keep"])
    assert result.gap <= 1e-5 and result.value / unit == pytest.approx(-0.00979305, rel=1e-5)
    assert check(claim_of(result)).faults == ()


@pytest.mark.parametrize("radius", [1e2, 1e6, 1e12])
def test_a_radius_that_cannot_be_spent_changes_nothing(radius):
    case = json.loads((DATA / "faults/missed_gap.json").read_text())
    book = FundingScenarios(case["amounts"], case["survival"])
    result = robust_xva(book, "fba", radius, TransportCost(case["scale"]), keep=case["keep"])
    assert result.value == pytest.approx(-0.00979305, rel=1e-5)
    assert check(claim_of(result)).faults == ()


def test_a_gap_that_is_missed_is_told_and_the_bounds_hold():
    book = walks("cva", 10)
    with pytest.warns(AccuracyWarning, match="apart"):
        strict = robust_xva(book, "cva", 0.4, COST, keep=[LAW, MEAN], gap=1e-17)
    loose = robust_xva(book, "cva", 0.4, COST, keep=[LAW, MEAN], gap=1e-2)
    cone = robust_xva(book, "cva", 0.4, COST, keep=[LAW, MEAN], method="cone").value
    assert all(
        each.lower_bound - 1e-7 <= cone <= each.upper_bound + 1e-7 for each in (strict, loose)
    )
    with pytest.raises(InputError, match="cannot keep"):
        robust_xva(book, "cva", 0.4, COST, keep=["law"])


def test_a_certificate_covers_the_constraints(tmp_path):
    file = tmp_path / "c.json"
    write_certificate(file, robust_xva(walks("bcva", 3), "bcva", 0.4, COST, keep=[LAW, VARIANCE]))
    assert verify_certificate(file, exact=True)[0].verified
    # The value of the wider ball, with its own proof, is no proof for this one.
    write_certificate(file, robust_xva(walks("bcva", 3), "bcva", 0.4, COST, keep=[MEAN]))
    document = json.loads(file.read_text())
    document["problems"][0]["keep"].append(LAW)
    document["claims"][0]["constraint_multipliers"][LAW] = [0] * 13
    file.write_text(json.dumps(document))
    assert "the default law is not kept" in verify_certificate(file)[0].faults


def test_a_stored_constrained_certificate_still_verifies():
    assert all(each.verified for each in verify_certificate(DATA / "certificate-v1-kept.json"))


def test_the_reverse_question_under_constraints():
    book, frozen = walks("cva"), TransportCost(0.5, Frozen())
    value = robust_xva(book, "cva", 0.1, COST, keep=[LAW]).value
    assert smallest_radius(book, "cva", value, COST, keep=[LAW]).radius == pytest.approx(
        0.1, rel=1e-3
    )
    with pytest.raises(NotReachedError) as stop:
        smallest_radius(book, "cva", 10.0, frozen, keep=[LAW])
    assert stop.value.limit == pytest.approx(coupling_value(book, "cva"), rel=1e-5)


def test_the_monte_carlo_error_counts_what_is_kept():
    books = (walks("cva", 300, "sampled", seed) for seed in range(100))
    results = [robust_xva(book, "cva", 0.1, COST, keep=[LAW, VARIANCE]) for book in books]
    spread = np.std([result.value for result in results], ddof=1)
    assert np.mean([monte_carlo_error(each).value for each in results]) == pytest.approx(
        spread, rel=0.22
    )


def test_price_points_to_keep_and_then_to_reserve(example, cli, tmp_path):
    options = "--measure cva --radius 50% --defaults sampled"
    assert "--keep default_law" in cli("price", *example, options).err
    kept = cli(
        "price",
        *example,
        options,
        "--keep default_law --reduce --json --certificate",
        tmp_path / "c.json",
    )
    (row,) = json.loads(kept.out)["results"]
    assert "--keep" not in kept.err and "dro-xva reserve" in kept.err
    assert len(row["constraint_multipliers"][LAW]) == 41
    assert row["worst_case_default_probability"] == pytest.approx(row["market_default_probability"])
    cli("verify", tmp_path / "c.json")


def test_validate_takes_constraints(cli, tmp_path):
    cli(
        "validate --keep default_law --keep exposure_mean --count 2 --measure bcva",
        "--solver clarabel --record",
        tmp_path / "cases.json",
    )
    cases = read_cases(tmp_path / "cases.json")
    assert {frozenset(case.problem.keep) for case in cases} == {frozenset({LAW, MEAN})}
