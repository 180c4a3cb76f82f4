"""The reserve's programs give known values, and `validate` catches a fault in any step."""

import json
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from dro_xva import CreditScenarios, Payoff, PiecewiseLinear
from formulations.model.reserve import ReserveProblem, Stack
from formulations.primal import reserve as primal
from formulations.reserve import steps
from validation import cross_check
from validation.reserve import check_reserve
from validation.reserve_instances import KINDS, random_reserves


def test_the_exposure_program_freezes_a_dead_date():
    # Live dates with ρ = 2 and 4 and ω = 1/4 and 3/4 add e·sqrt(Σ (p·ρ)²/ω), by Cauchy-Schwarz.
    states, law = {"counterparty_default": [0, 1, 2, 3]}, [0.4, 0.1, 0.2, 0.3]
    scenarios = CreditScenarios.from_paths([[2e6, 0, 4e6]], states, law=law)
    payoff = Payoff(PiecewiseLinear.positive_part(), party="counterparty")
    problem = ReserveProblem(scenarios, payoff, np.array([1.0, 3, 6]), 0.1, 0, 0)
    expected = 1e6 * (1.4 + 0.1 * math.sqrt(0.2**2 * 4 + 1.2**2 * 4 / 3))
    assert primal.worst_exposure(problem, "CLARABEL") == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("error", "expected"), [(0, 0.5), (0.5, 1), (3, 2.6), (20, 3)])
def test_the_curves_program_stops_when_no_default_runs_out(error, expected):
    means, law = np.array([0, 3, 1, -1.0]), np.array([0.4, 0.2, 0.15, 0.25])
    assert primal.worst_curves(means, law, error, "HIGHS") == pytest.approx(expected)


@pytest.mark.parametrize(("share", "spare"), [(0.5, 0), (0.51, 0), (0.9, 0), (1, 1)])
def test_the_dependence_program_on_two_coins(share, spare):
    # They match with the chance `share`, at an entropy of log 2 less that of the match.
    entropy = math.log(2) + sum(p * math.log(p) for p in (share, 1 - share) if p) + spare
    halves = np.full(2, 0.5)
    found = primal.worst_dependence(1e9 * np.eye(2), halves, halves, entropy, "CLARABEL")
    assert found == pytest.approx(1e9 * share, rel=1e-7)


def test_every_step_agrees_with_its_program_on_instances_of_every_kind():
    seen = set()
    for instance in random_reserves(48, seed=2):
        checks, problem = check_reserve(instance), instance.problem
        assert len(checks) == 7 and [check for check in checks if not check.passed] == []
        stack, values = steps.solve_stack(problem), problem.scenarios.values
        traits = {
            problem.measure.name: True,
            "a dead date": not problem.live.all(),
            "a weight of 0": not problem.scenarios.path_weights.all(),
            "tied paths": len(np.unique(values, axis=0)) < len(values),
            "no exposure error": problem.exposure_error == 0,
            "no curve error": problem.curve_error == 0,
            "no entropy": problem.entropy == 0,
            "no default runs out": stack.curves.threshold > 0,
            "entropy to spare": problem.entropy > math.log(len(values)) > 0,
        }
        seen |= {trait for trait, holds in traits.items() if holds}
    assert seen == {*KINDS, *traits}


def changing(name, change):
    """Plants `change(honest function, *arguments)` in the solver."""

    def plant(monkeypatch):
        honest = getattr(steps, name)
        monkeypatch.setattr(steps, name, partial(change, honest))

    return plant


def stating(owner, name, wrong):
    return lambda monkeypatch: monkeypatch.setattr(owner, name, property(wrong))


def farther_paths(honest, problem, baseline):
    wider = replace(problem, exposure_error=1.01 * problem.exposure_error)
    return replace(honest(problem, baseline), paths=honest(wider, baseline).paths)


def wrong_prices(honest, *arguments):
    found = honest(*arguments)
    return replace(found, prices=1.001 * found.prices)


FAULTS = {
    "a radius 1% short": (
        changing(
            "worst_exposure",
            lambda f, p, b: f(replace(p, exposure_error=0.99 * p.exposure_error), b),
        ),
        "exposure",
    ),
    "periods of equal length": (
        changing("worst_exposure", lambda f, p, b: f(replace(p, times=p.times.argsort() + 1.0), b)),
        "exposure",
    ),
    "paths outside the ball": (changing("worst_exposure", farther_paths), "models"),
    "a curve error 1% short": (
        changing("worst_curves", lambda f, value, means, law, c: f(value, means, law, 0.99 * c)),
        "curves",
    ),
    "an entropy 1% short": (
        changing("worst_coupling", lambda f, gains, w, law, r: f(gains, w, law, 0.99 * r)),
        "dependence",
    ),
    "a coupling off its marginals": (changing("worst_coupling", wrong_prices), "models"),
    "curves stacked on the market's paths": (
        changing(
            "_on_paths", lambda f, p, _, value, stacked: f(p, steps.own_paths(p), value, stacked)
        ),
        "stacked curves",
    ),
    "dependence stacked on the market's curves": (
        changing("_on_paths", lambda f, p, paths, value, stacked: f(p, paths, value, False)),
        "stacked dependence",
    ),
    "add-ons that are summed": (
        stating(
            Stack,
            "together",
            lambda s: s.exposure.value + s.curves.value + s.dependence.value - 2 * s.baseline,
        ),
        "together",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_validate_catches_a_planted_fault(fault, cli, monkeypatch):
    plant, step = FAULTS[fault]
    plant(monkeypatch)
    monkeypatch.setattr(cross_check, "cross_check", lambda *_: [])  # the dual's are slow
    found = json.loads(cli("validate --json", code=1).out)
    assert not found["passed"]
    assert f"reserve {step}" in {failure["formulation"] for failure in found["failures"]}


def test_validate_reports_the_reserves_of_the_measure(cli, tmp_path):
    page, options = tmp_path / "v.html", "validate --measure dva --count 1 --solver clarabel"
    found = json.loads(cli(options, "--json --report", page).out)
    rows, text = found["reserve_results"], page.read_text(encoding="utf-8")
    assert found["reserves"] == 1 and len(rows) == 7 and {row["measure"] for row in rows} == {"dva"}
    assert "reserve 0 of seed 0" in text
    assert all(f"<b>{row['formulation']}</b>: " in text for row in rows)


def test_the_dependence_program_finds_a_rare_outcome_on_a_rare_path():
    # The worst coupling spends under 0.2, and puts all of the last outcome on the last path.
    gains = np.array([[0, 0, 0.4], [0, 0.1, 0.999], [0, 0.1, 1.0]])
    weights, law = np.array([0.9, 0.097, 0.003]), np.array([0.958, 0.04, 0.002])
    found = primal.worst_dependence(gains, weights, law, 0.8, "CLARABEL")
    assert found == pytest.approx(0.04 * 0.1 + 0.002, rel=1e-7)
