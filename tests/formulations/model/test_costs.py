import json
import math

import cvxpy
import numpy as np
import pytest
from enumeration import MEASURES, random_scenarios

from dro_xva import (
    L1,
    AccuracyWarning,
    CalibrationError,
    ClosedFormShift,
    ConvexShift,
    CreditScenarios,
    Frozen,
    FundingScenarios,
    Huber,
    InputError,
    Mahalanobis,
    MoveMatrix,
    NotAttainedError,
    Power,
    SolverError,
    Squared,
    TransportCost,
    YearsApart,
    calibrate_radius,
    calibrate_scale,
    robust_sweep,
    robust_xva,
)
from dro_xva.proof import certify_shift, verify_certificate, write_certificate
from dro_xva.run.cost_choice import CostChoice
from formulations.dual import search
from validation import checker
from validation.cross_check import cross_check
from validation.instances import Family

CHOICES = [
    CostChoice("weighted", default_move="years"),
    CostChoice("squared", default_move="matrix"),
    CostChoice("mahalanobis"),
    CostChoice("l1", default_move="matrix"),
    CostChoice("power", 1.5, default_move="years"),
    CostChoice("power", 3.0),
    CostChoice("huber", 0.4),
    CostChoice("frozen", default_move="years"),
]
PAYING = FundingScenarios([[1.0, 2.0]])


@pytest.mark.parametrize("choice", CHOICES, ids=str)
def test_every_built_in_cost_passes_every_check(choice):
    instances = Family(cost=choice.random).random(18, seed=2)
    checks = [check for each in instances for check in cross_check(each, ["CLARABEL"])]
    assert [check for check in checks if not check.passed] == []
    assert {check.measure for check in checks} == set(MEASURES)


@pytest.mark.parametrize("choice", [c for c in CHOICES if c.shift != "mahalanobis"], ids=str)
@pytest.mark.parametrize("measure", MEASURES)
def test_the_search_over_many_paths_is_proved_by_the_checker(choice, measure, monkeypatch):
    monkeypatch.setattr(search, "SUBSAMPLE_ABOVE", 500)
    rng = np.random.default_rng(7)
    cost, unit = choice.random(rng, 6, 1.0, 0.3)
    scenarios = random_scenarios(rng, measure, 2000, 6)
    for radius in (0.003, 0.1, 2.0):
        result = robust_xva(scenarios, measure, radius * unit, cost)
        assert checker.check(checker.claim_of(result)).faults == ()


@pytest.mark.parametrize(
    ("shift", "add_on"),
    [
        (Squared([1.0, 4.0]), math.sqrt(0.5 * (1 + 1 / 4))),
        (Mahalanobis([[2.0, -0.5], [-0.5, 1.0]]), math.sqrt(0.5 * 2)),
        (L1(), 0.5),
        (Power(3), 2 * 0.25 ** (1 / 3)),
        (Huber(0.1), (0.5 + 2 * 0.01) / 0.2),
        (Frozen(), 0),
        (ConvexShift(lambda w: cvxpy.sum(cvxpy.abs(w) ** 3)), 2 * 0.25 ** (1 / 3)),
        (ConvexShift(cvxpy.norm2), 0.5 * math.sqrt(2)),
    ],
    ids=repr,
)
def test_two_paying_dates_by_hand(shift, add_on):
    result = robust_xva(PAYING, "fva", 0.5, TransportCost(100.0, shift))
    assert (result.add_on, result.worst_case.value) == pytest.approx((add_on, 3 + add_on), abs=1e-6)
    assert result.method == ("cone" if isinstance(shift, ConvexShift) else "dual")


def test_years_apart_by_hand():
    # No default lies at 3 + 2 = 5 years, so adding one at 1 year costs 4, and at 3 years 2.
    cost = TransportCost(1.0, Frozen(), YearsApart([1.0, 3.0]))
    assert robust_xva(CreditScenarios([[8.0, 1.0]]), "cva", 1, cost).value == pytest.approx(2)
    # Surviving the first date moves the default from 1 year to 3.
    assert robust_xva(FundingScenarios([[8.0, 0]], [0]), "fva", 1, cost).value == pytest.approx(4)


def test_infinity_forbids_a_move():
    moves = MoveMatrix([[0, np.inf, 1], [1, 0, 1], [1, 1, 0]])
    result = robust_xva(
        CreditScenarios([[8.0, 1.0]]), "cva", 5, TransportCost(1.0, Frozen(), moves)
    )
    assert (result.value, result.worst_case.counterparty_default.tolist()) == (1, [2])


@pytest.mark.parametrize("method", ["dual", "cone"])
def test_a_value_that_is_not_attained_says_so(method, tmp_path):
    # A share p defaults at the cost 10p and shifts with the rest: the payoff is 1 − 9p.
    result = robust_xva(CreditScenarios([[1.0]]), "cva", 1, TransportCost(10, L1()), method=method)
    assert result.value == pytest.approx(1) and not result.attained
    assert "not attained" in repr(result)
    with pytest.raises(NotAttainedError):
        _ = result.worst_case
    for tolerance in (1e-2, 1e-5):
        plan = result.near_worst_case(tolerance)
        assert not plan.exact and plan.transport_cost <= 1 + 1e-9
        assert 0 < 1 - plan.value <= tolerance * 1.001


def test_an_unattained_value_has_a_certificate(tmp_path):
    cost = TransportCost(10, Huber(0.5), MoveMatrix([[0, 1], [np.inf, 0]]))
    write_certificate(tmp_path / "c.json", robust_xva(CreditScenarios([[1.0]]), "cva", 1, cost))
    assert verify_certificate(tmp_path / "c.json", exact=True)[0].verified


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_users_convex_cost_matches_the_closed_form(measure, unit):
    old = random_scenarios(np.random.default_rng(8), measure, 4, 3)
    scenarios = type(old).from_paths(old.values * unit, old.states)
    shifts = Power(3), ConvexShift(lambda w: cvxpy.sum(cvxpy.abs(w) ** 3))
    closed, own = (
        robust_sweep(scenarios, measure, [0, 0.2 * unit**3], TransportCost(0.4 * unit**3, shift))
        for shift in shifts
    )
    assert [r.value for r in own] == pytest.approx([r.value for r in closed], abs=1e-6 * unit)


def test_a_cost_with_free_shifts_has_an_add_on_at_radius_0():
    shift = ConvexShift(lambda w: cvxpy.sum(cvxpy.pos(cvxpy.abs(w) - 0.25)))
    assert robust_xva(PAYING, "fva", 0, TransportCost(9, shift)).value == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda w: cvxpy.sum(cvxpy.sqrt(cvxpy.abs(w))), "not convex"),
        (lambda w: cvxpy.sum_squares(w) + 0.01 * w[1], "negative"),
        (lambda w: cvxpy.sum_squares(w) + 1, "0 at 0"),
        (lambda w: cvxpy.square(w[0]), "unbounded"),
        (lambda w: cvxpy.sum_squares(cvxpy.diff(w)), "unbounded"),
        (lambda w: cvxpy.sum(cvxpy.neg(w)), "unbounded"),
        (lambda w: cvxpy.Constant(0), "unbounded"),
        (cvxpy.abs, "scalar"),
        (lambda w: w[7], "fails on a cvxpy vector"),
    ],
)
def test_a_bad_convex_cost_says_what_is_wrong(function, cause):
    with pytest.raises(InputError, match=cause):
        robust_xva(PAYING, "fva", 0.5, TransportCost(1.0, ConvexShift(function)))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Squared([1, 0]), "positive"),
        (lambda: Power(0.5), "above 1"),
        (lambda: Huber(0), "positive"),
        (lambda: Mahalanobis([[1, 1], [1, 1]]), "positive definite"),
        (lambda: MoveMatrix([[0, 0], [1, 0]]), "positive off it"),
        (lambda: YearsApart([2, 1]), "rise"),
        (lambda: robust_xva(PAYING, "fva", 1, TransportCost(1, Squared([1, 2, 3]))), "3 dates"),
        (
            lambda: robust_xva(
                PAYING, "fba", 1, TransportCost(1, Mahalanobis(np.eye(2))), method="dual"
            ),
            "no dual",
        ),
    ],
)
def test_a_bad_built_in_cost_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_wrong_closed_form_is_not_certified():
    class Quartic(ClosedFormShift):
        def charge(self, shifts):
            return shifts**4

        def best_shift(self, multiplier):
            return (1 / (3 * multiplier)) ** (1 / 3)  # the 3 below the line should be 4

        def expression(self, shifts):
            return cvxpy.sum(shifts**4)

    assert not certify_shift(Quartic(), count=12)


def test_the_shrunk_covariance_by_hand():
    # S = diag(2, 0.5); distance² to 1.25·I is 1.125; the noise is (8.5 − 4.25)/4.
    found = Mahalanobis.from_sample([[2, 0], [-2, 0], [0, 1], [0, -1]]).covariance
    share = 1.0625 / 1.125
    assert found == pytest.approx(share * 1.25 * np.eye(2) + (1 - share) * np.diag([2, 0.5]))


def test_calibration_uses_the_cost():
    scenarios = CreditScenarios([[1.0, 5.0], [1.0, 3.0]], [0, 1])
    assert calibrate_scale(scenarios, "cva", shift=Power(3)) == pytest.approx(27)
    cost = TransportCost(2.0, L1(), YearsApart([1.0, 3.0]))
    assert calibrate_radius(scenarios, "cva", cost).radius == pytest.approx(2 + 2 * 4)
    with pytest.raises(CalibrationError, match="number"):
        calibrate_scale(scenarios, "cva", shift=Frozen())
    with pytest.raises(CalibrationError, match="number"):
        calibrate_radius(scenarios, "cva", TransportCost(1.0, Frozen()))


def test_only_a_time_weighted_cost_converges_as_the_grid_is_refined():
    def add_ons(dates):
        times = np.arange(1, dates + 1) * 5 / dates
        scenarios = FundingScenarios([0.01 * np.sin(times) * 5 / dates])
        timed = TransportCost(1e-4, Squared(np.full(dates, dates / 5)), YearsApart(times))
        return [robust_xva(scenarios, "fva", 1e-3, c).add_on for c in (timed, TransportCost(1e-4))]

    ratios = np.divide(add_ons(1280), add_ons(320))
    assert ratios == pytest.approx([1, 2], rel=0.01)


@pytest.mark.parametrize("shift", ["weighted", "l1", "power:3", "huber:0.2", "frozen"])
def test_price_takes_each_fast_cost_and_its_certificate_verifies(shift, example, cli, tmp_path):
    options = f"--shift {shift} --default-move years --scale 0.01 --radius 0.001 --json"
    output = cli("price", *example, options, "--certificate", tmp_path / "c.json")
    assert {row["method"] for row in json.loads(output.out)["results"]} == {"dual"}
    cli("verify", tmp_path / "c.json")


def test_price_says_what_a_cost_needs(example, cli):
    assert "as numbers" in cli("price", *example, "--shift frozen", code=2).err
    refusal = cli("price", *example, "--shift mahalanobis --measure dva --radius 1", code=2).err
    assert "limit" in refusal and "no dual for dva" in " ".join(refusal.split())
    assert "exponent" in cli("price", *example, "--shift power", code=2).err
    assert "matrix:" in cli("price", *example, "--default-move matrix", code=2).err


class Elastic(ClosedFormShift):
    def charge(self, shifts):
        return shifts**2 + abs(shifts)

    def best_shift(self, multiplier):
        return max(1 / multiplier - 1, 0) / 2


@pytest.mark.parametrize("size", [1e-3, 1, 100, 1e4, 1e6])
@pytest.mark.parametrize(
    ("closed", "convex"),
    [
        (Huber(), Huber()),
        (Huber(), ConvexShift(lambda w: cvxpy.sum(cvxpy.huber(w)))),
        (Elastic(), ConvexShift(lambda w: cvxpy.sum_squares(w) + cvxpy.norm1(w))),
    ],
)
def test_a_cost_that_is_not_homogeneous_is_solved_in_any_unit(closed, convex, size):
    book = CreditScenarios(size * np.array([[1, 2], [0, 3]]), [0, 1])
    dual, cone = (
        robust_xva(book, "cva", 0.9 * size**2, TransportCost(0.5 * size**2, shift), method=method)
        for shift, method in ((closed, "dual"), (convex, "cone"))
    )
    assert cone.value == pytest.approx(dual.value, rel=1e-6, abs=1e-6 * size)


@pytest.mark.parametrize("threshold", [4e-3, 0.4, 4e5])
@pytest.mark.parametrize("radius", [0.1, 0.7, 1.5, 3])
@pytest.mark.parametrize("own", [False, True])
def test_the_primal_sees_hubers_threshold_at_any_size(threshold, radius, own):
    # Only a vanishing mass can afford to survive. It goes far, at the slope 2·threshold.
    book = FundingScenarios([[threshold]], [0])
    shift = ConvexShift(lambda w: cvxpy.sum(cvxpy.huber(w, threshold))) if own else Huber(threshold)
    cost = TransportCost(20 * threshold**2, shift)
    result = robust_xva(book, "fca", radius * threshold**2, cost, method="cone")
    assert result.value == pytest.approx(radius * threshold / 2, rel=1e-6)


@pytest.mark.parametrize("free", [1e-5, 0.1, 50])
@pytest.mark.parametrize("radius", [0, 30])
def test_the_primal_sees_a_constant_inside_a_users_cost(free, radius):
    # The first date rises by `free` at no cost, and then by the radius.
    shift = ConvexShift(lambda w: cvxpy.sum(cvxpy.maximum(cvxpy.abs(w), free) - free))
    book = FundingScenarios([[10 * free, free]], [1])
    result = robust_xva(book, "fca", radius * free, TransportCost(9 * free, shift))
    assert result.add_on == pytest.approx((1 + radius) * free, rel=1e-5)


def test_an_atom_that_cannot_be_rescaled_is_refused_on_large_numbers():
    shift = ConvexShift(lambda w: cvxpy.sum(cvxpy.logistic(w) + cvxpy.logistic(-w) - np.log(4)))
    assert robust_xva(PAYING, "fva", 0.5, TransportCost(1.0, shift)).add_on > 0
    with pytest.raises(SolverError, match="choose a unit"):
        robust_xva(PAYING, "fva", 1e7, TransportCost(1.0, shift))


@pytest.mark.parametrize("method", ["charge", "best_shift"])
def test_a_closed_form_that_returns_nothing_is_named(method):
    broken = type("Broken", (Elastic,), {method: lambda self, argument: None})
    with pytest.raises(InputError, match=method):
        robust_xva(PAYING, "fva", 0.5, TransportCost(1.0, broken()))


def test_a_certificate_that_will_not_verify_warns(tmp_path):
    cost = TransportCost(0.5, Mahalanobis([[1, 0.9], [0.9, 1]]))
    result = robust_xva(
        CreditScenarios([[1, -2], [0, 3]], [0, 1]), "cva", 1e-14, cost, method="cone"
    )
    assert result.lower_bound <= np.sqrt(0.5e-14) <= result.upper_bound
    with pytest.warns(AccuracyWarning, match="will not verify"):
        write_certificate(tmp_path / "c.json", result)
