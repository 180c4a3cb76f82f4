"""The checks pass on the product, and fail on every fault that is planted."""

import json
from dataclasses import replace

import numpy as np
import pytest
from enumeration import MEASURES, psi
from places import DATA

from dro_xva import CreditScenarios, FileError, MoveMatrix, Squared, TransportCost, robust_xva
from dro_xva.proof import (
    Ranges,
    assert_matches_recorded,
    certify_psi,
    certify_value,
    check_against_primal,
    check_structure,
    proposition_2_1,
    read_cases,
    record_cases,
)
from formulations.dual import path_psi
from formulations.dual.kernels import credit_counted
from formulations.model.measures import measure_named
from formulations.model.worst_case import ListedShifts
from validation.cross_check import PRODUCTION, Subject, cross_check
from validation.instances import Family


@pytest.mark.parametrize("measure", MEASURES)
def test_the_dual_passes_every_check(measure, cli):
    found = json.loads(cli(f"validate --measure {measure} --count 8 --seed 1 --json").out)
    assert found["passed"] and found["instances"] == 16
    formulations = {row["formulation"] for row in found["results"]}
    assert formulations == {"cone", "lp", "qp inner", "qp shifts", "structure", "certificate"}


def test_validate_draws_from_a_users_cube(example, cli):
    assert "on 6 instances" in cli("validate", *example[:3], "--count 6 --solver clarabel").out


def test_validate_exits_1_on_a_fault(cli, monkeypatch):
    prepare = credit_counted.prepare
    monkeypatch.setattr(credit_counted, "prepare", lambda p: prepare(p)._replace(scale=0.9))
    assert "FAILED" in cli("validate --measure cva --count 2 --solver clarabel", code=1).out


def misreading(change):
    """A dual that solves a slightly different problem, and reports it as the given one."""

    def solve(problem, radius):
        wrong = PRODUCTION.solve(change(problem), radius)
        plan = replace(wrong.worst_case, problem=problem)
        return replace(wrong, problem=problem, _build_plan=lambda _: plan)

    return Subject(solve, lambda problem, multiplier: path_psi(change(problem), multiplier))


def with_moves(edit):
    def change(problem):
        costs = problem.move_matrix.copy()
        edit(costs)
        return replace(problem, cost=replace(problem.cost, default_move=MoveMatrix(costs)))

    return misreading(change)


def with_result(edit):
    return Subject(lambda problem, radius: edit(PRODUCTION.solve(problem, radius)))


def with_plan(edit):
    def change(result):
        plan = result.worst_case
        plan = edit(replace(plan, rule=ListedShifts(plan.shifts())))
        return replace(result, _build_plan=lambda _: plan)

    return with_result(change)


def split_twice(plan):
    rows = np.r_[0, len(plan) - 1, np.arange(len(plan))]
    return replace(plan.take(rows), weights=plan.weights[rows] / np.bincount(rows)[rows])


def no_ceiling(problem):
    scenarios = problem.scenarios
    free = type(scenarios).from_paths(
        problem.path_amounts(), scenarios.states, law=scenarios.law, weights=scenarios.path_weights
    )
    return replace(problem, scenarios=free, measure=measure_named("fva"))


def even_weights(problem):
    scenarios = problem.scenarios
    even = type(scenarios).from_paths(scenarios.values, scenarios.states, law=scenarios.law)
    return replace(problem, scenarios=even)


def half_shift_cost(problem):
    return replace(problem, cost=replace(problem.cost, shift=Squared([0.5] * problem.n_dates)))


FAULTS = {
    "a dropped move": ("bcva", with_moves(lambda costs: costs[1:, 0].fill(np.inf)), "cone"),
    "a wrong move cost": ("cva", with_moves(lambda costs: costs.clip(0, 1, costs)), "qp inner"),
    "a missing ceiling": ("fba", misreading(no_ceiling), "cone"),
    "a wrong shift cost": ("fca", misreading(half_shift_cost), "qp shifts"),
    "ignored weights": ("cva", misreading(even_weights), "cone"),
    "a wrong sign": ("dva", with_result(lambda r: replace(r, value=-r.value)), "lp"),
    "a value off by 1e-5": (
        "fva",
        with_result(lambda r: replace(r, value=r.value * 1.00001)),
        "cone",
    ),
    "a wrong baseline": ("cva", with_result(lambda r: replace(r, baseline=0.0)), "certificate"),
    "a wrong multiplier": (
        "fva",
        with_result(lambda r: replace(r, multiplier=r.multiplier * 1.01)),
        "structure",
    ),
    "two split atoms": ("cva", with_plan(split_twice), "structure"),
    "an overspent budget": (
        "fva",
        with_plan(lambda plan: replace(plan, rule=ListedShifts(plan.shifts() * 1.001))),
        "certificate",
    ),
    "an unspent budget": (
        "fca",
        with_plan(lambda plan: replace(plan, rule=ListedShifts(plan.shifts() * 0.999))),
        "structure",
    ),
    "lost mass": (
        "bcva",
        with_plan(lambda plan: replace(plan, weights=plan.weights * 0.9999)),
        "structure",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(fault):
    measure, subject, formulation = FAULTS[fault]
    assert any(
        check.formulation == formulation and not check.passed
        for instance in Family([measure]).all(12)
        for check in cross_check(instance, ["CLARABEL"], subject)
    )


def test_structure_names_each_fault():
    result = robust_xva(
        CreditScenarios([[1.0], [2.0], [0.5]], [1, 1, 1]), "cva", 0.1, TransportCost(1)
    )
    assert check_structure(result) == []
    faults = " ".join(check_structure(result, split_twice(result.worst_case)))
    assert "5 atoms" in faults and "splits 2" in faults and "cycle" in faults


def test_one_problem_is_checked_from_python():
    checks = check_against_primal(
        CreditScenarios([[1.0, -2.0]], [0], [2]), "bcva", 0.4, TransportCost(1)
    )
    assert len(checks) > 10 and all(check.passed for check in checks)


def test_the_papers_proposition_misses_a_move(tmp_path):
    outcome = certify_psi(proposition_2_1, "bcva", save_to=tmp_path / "found.json")
    case = outcome.counterexample
    assert not outcome
    # One date, on which the firm defaults, and the counterparty never does.
    assert case.problem.states.tolist() == [[0, 1]] and case.problem.n_dates == 1
    assert case.expected == pytest.approx(-case.at * case.problem.cost.scale)
    with pytest.raises(AssertionError, match="1 of 1 cases differ"):
        assert_matches_recorded(tmp_path / "found.json", proposition_2_1)


def test_the_printed_proposition_gives_the_known_wrong_value():
    alphas = np.linspace(2, 3, 10001)
    value = min(alpha + proposition_2_1([-5, -5], (0, 1), alpha, 1) for alpha in alphas)
    assert value == pytest.approx(-2.449, abs=1e-3)


def test_the_mended_proposition_and_enumeration_are_certified():
    def mended(amounts, state, multiplier, scale):
        removed = -multiplier * scale * sum(date != 0 for date in state)
        return max(proposition_2_1(amounts, state, multiplier, scale), removed)

    short = Ranges(dates=6, atoms=1, amounts=(1, 1))  # test_certify_wide.py goes to the ends
    assert certify_psi(mended, "bcva", count=40, ranges=short)
    assert certify_psi(
        lambda x, state, a, scale: psi("fba", x, state, scale, a), "fba", count=15, ranges=short
    )


@pytest.mark.parametrize("seed", [1, 4])
@pytest.mark.parametrize("count", [0, 100])
def test_the_missing_move_is_found_whatever_is_drawn(count, seed):
    assert not certify_psi(proposition_2_1, "bcva", count=count, seed=seed)


def test_a_psi_that_is_wrong_in_one_state_alone_is_found():
    def wrong(x, state, multiplier, scale):
        return psi("bcva", x, state, scale, multiplier) + 0.01 * (tuple(state) == (2, 3))

    found = certify_psi(wrong, "bcva", count=0).counterexample
    assert found.problem.states.tolist() == [[2, 3]]


def test_a_wrong_value_function_is_shrunk_to_one_atom_and_date():
    def wrong(scenarios, measure, radius, cost):
        return robust_xva(scenarios, measure, radius, cost).value * (1 + 1e-3 * (radius > 1))

    outcome = certify_value(wrong, "fva", count=20)
    assert outcome.counterexample.problem.scenarios.values.shape == (1, 1)
    assert certify_value(robust_xva, "dva", count=5).agrees
    assert "raises ZeroDivisionError" in str(certify_value(lambda *_: 1 / 0, "cva"))
    assert not certify_value(lambda *_: float("nan"), "cva")


def test_cases_are_recorded_and_replayed(tmp_path, cli):
    path = tmp_path / "cases.json"
    record_cases(path, [(CreditScenarios([[3.0]], [1]), "cva", 0.09, TransportCost(1.0))])
    (case,) = read_cases(path)
    assert (case.expected, case.plan.value) == pytest.approx((3.3, 3.3))
    assert_matches_recorded(path)
    with pytest.raises(AssertionError, match=r"expected 3\.3, got 3\.31"):
        assert_matches_recorded(path, lambda *_: 3.31)
    cli("validate --measure fba --count 1 --solver highs --record", path)
    assert "9 of 9" in cli("validate --replay", path).out


def test_stored_cases_of_version_1_replay():
    assert_matches_recorded(DATA / "cases-v1.json")
    with pytest.raises(FileError, match="format"):
        read_cases(DATA / "certificate-v1.json")
