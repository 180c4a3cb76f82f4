"""The general dual against the tuned one, hand calculations, and the checker."""

import numpy as np
import pytest

from dro_xva import (
    L1,
    ChangedIndicators,
    ClosedFormShift,
    CreditScenarios,
    Curves,
    Expectation,
    Frozen,
    Huber,
    InputError,
    MoveMatrix,
    Payoff,
    PiecewiseLinear,
    Power,
    Squared,
    TransportCost,
    YearsApart,
    build_scenarios,
    robust_xva,
)
from formulations.dual.constrained import solve_constrained
from formulations.dual.general import routes, search, solve_general
from formulations.dual.general.softened import GeneralDual
from formulations.model.measures import MEASURES
from validation.checker import check, claim_of

POSITIVE, NEGATIVE = PiecewiseLinear.positive_part(), PiecewiseLinear.negative_part()
TIMES = np.arange(1.0, 7.0)
CURVES = Curves(
    TIMES,
    counterparty_survival=np.exp(-0.05 * TIMES),
    firm_survival=np.exp(-0.02 * TIMES),
    discount=np.exp(-0.02 * TIMES),
    borrowing_discount=np.exp(-0.05 * TIMES),
    lending_discount=np.exp(-0.03 * TIMES),
)


def book(measure, paths=30, **options):
    values = np.random.default_rng(0).standard_normal((paths, len(TIMES))).cumsum(axis=1)
    return build_scenarios(values, TIMES, CURVES, measure, **options)


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
@pytest.mark.parametrize("shift", [Squared(TIMES), L1(), Huber(0.5), Power(1.5), Frozen()], ids=str)
@pytest.mark.parametrize("measure", MEASURES)
def test_it_gives_the_tuned_kernels_values(measure, shift, defaults):
    for move in (ChangedIndicators(), YearsApart(TIMES)):
        cost = TransportCost(0.7, shift, move)
        tuned = robust_xva(book(measure, defaults=defaults), measure, 0.05, cost)
        (general,) = solve_general(tuned.problem, [0.05])
        assert general.value == pytest.approx(tuned.value, rel=1e-10, abs=1e-13)
        assert general.attained == tuned.attained and check(claim_of(general)).verified


@pytest.mark.parametrize("keep", [["default_law"], ["default_law", "exposure_variance"]], ids=str)
@pytest.mark.parametrize("measure", MEASURES)
def test_it_gives_the_tuned_kernels_values_under_constraints(measure, keep):
    tuned = robust_xva(book(measure), measure, 0.05, TransportCost(0.7), keep=keep)
    (general,) = solve_constrained(GeneralDual(tuned.problem), [0.05], [1e-5])
    assert general.value == pytest.approx(tuned.value, abs=1e-5 * abs(tuned.baseline), rel=1e-5)
    assert check(claim_of(general)).verified


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
def test_a_payoff_that_restates_bcva_gives_its_value(defaults):
    scenarios, cost = book("bcva", defaults=defaults), TransportCost(0.7)
    restated = robust_xva(scenarios, Payoff(POSITIVE, NEGATIVE), 0.3, cost)
    assert restated.value == pytest.approx(robust_xva(scenarios, "bcva", 0.3, cost).value, 1e-12)
    assert len(restated.worst_case) <= scenarios.n_atoms + 1


def test_the_graph_of_shared_routes_agrees_with_the_table_of_all(monkeypatch):
    rng = np.random.default_rng(1)
    scenarios = CreditScenarios(rng.standard_normal((200, 6)), *rng.integers(0, 7, (2, 200)))
    payoff = Payoff(POSITIVE, NEGATIVE, while_alive=-0.3 * POSITIVE, survival_at="start")
    table = MoveMatrix(ChangedIndicators().matrix(6, False))
    monkeypatch.setattr(routes, "_TABLE_LIMIT", 0)
    monkeypatch.setattr(search, "_SUBSAMPLE_ABOVE", 100)
    monkeypatch.setattr(search, "_SUBSAMPLE", 20)
    for radius in (0.01, 0.5, 5):
        shared = robust_xva(scenarios, payoff, radius, TransportCost(0.2))
        listed = robust_xva(scenarios, payoff, radius, TransportCost(0.2, default_move=table))
        assert shared.value == pytest.approx(listed.value, rel=1e-12)


@pytest.mark.parametrize("radius", [1e-4, 1e-2, 1, 1e2, 1e6])
def test_a_capped_payment_never_exceeds_its_cap_times_the_kept_default_probability(radius):
    payoff = Payoff(POSITIVE.capped_at(2), party="counterparty")
    result = robust_xva(book(payoff), payoff, radius, TransportCost(0.7), keep="default_law")
    most = 2 * (1 - np.exp(-0.3))
    assert result.baseline < result.value <= most and check(claim_of(result)).verified
    assert radius < 100 or result.value == pytest.approx(most, rel=1e-5)


class Lopsided(ClosedFormShift):
    """w² upwards, and `rate`·|w|^`power` downwards."""

    def __init__(self, rate, power):
        self.rate, self.power = rate, power

    def charge(self, shifts):
        return np.where(shifts > 0, shifts**2, self.rate * np.abs(shifts) ** self.power)

    def best_shift(self, multiplier):
        return 0.5 / multiplier


@pytest.mark.parametrize(("rate", "power", "fall"), [(4, 2, 1.5), (1, 4, 3**0.5), (3, 1, 3)])
def test_downward_shifts_are_found_from_the_charge(rate, power, fall):
    short = Payoff(always=-PiecewiseLinear.identity())
    result = robust_xva(CreditScenarios([[1.0]]), short, 9, TransportCost(1, Lopsided(rate, power)))
    assert result.value == pytest.approx(fall - 1, rel=1e-12)
    assert result.worst_case.value == pytest.approx(fall - 1, rel=1e-10)


@pytest.mark.parametrize(
    ("shift", "cause"),
    [(Lopsided(0, 2), "is infinite"), (Lopsided(-1, 3), "convex"), (Lopsided(1, 0.5), "convex")],
)
def test_a_cost_that_is_no_cost_downwards_is_refused(shift, cause):
    short = Payoff(always=-PiecewiseLinear.identity())
    with pytest.raises(InputError, match=cause):
        robust_xva(CreditScenarios([[1.0]]), short, 1, TransportCost(1, shift))


def test_with_the_dependence_kept_a_shift_is_worth_its_default_probability():
    """One date: the payoff is p·(x + w), and the whole radius goes into w = √δ."""
    scenarios = CreditScenarios.from_paths(
        [[2.0]], {"counterparty_default": [0, 1]}, law=[0.9, 0.1]
    )
    result = robust_xva(scenarios, "cva", 0.25, TransportCost(1e-6), keep="dependence")
    assert result.value == pytest.approx(0.1 * 2.5) and result.multiplier == pytest.approx(0.1)
    assert result.worst_case_default_probability == pytest.approx(0.1)


def test_an_expectations_multiplier_is_the_slope_of_the_value_in_its_limit():
    defaults = Payoff(PiecewiseLinear.constant(1))

    def at(limit):
        keep = Expectation(defaults, high=limit, name="PD")
        return robust_xva(book("cva"), "cva", 0.5, TransportCost(0.7), keep=keep, gap=1e-7)

    slope = (at(0.301).value - at(0.299).value) / 0.002
    assert at(0.3).constraint_multipliers["PD"] == pytest.approx([slope], rel=2e-3)
    assert at(0.3).worst_case_default_probability == pytest.approx(0.3, rel=1e-5)


def test_a_cost_other_than_squares_keeps_the_default_law_on_the_dual():
    problem = (book("cva", paths=6), "cva", 0.2, TransportCost(0.7, Power(1.5)))
    dual, cone = (robust_xva(*problem, keep="default_law", method=it) for it in ("dual", "cone"))
    assert dual.value == pytest.approx(cone.value, rel=1e-6)
    with pytest.raises(InputError, match="grows only linearly"):
        robust_xva(*problem[:3], TransportCost(1, L1()), keep="default_law", method="dual")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("factor", [1e159, 1e300])
def test_amounts_whose_squares_overflow_are_refused(factor):
    scenarios = CreditScenarios.from_paths(
        [[12.0, -7.0], [-5.0, 8.0]], {"counterparty_default": [1, 0]}, positive_factor=factor
    )
    with pytest.raises(InputError, match="overflow"):
        robust_xva(scenarios, Payoff(POSITIVE, NEGATIVE), 0.5, TransportCost(2))


@pytest.mark.parametrize(
    ("defaults", "keep", "shift"),
    [
        ("sampled", None, Squared()),
        ("integrated", None, Squared()),
        ("integrated", "dependence", Squared()),
        ("sampled", None, Power(3)),
    ],
)
def test_modelling_the_steady_paths_saves_passes_and_changes_no_value(
    monkeypatch, defaults, keep, shift
):
    values = np.random.default_rng(3).standard_normal((400, 6)).cumsum(axis=1)
    scenarios = build_scenarios(values, TIMES, CURVES, "xva", defaults=defaults)
    passes, at = [], search.Search.at
    monkeypatch.setattr(search.Search, "at", lambda *given: passes.append(1) or at(*given))

    def solved(above):
        monkeypatch.setattr(search, "_MODEL_ABOVE", above)
        passes.clear()
        cost = TransportCost(0.7, shift)
        return [robust_xva(scenarios, "xva", r, cost, keep=keep) for r in (0.01, 0.3)], len(passes)

    (plain, many), (modelled, few) = solved(400), solved(0)
    assert [it.value for it in modelled] == pytest.approx([it.value for it in plain], rel=1e-12)
    assert all(check(claim_of(result)).verified for result in modelled)
    assert few < many or isinstance(shift, Power)
