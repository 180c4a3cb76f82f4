import json

import numpy as np
import pytest

from dro_xva import (
    L1,
    CreditScenarios,
    Curves,
    Frozen,
    FundingScenarios,
    InputError,
    NotReachedError,
    TransportCost,
    attribute_add_on,
    build_scenarios,
    exposure_profiles,
    monte_carlo_error,
    robust_xva,
    smallest_radius,
)
from dro_xva.explain.plausibility import implausible_defaults
from formulations.model.measures import MEASURES
from formulations.solve import solve
from validation.instances import Family

TIMES = np.arange(1.0, 7)
CURVES = Curves.flat(
    TIMES, counterparty_spread=0.04, firm_spread=0.03, borrowing_spread=0.5, lending_spread=0.3
)


def walks(measure, paths, seed=0, defaults="integrated"):
    values = np.random.default_rng(seed).standard_normal((paths, 6)).cumsum(axis=1)
    return build_scenarios(values, TIMES, CURVES, measure, defaults=defaults, seed=seed)


def test_exposure_measures_by_hand():
    values = [[4, 1, -2], [0, 3, -6], [-2, -1, 2], [2, -3, 0]]
    positive, negative = exposure_profiles(values, [1, 2, 4], quantile=0.75)
    assert (positive.ee.tolist(), positive.pfe.tolist()) == ([1.5, 1, 0.5], [2, 1, 0])
    assert positive.figures == {
        "epe": 0.875,
        "effective_epe": 1.5,
        "peak_pfe": 2,
        "integrated_pfe": 3,
    }
    assert (negative.effective_ee.tolist(), negative.pfe.tolist()) == ([-0.5, -1, -2], [0, -1, -2])
    assert (negative.peak_pfe, negative.integrated_pfe) == (-2, -5)
    assert (
        exposure_profiles(FundingScenarios(values), [1, 2, 4], quantile=0.75)[1].integrated_pfe
        == -3
    )
    with pytest.raises(InputError, match="2 times"):
        exposure_profiles(values, [1, 2])


@pytest.mark.parametrize("measure", MEASURES)
def test_a_worst_cases_exposure_is_that_of_its_dense_atoms(measure):
    plan = robust_xva(walks(measure, 30), measure, 0.3, TransportCost(0.5)).worst_case
    dense = exposure_profiles(plan.amounts(), TIMES, weights=plan.weights)
    for merged, expected in zip(exposure_profiles(plan, TIMES), dense, strict=True):
        assert merged.ee == pytest.approx(expected.ee) and merged.pfe == pytest.approx(expected.pfe)


def test_the_parts_of_an_add_on_by_hand():
    # The first default moves to date 2 and the second path gains one: cost 1.5, then shifts of 0.5.
    book = CreditScenarios([[1, 9], [7, 0]], [1, 0])
    parts = attribute_add_on(robust_xva(book, "cva", 1.75, TransportCost(1.0)))
    assert np.array(list(vars(parts).values())) == pytest.approx(
        np.array([[0.25, 0.25], [3.5, 0], [0, 0], [-0.5, 4.5]])
    )
    gone = robust_xva(CreditScenarios([[-5]], [0], [1]), "dva", 1, TransportCost(1.0, Frozen()))
    assert attribute_add_on(gone).totals["removed_defaults"] == -5


def test_the_parts_sum_to_the_add_on():
    for instance in Family().all(60):
        (result,) = solve(instance.problem, [instance.radius])
        size = instance.problem.size_of(result.value)
        total = sum(attribute_add_on(result).totals.values())
        assert total == pytest.approx(result.add_on, abs=1e-9 * size)


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
@pytest.mark.parametrize("measure", MEASURES)
def test_the_monte_carlo_error_is_the_spread_over_seeds(measure, defaults):
    books = (walks(measure, 600, seed, defaults) for seed in range(150))
    radius = (
        0.01 if measure == "dva" else 0.05
    )  # short of wiping it out, where no first order holds
    results = [robust_xva(book, measure, radius, TransportCost(0.5)) for book in books]
    spread = np.std([(each.baseline, each.value) for each in results], axis=0, ddof=1)
    # 150 seeds know their own spread to 6%.
    assert np.mean([monte_carlo_error(each) for each in results], axis=0) == pytest.approx(
        spread, rel=0.2
    )


def test_the_primals_plan_gives_the_duals_error():
    problem = (walks("bcva", 12, defaults="sampled"), "bcva", 0.3, TransportCost(0.5))
    dual, cone = (monte_carlo_error(robust_xva(*problem, method=m)) for m in ("dual", "cone"))
    assert cone == pytest.approx(dual, rel=1e-4)


def test_the_smallest_radius_by_hand():
    paying = FundingScenarios([[1.0, 1.0]])
    assert smallest_radius(paying, "fva", 5, TransportCost(1.0)).radius == pytest.approx(4.5)
    assert smallest_radius(paying, "fva", 1e20, TransportCost(1.0)).radius == pytest.approx(5e39)
    assert smallest_radius(paying, "fva", 1, TransportCost(1.0)).radius == 0
    benefit = CreditScenarios([[-3.0]], [0], [1])
    assert smallest_radius(benefit, "dva", 0, TransportCost(100.0)).radius == pytest.approx(9)
    assert smallest_radius(benefit, "dva", 0, TransportCost(2.0)).radius == pytest.approx(2)
    with pytest.raises(NotReachedError, match="stops at 0"):
        smallest_radius(benefit, "dva", -1, TransportCost(2.0))
    with pytest.raises(NotReachedError, match="stops at 2"):
        smallest_radius(paying, "fva", 3, TransportCost(1.0, Frozen()))


@pytest.mark.parametrize("cost", [TransportCost(0.5), TransportCost(1e-6, L1())])
@pytest.mark.parametrize("measure", MEASURES)
def test_the_smallest_radius_inverts_the_value(measure, cost):
    book = walks(measure, 50)
    for radius in (1e-9, 1e-7, 0.01):
        result = robust_xva(book, measure, radius, cost)
        found = smallest_radius(book, measure, result.value, cost).radius
        assert found == pytest.approx(radius, rel=1e-3) or (
            found < radius and not result.multiplier
        )


def test_price_answers_the_reverse_question(example, cli):
    output = cli("price", *example, "--measure cva --measure dva --reach 5e5 --reach -1 --json")
    cva, _, past, never = json.loads(output.out)["results"]
    assert cva["value"] == pytest.approx(5e5) and cva["radius"] > 0
    assert past["radius"] == 0 and not past["warning"] and "no radius" in never["warning"]


def test_what_counts_as_implausible():
    pairs = [(0.1, 0.25), (0.3, 0.1), (0.7, 1.0), (0.1, 0.19), (0.001, 0.01)]
    assert [implausible_defaults(*pair) for pair in pairs] == [True, True, True, False, False]
