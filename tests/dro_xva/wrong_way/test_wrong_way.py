import json
import math

import numpy as np
import ot
import pytest
from scipy.stats import multivariate_normal, norm

from dro_xva import CreditScenarios, Curves, InputError, build_scenarios, robust_xva
from dro_xva.market import PAPER_FOLDER, read_market, simulate
from dro_xva.wrong_way import copula_curves, coupling_value, intensity_curves, value_driven_curves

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


def test_the_ladder_and_its_radii(cli, tmp_path):
    market = PAPER_FOLDER / "fva_investment_grade.toml"
    outputs = ("--figure", tmp_path / "l.png", "--report", tmp_path / "l.html")
    rungs = json.loads(cli("ladder", market, "--paths 40 --unit 1e6 --json", *outputs).out)[
        "results"
    ]
    assert [rung["kind"] for rung in rungs] == ["baseline"] + ["model"] * 7 + ["ball"] * 5
    assert (np.diff([rung["value"] for rung in rungs[8:]]) > 0).all()
    book = simulate(read_market(market), 40).scenarios("cva", unit=1e6)
    for rung in rungs[1:8]:
        reached = robust_xva(book, "cva", rung["radius"]).value * 1e6
        assert reached == pytest.approx(max(rung["value"], rungs[0]["value"]))
    assert "worst coupling" in (tmp_path / "l.html").read_text() and (tmp_path / "l.png").exists()
