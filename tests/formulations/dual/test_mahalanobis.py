"""Mahalanobis on the dual, against values by hand, the cone program and the checker."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from dro_xva import (
    ChangedIndicators,
    CreditScenarios,
    Curves,
    FileError,
    FundingScenarios,
    InputError,
    Mahalanobis,
    TransportCost,
    YearsApart,
    build_scenarios,
    calibrate_radius,
    exposure_profiles,
    read_worst_cases,
    robust_sweep,
    robust_xva,
    write_worst_case,
)
from dro_xva.explain.payments import paid_after, worst_given_default
from formulations.dual import search, tuned
from formulations.model.worst_case import CovariantShifts, ListedShifts
from validation import checker
from validation.checker.covariant import Columns
from validation.structure import structure_faults

MEASURES = ("cva", "bcva", "fca", "fva")
OPPOSED = Mahalanobis([[2.0, -1.0], [-1.0, 1.0]])


def drawn(seed, measure, defaults, paths=4, dates=4):
    """Scenarios with a dead last date and a path of no weight, and a cost that has a dual."""
    rng = np.random.default_rng(seed)
    values, times = rng.standard_normal((paths, dates)).cumsum(axis=1), np.arange(1.0, dates + 1)
    values[:, -1] = 0
    spreads = ("counterparty_spread", "firm_spread", "borrowing_spread", "lending_spread")
    curves = Curves.flat(times, **dict(zip(spreads, (0.1, 0.2, 0.4, 0.3), strict=True)))
    weights = np.append(0, rng.dirichlet(np.ones(paths - 1)))
    scenarios = build_scenarios(values, times, curves, measure, defaults=defaults, weights=weights)
    loadings = rng.standard_normal((dates, 2))
    loadings = np.abs(loadings) if measure in ("cva", "fca") else loadings
    shift = Mahalanobis(loadings @ loadings.T + 0.01 * np.eye(dates))
    return scenarios, TransportCost(0.3, shift, (ChangedIndicators(), YearsApart(times))[seed % 2])


def listed(plan):
    return replace(plan, rule=ListedShifts(plan.shifts()))


@pytest.mark.parametrize("defaults", ["sampled", "integrated"])
@pytest.mark.parametrize("measure", MEASURES)
def test_the_cone_program_agrees(measure, defaults):
    for seed, radius in enumerate((0.01, 0.2, 3.0)):
        scenarios, cost = drawn(seed, measure, defaults)
        result = robust_xva(scenarios, measure, radius, cost)
        cone = robust_xva(scenarios, measure, radius, cost, method="cone")
        assert result.method == "dual" and result.value == pytest.approx(cone.value, abs=1e-6)
        assert structure_faults(result, result.worst_case) == []
        assert checker.check(checker.claim_of(result)).gap < 1e-10


@pytest.mark.parametrize("measure", MEASURES)
def test_the_checker_agrees_with_its_bounds_for_any_shifts(measure, monkeypatch):
    scenarios, cost = drawn(4, measure, "integrated")
    claim = checker.claim_of(robust_xva(scenarios, measure, 0.1, cost))
    short = replace(claim, plan=claim.plan.take(np.arange(0, len(claim.plan), 2)))
    levels = claim.plan.rule.levels
    halved = replace(claim, plan=replace(claim.plan, rule=CovariantShifts(levels / 2)))
    doubled = replace(claim, plan=replace(claim.plan, rule=CovariantShifts(levels * 2)))
    claims = (claim, short, halved, doubled, replace(claim, multiplier=claim.multiplier * 2))
    quick = list(map(checker.check, claims))
    assert [verdict.verified for verdict in quick] == [True, False, False, False, False]
    monkeypatch.setattr(Columns, "of", lambda statement: None)
    for fast, slow in zip(quick, map(checker.check, claims), strict=True):
        assert (fast.lower, fast.upper) == pytest.approx((slow.lower, slow.upper), abs=1e-8)


def test_a_plan_that_breaks_a_bound_proves_nothing():
    scenarios, cost = CreditScenarios([[1.0, 0.0]], [1]), TransportCost(100.0, OPPOSED)
    free = robust_xva(scenarios, "bcva", 0.5, cost)
    bounded = checker.claim_of(robust_xva(scenarios, "cva", 0.5, cost))
    # Date 2 cannot fall, so date 1 rises alone, at the cost w².
    assert (free.value, bounded.value) == pytest.approx((2, 1 + math.sqrt(0.5)))
    plan = replace(free.worst_case, problem=bounded.problem, states=np.array([[1]]))
    forged = replace(bounded, value=free.value, multiplier=free.multiplier, plan=plan)
    assert "an amount leaves its bounds" in checker.check(forged).faults


@pytest.mark.parametrize(
    ("scenarios", "measure", "radius", "value", "path"),
    [
        (CreditScenarios([[1.0, 5.0]], [1], [2]), "bcva", 2.0, 3.0, [3, 4]),
        (CreditScenarios([[-1.0, 5.0]], [0], [1]), "bcva", 0.125, -0.5, [-0.5, 4.75]),
        # A date after the default follows the others, and pays nothing.
        (FundingScenarios([[1.0, 5.0]], [1]), "fva", 2.0, 3.0, [3, 4]),
        # The second date takes 1 off 1ᵀΣ1.
        (FundingScenarios([[1.0, 5.0]], [2]), "fva", 4.0, 8.0, [3, 5]),
    ],
)
def test_paths_by_hand(scenarios, measure, radius, value, path):
    result = robust_xva(scenarios, measure, radius, TransportCost(1e12, OPPOSED))
    assert result.value == pytest.approx(value)
    assert result.worst_case.amounts().tolist() == [pytest.approx(path)]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("size", [1e-8, 1.0, 1e16])
def test_a_nearly_singular_covariance_on_many_paths(measure, size, monkeypatch):
    monkeypatch.setattr(search, "SUBSAMPLE_ABOVE", 500)
    monkeypatch.setattr(tuned, "SUBSAMPLE_ABOVE", 500)
    scenarios, _ = drawn(0, measure, "sampled", 1000, 6)
    loading = np.ones(6) if measure in ("cva", "fca") else np.array([1, 1, -1, 1, -1, -1])
    shift = Mahalanobis(size * (np.outer(loading, loading) * (1 - 1e-9) + 1e-9 * np.eye(6)))
    radii = np.array([0.003, 0.1, 2.0]) / size
    for result in robust_sweep(scenarios, measure, radii, TransportCost(0.3 / size, shift)):
        assert checker.check(checker.claim_of(result)).gap < 1e-10


def test_the_firms_date_stops_at_zero():
    # The first path reaches 0 at the cost 1/2. The second takes the other 8, and so rises by 4.
    scenarios = CreditScenarios([[-1.0, 5.0], [1.0, 5.0]], [0, 1], [1, 0])
    result = robust_xva(scenarios, "bcva", 4.25, TransportCost(1e12, OPPOSED))
    assert result.worst_case.amounts() == pytest.approx(np.array([[0, 4.5], [5, 3]]))


def test_a_date_that_adds_nothing():
    cost = TransportCost(1e12, Mahalanobis([[2.0, -0.5], [-0.5, 1.0]]))
    assert robust_xva(FundingScenarios([[1.0, 5.0]]), "fva", 2.0, cost).value == pytest.approx(8)


@pytest.mark.parametrize(
    ("scenarios", "measure", "keep", "cause"),
    [
        (CreditScenarios([[1.0, 2.0]]), "cva", [], "date 2 has a negative covariance with date 1"),
        (FundingScenarios([[1.0, 2.0]]), "fca", [], "date 2 has a negative covariance with date 1"),
        (CreditScenarios([[1.0, 2.0]]), "dva", [], "may not rise above 0"),
        (FundingScenarios([[1.0, 2.0]]), "fba", [], "may not rise above 0"),
        (FundingScenarios([[1.0, 2.0]]), "fva", ["default_law"], "under constraints"),
        (
            FundingScenarios.from_paths([[1.0, 2.0]], {"survival": [2]}, positive_factor=[1, -1]),
            "fca",
            [],
            "negative spread, as on date 2",
        ),
    ],
)
def test_the_rest_goes_to_the_cone_program(scenarios, measure, keep, cause):
    given = (scenarios, measure, 0.5, TransportCost(1.0, OPPOSED))
    assert robust_xva(*given, keep=keep).method == "cone"
    with pytest.raises(InputError, match=cause):
        robust_xva(*given, keep=keep, method="dual")


def test_fca_needs_only_the_running_sums_of_the_covariance():
    cost = TransportCost(0.3, Mahalanobis([[2, 1, 1], [1, 2, -0.5], [1, -0.5, 2]]))
    given = (FundingScenarios([[1.0, 0, 0], [0, 0, 2], [0, 0, 0]], [1, 2, 3]), "fca", 0.2, cost)
    result, cone = robust_xva(*given), robust_xva(*given, method="cone")
    assert result.method == "dual" and result.value == pytest.approx(cone.value)


@pytest.mark.parametrize("measure", MEASURES)
def test_explanations_equal_those_of_the_shifts_written_out(measure):
    scenarios, cost = drawn(2, measure, "integrated", 6, 5)
    plan = robust_xva(scenarios, measure, 0.3, cost).worst_case
    dense = listed(plan)
    assert paid_after(plan, 4) == pytest.approx(paid_after(dense, 4)) != 0
    assert worst_given_default(plan).losses == pytest.approx(worst_given_default(dense).losses)
    for own, other in zip(
        *(exposure_profiles(it, range(1, 6)) for it in (plan, dense)), strict=True
    ):
        assert np.r_[own.ee, own.pfe] == pytest.approx(np.r_[other.ee, other.pfe])


def test_a_saved_worst_case(tmp_path):
    scenarios, cost = drawn(0, "bcva", "integrated")
    result, path = robust_xva(scenarios, "bcva", 0.3, cost), tmp_path / "plan.json"
    write_worst_case(path, result)
    assert read_worst_cases(path)[0].worst_case.shifts() == pytest.approx(
        result.worst_case.shifts()
    )
    content = json.loads(path.read_text())
    content["problems"][0]["shift"] = {"kind": "l1"}
    path.write_text(json.dumps(content))
    with pytest.raises(FileError, match="no covariance"):
        read_worst_cases(path)


def test_a_matching_by_hand():
    # Σ⁻¹ is [[1, 1], [1, 2]], so the shift (1, 2) costs 13.
    scenarios, cost = FundingScenarios([[1.0, 1.0], [2.0, 3.0]]), TransportCost(1.0, OPPOSED)
    assert calibrate_radius(scenarios, "fva", cost).radius == pytest.approx(13)


def test_the_commands(example, cli, tmp_path):
    options = "--shift mahalanobis --measure bcva --measure fva --radius 1 --json"
    output = cli("price", *example, options, "--certificate", tmp_path / "c.json")
    assert {row["method"] for row in json.loads(output.out)["results"]} == {"dual"}
    cli("verify", tmp_path / "c.json")
