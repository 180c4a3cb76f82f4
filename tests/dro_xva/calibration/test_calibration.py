import itertools

import numpy as np
import pytest
from enumeration import MEASURES, Case, changed_indicators, random_scenarios

from dro_xva import (
    CalibrationError,
    CreditScenarios,
    FundingScenarios,
    InputError,
    TransportCost,
    calibrate_radius,
    calibrate_scale,
    robust_xva,
)

# The mean positive profile is (2, 0, 1), and the mean negative one (0, −3, −0.5).
X = np.array([[1.0, -2.0, 2.0], [3.0, -4.0, -1.0]])


@pytest.mark.parametrize(
    ("measure", "spread"),
    [("cva", 2), ("dva", 3), ("bcva", 2.5), ("fca", 2), ("fba", 3), ("fva", 2.5)],
)
def test_scale_is_the_range_of_the_mean_profile(measure, spread):
    scenarios = (FundingScenarios if measure.startswith("f") else CreditScenarios)(X)
    assert calibrate_scale(scenarios, measure, "paper") == spread
    assert calibrate_scale(scenarios, measure) == spread**2


def test_the_default_scale_is_free_of_the_currency_unit():
    millions, dollars = (CreditScenarios(X * unit, [1, 0], [0, 2]) for unit in (1, 1e6))
    expected = robust_xva(millions, "bcva", 2.0).value * 1e6
    assert robust_xva(dollars, "bcva", 2e12).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("amounts", [[[-1.0, -2.0]], [[0.1, 0.3], [0.2, 0.0]], [[5.0]]])
def test_a_flat_profile_asks_for_a_number(amounts):
    with pytest.raises(CalibrationError, match="as a number"):
        calibrate_scale(CreditScenarios(amounts), "cva")


def best_matching(measure, left, right, scale):
    def cost(a, b):
        shift = sum((u - x) ** 2 for u, x in zip(a[1], b[1], strict=True))
        return shift + scale * changed_indicators(measure, a[2], b[2])

    orders = itertools.permutations(right)
    return min(np.mean([cost(a, b) for a, b in zip(left, order, strict=True)]) for order in orders)


@pytest.mark.parametrize("measure", MEASURES)
def test_radius_is_the_best_matching_by_enumeration(measure):
    rng = np.random.default_rng(3)
    one, other = random_scenarios(rng, measure, 11, 3), random_scenarios(rng, measure, 4, 3)
    case = Case(measure, one, 0.7, 0)
    atoms = case.atoms()

    halves = calibrate_radius(one, measure, case.cost)
    assert (halves.paths, halves.capped) == (5, False)
    assert halves.radius == pytest.approx(best_matching(measure, atoms[:5], atoms[5:10], 0.7))

    capped = calibrate_radius(one, measure, case.cost, max_paths=3)
    assert (capped.paths, capped.capped) == (3, True)
    assert capped.radius == pytest.approx(best_matching(measure, atoms[:3], atoms[5:8], 0.7))

    expected = best_matching(measure, atoms[:4], case.atoms(other), 0.7)
    assert calibrate_radius(one, measure, case.cost, other).radius == pytest.approx(expected)


def test_weighted_halves_are_matched_by_their_weights():
    # Halves (¾ at 0, ¼ at 1) and (½, ½): a quarter of the mass moves a distance of 1.
    scenarios = FundingScenarios([[0.0], [1.0], [0.0], [1.0]], weights=np.array([3, 1, 2, 2]) / 8)
    assert calibrate_radius(scenarios, "fva", TransportCost(1.0)).radius == pytest.approx(0.25)


def test_a_matching_needs_two_paths_and_sampled_defaults():
    with pytest.raises(CalibrationError, match="one path"):
        calibrate_radius(CreditScenarios([[1.0]]), "cva", TransportCost(1.0))
    integrated = FundingScenarios.from_paths(X, {"survival": [0, 3]}, law=[0.5, 0.5])
    with pytest.raises(InputError, match="sampled"):
        calibrate_radius(integrated, "fva", TransportCost(1.0))
