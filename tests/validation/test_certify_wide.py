"""Certification reaches the far end of every range, and a fault there shows."""

import json
from dataclasses import replace

import enumeration
import numpy as np
import pytest

from dro_xva import (
    L1,
    CreditScenarios,
    Frozen,
    Huber,
    InputError,
    Mahalanobis,
    Power,
    Squared,
    TransportCost,
    robust_xva,
)
from dro_xva.proof import Ranges, assert_matches_recorded, certify_psi, certify_value, read_cases
from dro_xva.run.cost_choice import CostChoice
from formulations.model.measures import measure_named
from formulations.model.problem import Problem
from validation import shrinking
from validation.certify import certify
from validation.instances import Family, with_shift
from validation.oracle import Oracle
from validation.wide import WideFamily


def on_wide(function, kind, measure, count=0):
    return certify(function, kind, (), WideFamily(Family([measure]), Ranges()).all(count))


@pytest.fixture
def unshrunk(monkeypatch):
    monkeypatch.setattr(shrinking, "_ATTEMPTS", 0)


def right_psi(measure):
    return lambda x, state, a, scale: enumeration.psi(measure, x.tolist(), state, scale, a)


def test_the_oracle_by_hand():
    # One atom that pays 3 on its default date can only shift, by the root of the radius.
    problem = Problem(CreditScenarios([[3.0]], [1]), measure_named("cva"), TransportCost(1.0))
    assert Oracle(problem).value(0.09) == pytest.approx((3.3, 1 / 0.6), rel=1e-4)
    assert Oracle(problem).value(1e-8)[0] == pytest.approx(3.0001, rel=1e-10)
    assert Oracle(problem).psi(2.0) == pytest.approx(3.125, rel=1e-14)


@pytest.mark.parametrize("shift", ["weighted", "l1", "huber", "frozen"])
def test_the_oracle_agrees_with_the_cone_program(shift):
    for each in Family(cost=CostChoice(shift, default_move="matrix").random).random(12, seed=3):
        problem = each.problem
        given = (problem.scenarios, problem.measure.name, each.radius, problem.cost)
        cone = robust_xva(*given, method="cone").value
        assert abs(Oracle(problem).value(each.radius)[0] - cone) <= 1e-6 * problem.size_of(cone)


@pytest.mark.parametrize("measure", enumeration.MEASURES)
def test_correct_duals_pass_at_every_end(measure):
    outcome = on_wide(robust_xva, "value", measure, count=20)
    assert outcome and outcome.ranges == Ranges(40, 100, (1e-6, 1e10), (1e-8, 1e4), 1e-8)
    # Plain Python tries 41² states for `bcva`, so it meets only some of the problems.
    instances = list(WideFamily(Family([measure]), Ranges()).all(0))
    assert certify(right_psi(measure), "psi", (), instances[:: 5 if measure == "bcva" else 1])


@pytest.mark.parametrize("shift", [L1(), Huber(), Power(3), Frozen(), Squared([1, 5])], ids=repr)
def test_the_dual_passes_under_other_costs(shift):
    family = Family(cost=with_shift(shift), dates=shift.n_dates)
    assert certify(robust_xva, "value", (), WideFamily(family, Ranges()).random(48, seed=0))


@pytest.mark.parametrize("measure", enumeration.MEASURES)
def test_a_search_in_plain_python_passes_if_its_bracket_is_wide_enough(measure):
    def value(scenarios, measure, radius, cost):
        case = enumeration.Case(measure, scenarios, cost.scale, radius)
        low, high = -90.0, 60.0
        for _ in range(70):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            falls = case.dual_at(np.exp(left)) >= case.dual_at(np.exp(right))
            low, high = (left, high) if falls else (low, right)
        return case.sign * min(case.dual_at(np.exp(end)) for end in (low, high))

    corners = WideFamily(Family([measure]), Ranges(dates=2, atoms=3)).corners
    outcome = certify(value, "value", (), corners(measure_named(measure), seed=0))
    assert outcome, str(outcome)


def test_a_fixed_bracket_fails_within_the_ranges():
    def value(scenarios, measure, radius, cost):  # multipliers end at e¹²
        return enumeration.Case(measure, scenarios, cost.scale, radius).value()

    wide = WideFamily(Family(["cva"]), Ranges(dates=2, atoms=2)).all(0)
    case = certify(value, "value", (), wide).counterexample
    assert case.multiplier > np.exp(12) and case.at / case.problem.cost.scale > 4e-9


def test_the_result_states_what_was_reached():
    assert (
        "40 dates, 100 atoms, amounts from 1e-6 to 1e10, radii from 1e-8 to 1e4 times the scale, "
        "and weights down to 1e-8"
    ) in str(certify_value(robust_xva, "cva", count=0))
    narrow = certify_value(robust_xva, "fca", count=0, ranges=Ranges(dates=7, atoms=9))
    assert (narrow.ranges.dates, narrow.ranges.atoms) == (7, 9)
    coupled = certify_value(robust_xva, "cva", count=1, shift=Mahalanobis(np.eye(2)))
    assert coupled.ranges.dates == 2
    for wrong in ({"dates": 0}, {"radii": (0, 1)}, {"amounts": 3}, {"weight": 2}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            Ranges(**wrong)


def looking(back, ahead):
    """A funding Ψ that tries only the survivals near its own."""

    def psi(z, state, multiplier, scale):
        sums = np.append(0, np.cumsum(z + 1 / (4 * multiplier)))
        moves = np.arange(len(sums)) - state[0]
        return (sums - multiplier * scale * abs(moves))[(-back <= moves) & (moves <= ahead)].max()

    return psi


def test_a_psi_that_looks_four_dates_back_is_shrunk_to_five():
    found = certify_psi(looking(4, 40), "fva", count=0).counterexample
    assert found.problem.n_dates == 5 and found.problem.states.tolist() == [[5]]


def test_only_a_psi_that_sees_all_forty_dates_passes(unshrunk):
    assert on_wide(looking(40, 40), "psi", "fva")
    assert not on_wide(looking(39, 40), "psi", "fva")
    assert not on_wide(looking(40, 39), "psi", "fva")


PSI_FAULTS = {
    "the last date": lambda x, a, scale: (np.where(np.arange(len(x)) < 39, x, 0), a),
    "a tiny radius": lambda x, a, scale: (x, min(a, 1e3 * (abs(x).max() or 1) / scale)),
    "a huge radius": lambda x, a, scale: (x, max(a, 1e-3 * abs(x).max() / scale)),
    "huge amounts": lambda x, a, scale: (x.clip(-9e9, 9e9), a),
    "tiny amounts": lambda x, a, scale: (x * (abs(x).max() > 1.1e-6 or abs(x).max() < 9e-7), a),
}


@pytest.mark.parametrize("measure", ["cva", "fba"])
@pytest.mark.parametrize("fault", PSI_FAULTS)
def test_a_fault_in_psi_at_a_far_end_is_caught(fault, measure, unshrunk):
    def wrong(x, state, multiplier, scale):
        x, multiplier = PSI_FAULTS[fault](x, multiplier, scale)
        return right_psi(measure)(x, state, multiplier, scale)

    assert isinstance(on_wide(wrong, "psi", measure).answer, float)


def misreading(amounts=lambda x: x, weights=lambda w: w, radius=lambda ratio: ratio):
    def value(scenarios, measure, given, cost):
        masses = weights(scenarios.weights)
        misread = scenarios.from_paths(
            amounts(scenarios.amounts), scenarios.states, weights=masses / masses.sum()
        )
        return robust_xva(misread, measure, radius(given / cost.scale) * cost.scale, cost)

    return value


VALUE_FAULTS = {
    "the last date": misreading(amounts=lambda x: x * (np.arange(x.shape[1]) < 39)),
    "the last atom": misreading(weights=lambda w: w * (np.arange(len(w)) < 99)),
    "both at once": misreading(amounts=lambda x: x * (1.001 if x.size == 4000 else 1)),
    "huge amounts": misreading(amounts=lambda x: x.clip(-9e9, 9e9)),
    "tiny amounts": misreading(amounts=lambda x: x * (1.001 if abs(x).max() < 2e-6 else 1)),
    "a tiny radius": misreading(radius=lambda ratio: max(ratio, 1.1e-8)),
    "a rare atom": misreading(weights=lambda w: np.maximum(w, 1.1e-8)),
}


@pytest.mark.parametrize("measure", ["dva", "bcva", "fca"])
@pytest.mark.parametrize("fault", VALUE_FAULTS)
def test_a_fault_in_the_value_at_a_far_end_is_caught(fault, measure, unshrunk):
    assert isinstance(on_wide(VALUE_FAULTS[fault], "value", measure).answer, float)


@pytest.mark.parametrize("measure", ["cva", "bcva", "fca", "fva"])  # the others reach 0 sooner
def test_a_fault_at_a_huge_radius_is_caught(measure, unshrunk):
    outcome = on_wide(misreading(radius=lambda ratio: min(ratio, 9e3)), "value", measure)
    assert isinstance(outcome.answer, float)


def test_a_saved_counterexample_is_replayed_as_strictly(tmp_path):
    def wrong(scenarios, measure, radius, cost):  # by far less than 1e-6 of an amount
        value = robust_xva(scenarios, measure, radius, cost).value
        return value + 1e-9 * abs(scenarios.amounts).max()

    path = tmp_path / "found.json"
    case = certify_value(wrong, "cva", count=0, save_to=path).counterexample
    assert case.problem.scenarios.values.size <= 2
    assert replace(case, name="by a solver").error_of(case.answer_of(wrong)) < 1e-6
    assert_matches_recorded(path)
    with pytest.raises(AssertionError, match="1 of 1"):
        assert_matches_recorded(path, wrong)


def test_validate_draws_instances_that_pay(tmp_path, cli):
    values = np.zeros((40, 60))
    values[::8, :3] = np.random.default_rng(0).uniform(1, 9, (5, 3))
    np.save(tmp_path / "cube.npy", values)
    (tmp_path / "times.txt").write_text("\n".join(str(date / 4) for date in range(1, 61)))
    flags = "--counterparty-spread 0.01 --firm-spread 0.01 --count 6 --solver highs --json --dates"
    cases = tmp_path / "cases.json"
    run = cli("validate", tmp_path / "cube.npy", flags, tmp_path / "times.txt", "--record", cases)
    assert json.loads(run.out)["instances"] == 6 and "nothing to pay under dva" in run.err
    problems = [case.problem for case in read_cases(cases)]
    assert all(p.path_amounts().all() and p.path_baselines().any() for p in problems)
