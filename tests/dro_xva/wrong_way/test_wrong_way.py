import json
import math

import numpy as np
import ot
import pytest
from scipy.stats import multivariate_normal, norm

from dro_xva import (
    CreditScenarios,
    Cube,
    Curves,
    Frozen,
    InputError,
    MoveMatrix,
    TransportCost,
    build_scenarios,
    robust_xva,
)
from dro_xva.market import PAPER_FOLDER, read_market, simulate
from dro_xva.wrong_way import (
    copula_curves,
    coupling_value,
    intensity_curves,
    ladder,
    value_driven_curves,
)
from dro_xva.wrong_way.couplings import couple, radius_holding
from dro_xva.wrong_way.transport import richest_plan

TIMES = np.arange(1.0, 9)
VALUES = np.random.default_rng(0).standard_normal((400, 8)).cumsum(axis=1)
CURVES = Curves.flat(TIMES, counterparty_spread=0.03)
BOOK = build_scenarios(VALUES, TIMES, CURVES, "cva")


def cva(curves, values=VALUES, times=TIMES):
    return robust_xva(build_scenarios(values, times, curves, "cva"), "cva", 0).value


def test_couplings_by_hand():
    book = CreditScenarios([[1.0], [5.0]], [1, 0])
    assert (coupling_value(book, "cva"), coupling_value(book, "cva", best=True)) == (2.5, 0.5)
    # With q on the diagonal, (q / (1/2 − q))² = exp(4 / penalty).
    assert coupling_value(book, "cva", 2.0) == pytest.approx(0.5 + 2 / (1 + math.exp(-1)))


def test_the_tempered_coupling_is_sinkhorns():
    losses = np.hstack([np.zeros((400, 1)), 0.6 * np.maximum(VALUES, 0)])
    plan = ot.sinkhorn(
        np.full(400, 1 / 400), BOOK.law[0], -losses, 0.5, stopThr=1e-12, numItermax=10**5
    )
    assert coupling_value(BOOK, "cva", 0.5) == pytest.approx((plan * losses).sum(), rel=1e-7)


@pytest.mark.parametrize("best", [False, True])
def test_tempering_runs_from_independence_to_the_lp(best):
    penalties = [math.inf, *10.0 ** np.arange(9, -10, -1), 0]
    values = np.array([coupling_value(BOOK, "cva", penalty, best=best) for penalty in penalties])
    assert values[0] == pytest.approx(cva(CURVES))
    assert (np.diff(-values if best else values) >= -1e-7).all()
    assert values[15] == pytest.approx(values[-1], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "strengths"),
    [(copula_curves, [-1, -0.5, 0, 0.5, 1]), (value_driven_curves, [-20, -1, 0, 1, 20])],
)
def test_a_model_keeps_the_curve_and_lies_between_the_couplings(model, strengths):
    tied = [model(VALUES, TIMES, CURVES, strength) for strength in strengths]
    for curves in tied:
        assert curves.counterparty_survival.mean(axis=0) == pytest.approx(
            CURVES.counterparty_survival, abs=1e-10
        )
    values = [coupling_value(BOOK, "cva", best=True), *map(cva, tied), coupling_value(BOOK, "cva")]
    assert (np.diff(values) > -1e-12).all() and values[3] == pytest.approx(cva(CURVES), rel=1e-10)


def test_the_copula_is_gaussian():
    default = 1 - copula_curves(VALUES, TIMES, CURVES, 0.6).counterparty_survival[:, -1]
    exposure = np.maximum(VALUES, 0).sum(axis=1)
    corner = [0, norm.ppf(1 - CURVES.counterparty_survival[-1])]
    expected = multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(corner)
    assert default[exposure > np.median(exposure)].sum() / 400 == pytest.approx(expected, rel=2e-3)


def test_the_hazard_is_exponential_in_the_value():
    hazard = -np.log(value_driven_curves(VALUES, TIMES, CURVES, 0.7).counterparty_survival[:, 0])
    slope = np.polyfit(VALUES[:, 0], np.log(hazard), 1)[0]
    assert slope == pytest.approx(0.7 / np.sqrt(np.mean(VALUES**2)))


def test_flat_and_certain_periods_and_weights():
    curves = Curves([1, 2, 3, 4], counterparty_survival=[1, 0.9, 0.9, 0])
    weights = np.random.default_rng(1).dirichlet(np.ones(400))
    for model in (copula_curves, value_driven_curves):
        tied = model(VALUES[:, :4], [1, 2, 3, 4], curves, 0.5, weights=weights)
        assert weights @ tied.counterparty_survival == pytest.approx([1, 0.9, 0.9, 0])
    with pytest.raises(InputError, match="from −1 to 1"):
        copula_curves(VALUES, TIMES, CURVES, 50)
    with pytest.raises(InputError, match="counterparty_survival"):
        copula_curves(VALUES, TIMES, Curves(TIMES), 0.5)


def test_the_intensity_follows_the_short_rate():
    run = simulate(read_market(PAPER_FOLDER / "fva_high_yield.toml"), 500)
    shocks = run.rate_shocks
    assert (
        shocks.std() == pytest.approx(1, abs=0.02)
        and abs(np.mean(shocks[:, 1:] * shocks[:, :-1])) < 0.02
    )
    book, market = run.scenarios("cva"), run.curves.counterparty_survival
    for correlation in (-1, -0.5, 0, 0.5):
        curves = intensity_curves(run, correlation)
        survival, value = curves.counterparty_survival, cva(curves, run.cube.values, run.cube.times)
        assert survival.mean(axis=0) == pytest.approx(market, abs=1e-10)
        assert value <= coupling_value(book, "cva")
        if correlation:
            assert (
                np.corrcoef(survival[:, 20], run.short_rate[:, 20])[0, 1] * np.sign(correlation)
                < -0.5
            )
        else:
            assert value == pytest.approx(robust_xva(book, "cva", 0).value, rel=1e-10)


def test_the_ladder_and_its_radii(cli, tmp_path, slow):
    market = PAPER_FOLDER / "fva_investment_grade.toml"
    outputs = ("--figure", tmp_path / "l.png", "--report", tmp_path / "l.html")
    out, err = cli("ladder", market, "--paths 40 --unit 1e6 --json", *outputs)
    rungs = json.loads(out)["results"]
    assert "paper (11 of 12 done" in err and "dates (1 of " in err and "writing the report" in err
    assert [rung["kind"] for rung in rungs] == ["baseline"] + ["model"] * 7 + ["ball"] * 5
    assert (np.diff([rung["value"] for rung in rungs[8:]]) > 0).all()
    book = simulate(read_market(market), 40).scenarios("cva", unit=1e6)
    for rung in rungs[1:8]:
        reached = robust_xva(book, "cva", rung["radius"]).value * 1e6
        assert reached == pytest.approx(max(rung["value"], rungs[0]["value"]))
    assert "worst coupling" in (tmp_path / "l.html").read_text() and (tmp_path / "l.png").exists()


@pytest.mark.parametrize("seed", range(8))
def test_merging_paths_keeps_the_transport_lp(seed):
    rng = np.random.default_rng(seed)
    gains = rng.standard_normal((4000, 5)).cumsum(axis=1)
    gains = [gains, gains.round(), np.maximum(gains, 0), -np.maximum(gains, 0)][seed % 4]
    weights, law = rng.dirichlet(np.full(4000, 0.5)), rng.dirichlet(np.ones(5))
    if seed >= 4:  # the paths that set the first prices are unlike the others
        gains[::4, 0] += 0.5
    plan = richest_plan(gains, weights, law)
    assert plan.min() >= 0
    assert plan.sum(axis=1) == pytest.approx(weights, abs=1e-13)
    assert plan.sum(axis=0) == pytest.approx(law, abs=1e-13)
    whole = ot.emd(weights, law, gains.max() - gains, numItermax=10**8)
    assert (plan * gains).sum() == pytest.approx((whole * gains).sum(), abs=1e-10)


def test_the_radius_that_holds_a_coupling_by_hand():
    # A quarter of all mass gains a default on one path, and a quarter loses it on the other.
    book = build_scenarios([[1.0], [5.0]], [1], Curves([1], counterparty_survival=[0.5]), "cva")
    problem = robust_xva(book, "cva", 0, TransportCost(3.0)).problem
    assert radius_holding(couple(problem), problem) == pytest.approx(3 * (0.25 + 0.25))


def test_no_radius_holds_a_coupling_that_takes_a_forbidden_move():
    cost = TransportCost(1.0, default_move=MoveMatrix(np.where(np.eye(9), 0, np.inf)))
    problem = robust_xva(BOOK, "cva", 0, cost).problem
    assert radius_holding(couple(problem), problem) == math.inf


@pytest.mark.parametrize("radius", [0.05, 0.3, 0.6, 0.7, 5])
def test_the_frozen_rung_is_its_ball_whether_or_not_that_holds_the_worst_coupling(radius):
    values, weights = VALUES[:30], np.random.default_rng(2).dirichlet(np.ones(30))
    weights = np.append(0, weights[1:] / weights[1:].sum())
    cube = Cube("set", values, None, None, TIMES, weights=weights)
    rungs = {rung.name: rung.value for rung in ladder(cube, CURVES, radius, TransportCost(1.0))}
    book = build_scenarios(values, TIMES, CURVES, "cva", weights=weights)
    cost = TransportCost(1.0, Frozen())
    ball = robust_xva(book, "cva", radius, cost, keep=["default_law"], method="cone").value
    assert rungs["ball: default law kept, exposures frozen"] == pytest.approx(ball, rel=1e-6)
    every_default_moved = 2 * (1 - CURVES.counterparty_survival[-1])
    assert (ball < rungs["worst coupling"] * (1 - 1e-6)) == (radius < every_default_moved)
