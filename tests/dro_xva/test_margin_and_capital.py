"""mva and kva as full measures, and the value after initial margin."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from dro_xva import (
    Cube,
    Curves,
    InputError,
    TransportCost,
    build_scenarios,
    model_reserve,
    robust_xva,
    with_margin,
)
from dro_xva.inputs.cube import default_measures
from dro_xva.inputs.dates import date_grid
from dro_xva.inputs.maturity import first_dates, live_dates
from dro_xva.proof import check_against_primal, verify_certificate, write_certificate
from dro_xva.reserve.challengers import compared
from dro_xva.run.loading import NettingSet
from dro_xva.run.pricing import price_netting_set
from dro_xva.run.settings import Settings
from formulations.dual import accepts
from validation.reserve import check_reserve
from validation.reserve_instances import random_reserves

TIMES = np.array([0.5, 2.0])
GROSS = Cube("A", np.array([[50.0, -80.0], [-10.0, 15.0]]), None, None, TIMES)
MARGIN, CAPITAL = np.array([[30.0, 20.0], [10.0, 40.0]]), np.array([[8.0, 4.0], [12.0, 0.0]])
CUBE = replace(with_margin(GROSS, MARGIN), capital=CAPITAL)
CURVES = Curves(
    TIMES,
    counterparty_survival=[0.9, 0.5],
    discount=[1, 1],
    borrowing_discount=[1 / 1.01, 1 / 1.01 / 1.03],
    lending_discount=[1, 1],
    cost_of_capital=0.1,
)
# The mean cost of each period: spread × margin, and rate × years × capital.
COSTS = {"mva": np.array([0.01 * 20, 0.03 * 30]), "kva": np.array([0.05 * 10, 0.15 * 2])}
both = pytest.mark.parametrize("measure", COSTS)


def scenarios(measure, **options):
    return build_scenarios(CUBE.values_for(measure), TIMES, CURVES, measure, **options)


@pytest.mark.parametrize(
    ("sides", "left"),
    [
        ("both", [[20, -60], [0, 0]]),
        ("received", [[20, -80], [-10, 0]]),
        ("posted", [[50, -60], [0, 15]]),
        ("none", [[50, -80], [-10, 15]]),
    ],
)
def test_the_value_after_margin(sides, left):
    cube = with_margin(GROSS, MARGIN, sides)
    assert cube.values.tolist() == left and (cube.values_for("mva") == MARGIN).all()
    assert GROSS.values[0, 0] == 50


def test_a_margin_for_each_date_serves_every_path():
    assert with_margin(GROSS, [5, 10]).values.tolist() == [[45, -70], [-5, 5]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: with_margin(GROSS, MARGIN[:1]), r"shape \(1, 2\), but the values have \(2, 2\)"),
        (lambda: with_margin(GROSS, [[1, 1], [-2, 1]]), "is -2 on path 2 at date 1"),
        (lambda: with_margin(GROSS, [[1, np.nan], [1, 1]]), "is nan on path 1 at date 2"),
        (lambda: replace(GROSS, capital=CAPITAL + np.inf), "the capital is inf"),
        (lambda: with_margin(CUBE, MARGIN), "already after initial margin"),
        (lambda: with_margin(GROSS, MARGIN, "call"), "sides must be one of"),
        (lambda: GROSS.values_for("mva"), "give --initial-margin"),
        (lambda: GROSS.values_for("kva"), "give --capital"),
        (lambda: CURVES.with_flat(cost_of_capital=10), "write 10% as 0.1"),
        (lambda: CURVES.with_flat(cost_of_capital=-0.1), "cost_of_capital"),
        (lambda: build_scenarios(CAPITAL, TIMES, Curves(TIMES), "kva"), "needs cost_of_capital"),
        (lambda: build_scenarios(CUBE.values, TIMES, CURVES, "mva"), r"values_for\('mva'\)"),
        (lambda: robust_xva(scenarios("fca"), "mva", 0), "from the initial margin"),
        (lambda: robust_xva(scenarios("mva"), "fca", 0), "build them again for fca"),
        (lambda: robust_xva(scenarios("mva"), "kva", 0), "build them again for kva"),
    ],
)
def test_what_does_not_fit_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_they_are_priced_unasked_only_with_their_input():
    released = ("cva", "fca", "fba", "fva")
    assert default_measures(GROSS, CURVES) == CURVES.measures == released
    assert default_measures(CUBE, CURVES) == (*released, "mva", "kva")
    assert default_measures(CUBE, CURVES.with_parts(cost_of_capital=None)) == (*released, "mva")


@both
@pytest.mark.parametrize(("survival_at", "alive"), [("end", [0.9, 0.5]), ("start", [1, 0.9])])
def test_baselines_by_hand(measure, survival_at, alive):
    expected = pytest.approx(COSTS[measure] @ alive, rel=1e-12)
    assert robust_xva(scenarios(measure, survival_at=survival_at), measure, 0).value == expected
    held = model_reserve(CUBE.values_for(measure), TIMES, CURVES, measure, survival_at=survival_at)
    assert held.baseline == expected


@both
def test_with_no_defaults_the_whole_radius_shifts_both_dates(measure):
    curves = CURVES.with_parts(counterparty_survival=None)
    own = build_scenarios(CUBE.values_for(measure), TIMES, curves, measure)
    result = robust_xva(own, measure, 0.02, TransportCost(1.0))
    assert accepts(result.problem)
    assert result.value == pytest.approx(COSTS[measure].sum() + math.sqrt(2 * 0.02))


@both
def test_the_dual_and_the_reserve_agree_with_their_programs(measure):
    checks = check_against_primal(scenarios(measure), measure, 0.1, TransportCost(0.5))
    for instance in random_reserves(3, measures=[measure]):
        checks += check_reserve(instance)
    assert len(checks) > 21 and all(check.passed for check in checks)


@both
@pytest.mark.parametrize("of_reserve", [False, True])
def test_a_certificate_is_held_against_the_measures_own_inputs(tmp_path, measure, of_reserve):
    path, own = tmp_path / "proof.json", "initial_margin" if measure == "mva" else "capital"
    if of_reserve:
        write_certificate(path, model_reserve(CUBE.values_for(measure), TIMES, CURVES, measure))
    else:
        write_certificate(path, robust_xva(scenarios(measure), measure, 0.1, TransportCost(0.5)))
    assert json.loads(path.read_text())["format_version"] > 1  # the first knew neither measure

    def faults(cube=CUBE, curves=CURVES):
        verdicts = verify_certificate(path, cubes={"A": cube}, curves={"A": curves})
        return " ".join(fault for each in verdicts for fault in each.faults)

    assert faults() == faults(replace(CUBE, values=2 * CUBE.values)) == ""
    flag = "--" + own.replace("_", "-")
    assert f"check {flag}" in faults(replace(CUBE, **{own: 2 * CUBE.values_for(measure)}))
    assert f"give {flag}" in faults(GROSS)
    dearer = faults(curves=CURVES.with_flat(borrowing_spread=0.05))
    assert ("borrowing" in dearer) if measure == "mva" else not dearer
    for rate in (0.11, None):
        other = faults(curves=CURVES.with_parts(cost_of_capital=rate))
        assert ("capital" in other) if measure == "kva" else not other


def test_a_challenger_is_compared_on_its_own_margin():
    ours = MARGIN, np.full(2, 0.5), date_grid(TIMES, None), "mva"
    (run,) = compared([with_margin(GROSS, 1.2 * MARGIN)], *ours)
    assert run.error == pytest.approx(0.2)
    with pytest.raises(InputError, match=r"other cannot be compared: .* its own initial margin"):
        compared({"other": GROSS}, *ours)


def test_a_netting_set_ends_only_when_margin_and_capital_have_too():
    covered = with_margin(GROSS, [10, 100])
    assert not covered.values[:, 1].any() and live_dates(covered) == 2
    cut = first_dates(CUBE, 1)
    assert cut.initial_margin.tolist() == [[30], [10]] and cut.capital.tolist() == [[8], [12]]


def test_cautions_look_at_the_measures_own_cube():
    cube = replace(with_margin(GROSS, [10, 100]), capital=CAPITAL * [1, 0])
    settings = Settings(measures=("fca", "mva", "kva"), radii=(0.1,), scale=1.0)
    cautions = price_netting_set(NettingSet(cube, CURVES), settings).cautions
    late = {each.measure: each.text for each in cautions if each.kind == "after_maturity"}
    assert set(late) == {"fca", "kva"}
    assert "covered by margin" in late["fca"] and "the capital has run off" in late["kva"]


@both
def test_a_reserve_takes_the_measures_own_cube_of_a_challenger(measure):
    other = replace(with_margin(GROSS, 1.2 * MARGIN), capital=1.2 * CAPITAL)
    held = model_reserve(CUBE.values_for(measure), TIMES, CURVES, measure, challengers=[other])
    assert held.exposure_error == pytest.approx(0.2)
    assert held.challengers[0].value == pytest.approx(1.2 * held.baseline)
