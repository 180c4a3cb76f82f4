"""Curves, and the default laws that come from them, against hand calculations."""

import math

import numpy as np
import pytest
from enumeration import MEASURES

from dro_xva import Curves, InputError, build_scenarios, robust_xva

TIMES = [1.0, 2.0]
VALUES = np.array([[100.0, -50.0], [-20.0, 300.0]])
EXPOSURE, NEGATIVE = np.array([50, 150]), np.array([10, 25])


def curves(**changes):
    parts = {
        "counterparty_survival": [0.9, 0.7],
        "firm_survival": [0.95, 0.9],
        "firm_recovery": 0.5,
        "discount": [1, 1],
        "borrowing_discount": [1 / 1.02, 1 / 1.02 / 0.99],  # the second spread is negative
        "lending_discount": [1 / 1.01, 1 / 1.01**2],
    }
    return Curves(TIMES, **parts | changes)


def baseline(measure, market=None, values=VALUES, **options):
    scenarios = build_scenarios(values, TIMES, market or curves(), measure, **options)
    return robust_xva(scenarios, measure, 0).value


def test_unilateral_baselines():
    assert baseline("cva") == pytest.approx(0.6 * EXPOSURE @ [0.1, 0.2])
    assert baseline("dva", unit=10) == pytest.approx(0.5 * NEGATIVE @ [0.05, 0.05] / 10)
    assert baseline("cva", weights=[1, 0]) == pytest.approx(0.6 * 100 * 0.1)


def test_the_first_default_is_shared_by_hazard():
    market = Curves.flat(2.0, counterparty_spread=0.18, firm_spread=0.06)  # hazards 0.3 and 0.1
    either = np.array([1 - math.exp(-0.4), math.exp(-0.4) - math.exp(-0.8)])
    expected = 0.6 * either @ (0.75 * EXPOSURE - 0.25 * NEGATIVE)
    assert baseline("bcva", market) == pytest.approx(expected)


@pytest.mark.parametrize(("at", "alive"), [("end", [0.855, 0.63]), ("start", [1, 0.855])])
def test_funding_keeps_a_negative_spread(at, alive):
    cost, benefit = EXPOSURE * [0.02, -0.01] @ alive, -0.01 * NEGATIVE @ alive
    found = [baseline(measure, survival_at=at) for measure in ("fca", "fba", "fva")]
    assert found == pytest.approx([cost, benefit, cost + benefit])


def test_one_survival_curve_for_each_path():
    market = curves(counterparty_survival=[[0.5, 0.5], [1.0, 0.0]])
    assert baseline("cva", market) == pytest.approx(0.6 * (0.5 * 100 + 300) / 2)


@pytest.mark.parametrize("measure", MEASURES)
def test_sampled_defaults_follow_the_integrated_law(measure):
    values = np.tile(VALUES, (100_000, 1))
    sampled = baseline(measure, values=values, defaults="sampled", seed=3)
    assert sampled == pytest.approx(baseline(measure), rel=0.04)
    assert sampled == baseline(measure, values=values, defaults="sampled", seed=3)
    assert sampled != baseline(measure, values=values, defaults="sampled", seed=4)


def test_integrated_defaults_copy_no_path():
    scenarios = build_scenarios(VALUES, TIMES, curves(), "bcva")
    assert np.shares_memory(scenarios.values, VALUES)
    assert len(scenarios) == 2 * 5


def test_interpolation_is_log_linear_from_today():
    found = curves().at([0.5, 1.5]).counterparty_survival
    assert found == pytest.approx([0.9**0.5, (0.9 * 0.7) ** 0.5])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: curves(firm_survival=[0.9, 0.95]), "rises"),
        (lambda: curves(firm_survival=[1.2, 0.9]), "probability"),
        (lambda: curves(firm_survival=[0.9]), "one entry for each"),
        (lambda: curves(firm_recovery=40), "write 40% as 0.4"),
        (lambda: curves(discount=[1, 0]), "positive"),
        (lambda: Curves.flat(2.0, firm_spread=150), "write 100 bp as 0.01"),
        (lambda: baseline("cva", {"A": curves()}), "not a dict"),
        (lambda: curves().at([3.0]), "stop early"),
        (lambda: Curves([2.0, 1.0]), "must rise"),
        (lambda: baseline("dva", curves(firm_survival=None)), "needs firm_survival"),
        (lambda: baseline("cva", values=VALUES[:, :1]), "2 dates"),
        (lambda: baseline("cva", curves(counterparty_survival=np.ones((3, 2)))), "3 rows"),
        (lambda: robust_xva(build_scenarios(VALUES, TIMES, curves(), "cva"), "bcva", 0), "again"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
