import json
import math
import pickle

import numpy as np
import pytest
from enumeration import CREDIT, FUNDING, MEASURES, Case, make_scenarios, random_scenarios
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from places import DATA

from dro_xva import (
    CreditScenarios,
    Curves,
    FundingScenarios,
    Huber,
    PiecewiseLinear,
    Squared,
    TransportCost,
    build_scenarios,
    robust_sweep,
    robust_xva,
)
from formulations.dual import bracket, search, threads, tuned
from formulations.dual.responses import Responses
from formulations.model import measures
from validation.checker import check, claim_of

KNOWN = json.loads((DATA / "small.json").read_text())


@st.composite
def cases(draw, measure):
    paths, dates = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    amount = st.sampled_from([0.0, 1.0, -1.0, 0.5]) | st.integers(-400, 400).map(lambda n: n / 97)
    amounts = draw(arrays(float, (paths, dates), elements=amount))
    first, second = draw(arrays(int, (2, paths), elements=st.integers(0, dates)))
    weights = draw(arrays(float, paths, elements=st.integers(0, 3)))
    weights = weights / weights.sum() if weights.any() else None
    scenarios = make_scenarios(measure, amounts, first, second, weights)
    sizes = st.sampled_from([0.01, 0.25, 0.5, 1.0, 2.0, 7.3, 60.0])
    return Case(measure, scenarios, draw(sizes), draw(sizes))


def assert_attains(case, result):
    """The plan is feasible and reaches the value, and the multiplier proves that none is better."""
    plan, reference = result.worst_case, case.scenarios
    assert len(plan.source) <= len(reference) + 1
    assert (plan.weights > 0).all()
    marginals = np.bincount(plan.source, plan.weights, len(reference))
    np.testing.assert_allclose(marginals, reference.weights, rtol=1e-13)
    assert case.plan_cost(plan) <= case.radius * (1 + 1e-12)
    assert case.expectation(plan.to_scenarios()) == pytest.approx(
        result.value, rel=1e-10, abs=1e-11
    )
    upper = case.dual_at(max(result.multiplier, 1e-100))
    assert case.sign * upper == pytest.approx(result.value, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize("unit", [1, 1e-4, 1e9])
@pytest.mark.parametrize("known", KNOWN, ids=lambda known: f"{known['measure']}: {known['name']}")
def test_known_answers_in_any_unit(known, unit):
    scenarios = make_scenarios(
        known["measure"],
        np.array(known["amounts"]) * unit,
        known.get("survival", known.get("counterparty_default")),
        known.get("firm_default"),
        known.get("weights"),
    )
    cost = TransportCost(scale=known["scale"] * unit**2)
    result = robust_xva(scenarios, known["measure"], radius=known["radius"] * unit**2, cost=cost)
    assert result.value / unit == pytest.approx(known["value"], abs=1e-9)
    assert result.worst_case.value / unit == pytest.approx(known["value"], abs=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
@settings(max_examples=60)
@given(data=st.data())
def test_value_and_worst_case_match_enumeration(measure, data):
    case = data.draw(cases(measure))
    result = robust_xva(case.scenarios, measure, case.radius, case.cost)
    assert result.value == pytest.approx(case.value(), abs=1e-9)
    assert result.baseline == pytest.approx(case.expectation(), abs=1e-12)
    assert_attains(case, result)


@pytest.mark.parametrize("measure", MEASURES)
@settings(max_examples=25)
@given(data=st.data())
def test_maximum_is_increasing_and_concave_in_the_radius(measure, data):
    case = data.draw(cases(measure))
    results = robust_sweep(case.scenarios, measure, np.linspace(0, case.radius, 9), case.cost)
    steps = np.diff([case.sign * result.value for result in results])
    assert results[0].value == results[0].baseline
    assert steps.min() >= -1e-12
    assert np.diff(steps).max() <= 1e-11


@pytest.mark.parametrize("measure", MEASURES)
@settings(max_examples=25)
@given(data=st.data())
def test_reordering_and_splitting_atoms_changes_nothing(measure, data):
    case = data.draw(cases(measure))
    old = case.scenarios
    order = np.array(data.draw(st.permutations(range(2 * len(old)))))
    atoms, shares = order // 2, np.where(order % 2, 0.3, 0.7)
    first, second = (
        (old.survival, old.survival)
        if measure in FUNDING
        else (old.counterparty_default, old.firm_default)
    )
    new = make_scenarios(
        measure, old.amounts[atoms], first[atoms], second[atoms], old.weights[atoms] * shares
    )
    values = [robust_xva(each, measure, case.radius, case.cost).value for each in (old, new)]
    assert values[1] == pytest.approx(values[0], abs=1e-12)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("seed", range(12))
def test_integrated_defaults_equal_the_explicit_product(measure, seed):
    rng = np.random.default_rng(seed)
    paths, dates = rng.integers(1, 5), rng.integers(1, 5)
    values = random_scenarios(rng, measure, paths, dates, "ties" if seed % 2 else "walk").amounts
    every = np.arange(dates + 1)
    if measure in FUNDING:
        kind, states = FundingScenarios, {"survival": every}
    elif seed % 3:
        first, second = np.r_[every, 0 * every[1:]], np.r_[0 * every, every[1:]]
        kind, states = CreditScenarios, {"counterparty_default": first, "firm_default": second}
    else:
        first, second = np.repeat(every, dates + 1), np.tile(every, dates + 1)
        kind, states = CreditScenarios, {"counterparty_default": first, "firm_default": second}
    count = len(next(iter(states.values())))
    law = rng.dirichlet(np.ones(count), size=paths if seed % 4 < 2 else 1)
    integrated = kind.from_paths(values, states, law=law)
    product = kind(
        np.repeat(values, count, axis=0),
        *(np.tile(state, paths) for state in states.values()),
        weights=(law * np.ones((paths, 1)) / paths).ravel(),
    )
    for radius in (0.003, 0.2, 3.0):
        case = Case(measure, product, 0.4, radius)
        result = robust_xva(integrated, measure, radius, case.cost)
        explicit = robust_xva(product, measure, radius, case.cost)
        assert result.value == pytest.approx(explicit.value, abs=1e-12)
        assert result.baseline == pytest.approx(case.expectation(), abs=1e-12)
        assert_attains(case, result)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("kind", ["walk", "ties"])
def test_subsample_threads_and_settled_paths_keep_the_answer(measure, kind, monkeypatch):
    monkeypatch.setattr(search, "SUBSAMPLE_ABOVE", 100)
    monkeypatch.setattr(threads, "_BLOCK_CELLS", 1000)
    scenarios = random_scenarios(np.random.default_rng(5), measure, 600, 4, kind)
    radii = [0.4, 1e-4, 0.02, 0.1, 0.11, 3.0, 50.0]
    results = robust_sweep(scenarios, measure, radii, TransportCost(0.3))
    for radius, result in zip(radii, results, strict=True):
        assert_attains(Case(measure, scenarios, 0.3, radius), result)


def test_a_survival_that_wins_only_between_the_ends_of_a_bracket(monkeypatch):
    # Dropping the date gains 1.1 − 1/(4α) − α, which is positive only for α from 0.32 to 0.78.
    monkeypatch.setattr(bracket, "FEWEST_TO_SETTLE", 1)
    monkeypatch.setattr(search, "_first_cut", lambda *_: [0.26, 1.0])
    case = Case("fva", FundingScenarios([[-1.1]], [1]), 1.0, 0.7)
    assert robust_xva(case.scenarios, "fva", 0.7, case.cost).value == pytest.approx(case.value())


def test_the_first_pass_leaves_open_a_path_that_changes_only_between_its_ends():
    # The first path is the one above. The second never drops its date, and is settled.
    scenarios = FundingScenarios([[-1.1], [5.0]], [1, 1])
    responses = Responses(robust_xva(scenarios, "fva", 0, TransportCost(1.0)).problem)
    enclosed = bracket.enclose(responses, responses.point(0.26), responses.point(1.0))
    assert enclosed.rows.tolist() == [0]
    assert enclosed.settled.tolist() == [2.5, 0.5, 0]


def test_the_multiplier_is_the_closed_form():
    # One paying date and no default move worth its cost: value x + √δ at α = 1/(2√δ).
    result = robust_xva(CreditScenarios([[3.0]], [1]), "cva", 0.09, TransportCost(1.0))
    assert result.value == pytest.approx(3.3, rel=1e-15)
    assert result.multiplier == pytest.approx(1 / 0.6, rel=1e-13)


@pytest.mark.parametrize("measure", ["dva", "fba"])
def test_budget_left_over_has_multiplier_zero(measure):
    scenarios = make_scenarios(measure, [[-1.0, -2.0]], [2], [2])
    result = robust_xva(scenarios, measure, 50, TransportCost(1.0))
    assert (result.value, result.multiplier) == (0, 0)
    assert result.worst_case.transport_cost == {"dva": 1, "fba": 2}[measure]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1e8])
@pytest.mark.parametrize("radius", [1e-14, 1e-6, 1e7])
def test_extreme_scales_and_radii(measure, scale, radius):
    scenarios = random_scenarios(np.random.default_rng(1), measure, 80, 3)
    case = Case(measure, scenarios, scale, radius)
    result = robust_xva(scenarios, measure, radius, case.cost)
    assert result.worst_case.transport_cost <= radius * (1 + 1e-12)
    assert result.worst_case.value == pytest.approx(result.value, rel=1e-10, abs=1e-12)
    upper = case.sign * case.dual_at(max(result.multiplier, 1e-100))
    assert upper == pytest.approx(result.value, rel=1e-10, abs=1e-12)


def test_a_negative_spread_turns_the_bound():
    # FCA on V = 2 at a spread of −0.5 is −1, and may rise to 0 but no further.
    turned = FundingScenarios.from_paths([[2.0]], {}, positive_factor=-0.5, negative_factor=-0.5)
    results = robust_sweep(turned, "fca", [0, 0.25, 9], TransportCost(100.0))
    assert [result.value for result in results] == pytest.approx([-1, -0.5, 0])
    assert robust_xva(results[1].worst_case.to_scenarios(), "fca", 0).value == pytest.approx(-0.5)
    # FBA on V = −2 at that spread is +1, with no ceiling.
    turned = FundingScenarios.from_paths([[-2.0]], {}, negative_factor=-0.5)
    result = robust_xva(turned, "fba", 9, TransportCost(100.0))
    assert result.value == pytest.approx(4)
    assert robust_xva(result.worst_case.to_scenarios(), "fba", 0).value == pytest.approx(4)


@pytest.mark.parametrize("measure", ["bcva", "fva"])
def test_float32_is_used_in_place_with_float64_sums(measure):
    single = random_scenarios(np.random.default_rng(2), measure, 50, 6).amounts.astype(np.float32)
    dates = np.arange(50) % 7
    narrow, wide = (make_scenarios(measure, x, dates, None) for x in (single, single.astype(float)))
    assert np.shares_memory(narrow.amounts, single)
    values = [robust_xva(each, measure, 0.3, TransportCost(0.5)).value for each in (narrow, wide)]
    assert values[0] == pytest.approx(values[1], rel=1e-13)


@pytest.mark.parametrize("measure", CREDIT)
def test_radius_zero_is_the_reference(measure):
    scenarios = CreditScenarios([[1.0, -2.0], [3.0, -4.0]], [1, 0], [2, 2])
    result = pickle.loads(pickle.dumps(robust_xva(scenarios, measure, 0)))
    assert result.value == {"cva": 0.5, "dva": 3.0, "bcva": -1.5}[measure]
    assert result.multiplier == math.inf
    moved = result.worst_case.to_scenarios()
    assert moved.counterparty_default.tolist() == [1, 0]
    assert moved.firm_default.tolist() == [2, 2]
    assert result.worst_case.transport_cost == 0


@pytest.mark.parametrize("shift", [Squared(), Squared([1, 2, 0.5, 1, 3]), Huber(0.3)], ids=repr)
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_a_sweep_over_many_paths_is_proved_by_the_checker(measure, ties, shift, monkeypatch):
    for module in (tuned, search):
        monkeypatch.setattr(module, "SUBSAMPLE_ABOVE", 500)
    monkeypatch.setattr(bracket, "_MANY", 20)
    rng = np.random.default_rng(0)
    values = rng.standard_normal((1500, 5)).cumsum(axis=1).round(0 if ties else 9)
    kind = measures.MEASURES[measure].scenarios
    scenarios = kind(values, *rng.integers(0, 6, (len(kind.state_names), 1500)))
    radii = np.geomspace(0.003, 1.5, 9)
    for result in robust_sweep(scenarios, measure, radii, TransportCost(0.4, shift)):
        assert check(claim_of(result)).faults == ()


@pytest.mark.parametrize("measure", MEASURES)
def test_the_default_probability_without_a_plan_is_the_plans(measure, monkeypatch):
    monkeypatch.setattr(tuned, "_MANY_ATOMS", 0)
    rng, times = np.random.default_rng(0), [1, 2, 3, 4]
    curves = Curves.flat(
        times, counterparty_spread=0.1, firm_spread=0.1, borrowing_spread=0.5, lending_spread=0.5
    )
    scenarios = build_scenarios(rng.standard_normal((30, 4)), times, curves, measure)
    for result in robust_sweep(scenarios, measure, [0, 0.003, 0.05, 2], TransportCost(0.05)):
        assert result.worst_case_default_probability == pytest.approx(
            result.worst_case.default_probability, abs=1e-12
        )


def test_a_new_measure_never_lands_in_a_kernel_that_was_written_for_another(monkeypatch):
    class Late(measures.Unilateral):
        """Pays on the dates after the default."""

        @property
        def by_role(self):
            return [[], [PiecewiseLinear.identity()], []]

    late = Late("late", ("counterparty_default",), True, False)
    monkeypatch.setattr(measures, "LATE", late, raising=False)
    monkeypatch.setitem(measures.NAMED.lines, "late", "measures.LATE")
    for method in ("dual", "cone"):
        scenarios = CreditScenarios([[1.0, 5.0]], [1])
        result = robust_xva(scenarios, "late", 0.25, TransportCost(9.0), method=method)
        assert result.baseline == 5 and result.value == pytest.approx(5.5)
