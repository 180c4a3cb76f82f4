"""Explanations that go by groups of moves, against the plan written out in full."""

import numpy as np
import pytest

import dro_xva as dx
from dro_xva.explain import attribution, roles
from formulations import arrays

TIMES = np.arange(1, 31) / 3
VALUES = np.random.default_rng(0).standard_normal((9, 30)).cumsum(axis=1)
CURVES = dx.Curves.flat(
    TIMES, counterparty_spread=0.06, firm_spread=0.03, borrowing_spread=0.3, lending_spread=0.2
)


@pytest.mark.parametrize(
    "measure, keep",
    [(name, ()) for name in ("cva", "dva", "bcva", "fca", "fba", "fva", "xva")]
    + [("cva", "exposure_mean")],
)
def test_groups_give_what_the_dense_plan_does(measure, keep, monkeypatch):
    monkeypatch.setattr(roles, "blocks", lambda rows, width: arrays.blocks(rows, 1, 4))
    scenarios = dx.build_scenarios(VALUES, TIMES, CURVES, measure)
    result = dx.robust_xva(scenarios, measure, 0.1, dx.TransportCost(0.2), keep=keep)
    plan = result.worst_case
    assert len(list(roles.in_groups(plan))) > 1

    dense = dx.exposure_profiles(plan.amounts(), TIMES, weights=plan.weights)
    for found, expected in zip(dx.exposure_profiles(plan, TIMES), dense, strict=True):
        assert found.ee == pytest.approx(expected.ee, rel=1e-11, abs=1e-14)
        assert np.array_equal(found.pfe, expected.pfe)

    parts = dx.attribute_add_on(result)
    assert sum(parts.totals.values()) == pytest.approx(plan.value - result.baseline, rel=1e-10)
    monkeypatch.setattr(attribution, "in_groups", lambda plan: None)
    for name, expected in vars(dx.attribute_add_on(result)).items():
        assert getattr(parts, name) == pytest.approx(expected, rel=1e-10, abs=1e-14)
