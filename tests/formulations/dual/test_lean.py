"""The lean kernel against the general one, the cone program and the checker."""

import numpy as np
import pytest

from dro_xva import CreditScenarios, Payoff, PiecewiseLinear, Squared, TransportCost, robust_xva
from formulations.dual.general import lean, search
from formulations.dual.general.lagrangian import Lagrangian
from formulations.model.measures import MEASURES
from formulations.model.problem import Problem
from validation.checker import check, claim_of


def random_function(rng, dates):
    """With up to three kinks. It may be convex, and may differ by date."""
    function = PiecewiseLinear.constant(rng.integers(-1, 2) / 4)
    function += rng.integers(-2, 3) / 4 * PiecewiseLinear.identity()
    for _ in range(rng.integers(3)):
        part = PiecewiseLinear.positive_part()
        part = part.capped_at(rng.integers(1, 4) / 2) if rng.random() < 0.4 else part
        function += rng.integers(-2, 4, dates if rng.random() < 0.3 else None) / 2 * part
    return function


def random_case(seed, paths, dates=None):
    """Halves make ties and zeros. Some paths have no weight."""
    rng = np.random.default_rng(seed)
    dates = dates or int(rng.integers(1, 10))
    values = rng.standard_normal((paths, dates)).cumsum(axis=1)
    values = np.round(2 * values) / 2 if seed % 2 else values
    values = values.astype(np.float32) if seed % 3 == 1 else values
    defaults = rng.integers(1, dates + 1, (2, paths)) * (rng.random((2, paths)) < 0.5)
    weights = rng.integers(0, 4, paths) + (np.arange(paths) == 0)
    scenarios = CreditScenarios.from_paths(
        values,
        dict(zip(CreditScenarios.state_names, defaults, strict=True)),
        positive_factor=rng.integers(1, 3, dates) / 2,
        weights=weights / weights.sum(),
    )
    party = [None, None, "counterparty", "firm"][rng.integers(4)]
    there = np.array([party != "firm", party != "counterparty", *(rng.random(2) < 0.5)])
    parts = [random_function(rng, dates) if each else None for each in there]
    payoff = Payoff(*parts, party=party, survival_at=["end", "start"][rng.integers(2)])
    shift = Squared(rng.integers(1, 4, dates) / 2) if rng.random() < 0.5 else Squared()
    return scenarios, payoff, 10 ** rng.uniform(-3, 1.5), TransportCost(2 ** -(seed % 4), shift)


def solved(monkeypatch, fewest, *case):
    monkeypatch.setattr(lean, "_FEWEST", fewest)
    return robust_xva(*case)


@pytest.mark.parametrize("seed", range(40))
def test_each_path_pays_and_spends_what_it_does_on_the_general_kernel(seed):
    scenarios, payoff, _, cost = random_case(seed, 41)
    bounded = [MEASURES["cva"], MEASURES["dva"]][seed % 2]
    for measure in (payoff, bounded):
        problem, rows = Problem(scenarios, measure, cost), np.arange(40, 0, -3)
        fast, general = lean.Lean(problem), Lagrangian(problem)
        expected = scenarios.path_weights @ problem.path_baselines()
        assert fast.baseline() == pytest.approx(expected, abs=1e-13)
        for multiplier, paths in ((0.0317, None), (0.917, rows), (41.3, None)):
            expected = general.paid_and_spent(multiplier, paths)
            assert fast.paid_and_spent(multiplier, paths) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(30))
def test_the_whole_search_gives_the_general_value_and_a_proof(monkeypatch, seed):
    case = random_case(seed, 300)
    general = solved(monkeypatch, np.inf, *case)
    for name, paths in (("_SUBSAMPLE_ABOVE", 200), ("_SUBSAMPLE", 100), ("_MODEL_ABOVE", 0)):
        monkeypatch.setattr(search, name, paths)
    fast = solved(monkeypatch, 0, *case)
    assert fast.value == pytest.approx(general.value, rel=1e-12, abs=1e-13)
    assert fast.worst_case.value == pytest.approx(fast.value, rel=1e-10, abs=1e-12)
    assert check(claim_of(fast)).verified


@pytest.mark.parametrize("seed", range(6))
def test_it_gives_the_cone_programs_value(monkeypatch, seed):
    case = random_case(seed, 5, dates=3)
    cone = robust_xva(*case, method="cone")
    assert solved(monkeypatch, 0, *case).value == pytest.approx(cone.value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("error", [1 - 1e-6, 1 + 1e-6])
def test_a_plan_is_sought_again_if_the_kernels_disagree_about_a_multiplier(monkeypatch, error):
    case, sums = random_case(0, 50), lean.Lean.paid_and_spent
    monkeypatch.setattr(lean.Lean, "paid_and_spent", lambda it, at: sums(it, at * error))
    plan = solved(monkeypatch, 0, *case).worst_case
    assert plan.value == pytest.approx(solved(monkeypatch, np.inf, *case).value, rel=1e-11)
    assert plan.weights @ plan.move_costs() == pytest.approx(case[2], rel=1e-11)


def test_a_model_that_a_pass_belies_is_not_trusted(monkeypatch):
    case, model = random_case(0, 300), search.Search._model
    expected = solved(monkeypatch, np.inf, *case).value

    def wrong(self, low, high):
        right = model(self, low, high)
        return right and (lambda at: right(at)._replace(cost=right(at).cost * 1.0001))

    monkeypatch.setattr(search, "_MODEL_ABOVE", 0)
    monkeypatch.setattr(search.Search, "_model", wrong)
    assert solved(monkeypatch, 0, *case).value == pytest.approx(expected, rel=1e-12)
