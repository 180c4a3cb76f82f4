"""Rounding in a funding spread of 0 flips no bound; a real negative spread does, and says so."""

import json

import numpy as np
import pytest

import dro_xva as dx
from dro_xva.inputs import reference
from dro_xva.inputs.spreads import raw_spread

QUARTERS, DAYS = np.arange(1, 81) / 4, np.arange(1, 2921) / 365


def curves(nodes, accrued, decimals, rate=0.03):
    funding = np.exp(-rate * nodes - accrued).round(decimals)
    return dx.Curves(
        nodes,
        counterparty_survival=np.exp(-0.01 * nodes),
        firm_survival=np.exp(-0.01 * nodes),
        discount=np.exp(-rate * nodes).round(decimals),
        borrowing_discount=funding,
        lending_discount=funding,
    )


def spreads(market, times):
    market = market.at(times, extrapolate=True)
    return dx.build_scenarios(np.ones((1, len(times))), times, market, "fva").negative_factor


@pytest.mark.parametrize("decimals", [6, 8, 10, 17])
@pytest.mark.parametrize("nodes", [QUARTERS, DAYS, np.array([0.5, 1, 2, 5, 7, 10, 19, 20])])
@pytest.mark.parametrize("times", [QUARTERS, DAYS, 1.53 * QUARTERS])
@pytest.mark.parametrize("spread", [0.002, -0.002])
def test_a_spread_that_ends_is_not_negative_afterwards(decimals, nodes, times, spread):
    if nodes is DAYS:  # extrapolating one day's rounding for years makes a real spread
        times = times[times <= 8]
    for rate in (-0.005, 0.03, 0.05):
        found = spreads(curves(nodes, spread * np.minimum(nodes, 5), decimals, rate), times)
        starts = np.append(0, times[:-1])
        assert (found[starts >= 5] >= 0).all()
        assert (np.sign(found[times <= 5]) == np.sign(spread)).all()
        assert abs(found[starts >= 5].sum()) < 2e-4  # and what is left does not pile up


@pytest.mark.parametrize("times", [QUARTERS, DAYS, np.append(1 / 365, QUARTERS)])
def test_a_basis_point_is_real_on_any_grid(times):
    found = spreads(curves(QUARTERS, -1e-4 * np.minimum(QUARTERS, 5), 10), times)
    assert ((found < 0) == (times <= 5)).all()
    assert found.sum() == pytest.approx(-5e-4, rel=0.01)


def written(form, accrued, rate, as_spread):
    """The curves after their discount factors, or else their spreads, were saved in `form`."""

    def saved(numbers):
        return np.array([float(form % number) for number in numbers])

    discount = np.exp(-rate * QUARTERS)
    if as_spread:
        funding = discount * np.exp(-saved(accrued / QUARTERS) * QUARTERS)
    else:
        discount, funding = saved(discount), saved(discount * np.exp(-accrued))
    return curves(QUARTERS, 0, 17).with_parts(
        discount=discount, borrowing_discount=funding, lending_discount=funding
    )


@pytest.mark.parametrize(
    ("form", "as_spread"),
    [(form, False) for form in ("%.4f", "%.5f", "%.5g", "%.6g")]
    + [(form, True) for form in ("%.5f", "%.6f", "%.3g")],
)
@pytest.mark.parametrize("times", [QUARTERS, DAYS, 1.53 * QUARTERS])
def test_the_noise_follows_the_digits_shown(form, as_spread, times):
    for rate in (-0.005, 0, 0.03):
        for spread in (0.005, -0.005):
            market = written(form, spread * np.minimum(QUARTERS, 5), rate, as_spread)
            found = spreads(market.with_flat(firm_spread=0.02), times)
            assert (found[np.append(0, times[:-1]) >= 5] >= 0).all()
            assert (np.sign(found[times <= 5]) == np.sign(spread)).all()


def test_typed_numbers_are_exact():
    years, flat = np.arange(1.0, 6), {"counterparty_spread": 0, "firm_spread": 0}
    discount = np.array([0.99, 0.98, 0.97, 0.96, 0.95])
    by_spread = discount * np.exp(-np.array([0.01, 0.0049, 0.004, 0.0035, 0.003]) * years)
    for funding, negative in (
        ([0.98, 0.98, 0.96, 0.94, 0.92], [0, 1, 0, 0, 0]),
        (by_spread, [0, 1, 0, 0, 0]),
        (discount * np.exp(0.00001 * years), [1] * 5),
    ):
        market = dx.Curves(
            years, discount=discount, borrowing_discount=funding, lending_discount=funding
        )
        assert list(spreads(market.with_flat(**flat), years) < 0) == negative


@pytest.fixture
def saved(tmp_path):
    def save(spread, decimals):
        market = curves(QUARTERS, spread * np.minimum(QUARTERS, 5), decimals)
        names = ["counterparty_survival", "firm_survival", "discount", "lending_discount"]
        table = np.column_stack([QUARTERS, *(getattr(market, name) for name in names)])
        header = ",".join(["time", *names])
        np.savetxt(tmp_path / "curves.csv", table, "%.17g", ",", header=header, comments="")
        values = np.random.default_rng(0).normal(size=(20, 80)).cumsum(axis=1)
        rows, header = np.column_stack([range(1, 21), values]), ",".join(map(str, QUARTERS))
        np.savetxt(tmp_path / "cube.csv", rows, "%g", ",", header=f"path,{header}", comments="")
        return tmp_path / "cube.csv", "--curves", tmp_path / "curves.csv"

    return save


FBA = "--measure fba --scale 1 --radius 1e-5"


def test_saving_the_curves_keeps_robust_fba(cli, saved):
    outputs = [cli("price", *saved(0.002, places), FBA, "--json").out for places in (17, 10, 6)]
    exact, *rounded = (json.loads(each)["results"][0]["value"] for each in outputs)
    assert rounded == pytest.approx([exact] * 2, rel=2e-3)
    assert "negative_spread" not in "".join(outputs)


def test_the_output_names_the_dates_that_flipped(cli, saved, tmp_path):
    inputs, said = saved(-0.002, 10), "negative on 20 of the 80 dates (0.25 to 5 years)"
    assert said in " ".join(cli("price", *inputs, FBA, "--report", tmp_path / "r.html").out.split())
    assert said in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert said in cli("price", *inputs, FBA, "--json").out


@pytest.mark.parametrize(
    ("spread", "decimals", "doubt"), [(0.002, 3, True), (-0.002, 4, False), (-0.002, 10, False)]
)
def test_the_warning_says_when_rounding_may_be_the_cause(cli, saved, spread, decimals, doubt):
    output = cli("price", *saved(spread, decimals), FBA, "--json").out
    assert "negative_spread" in output and ("rounding may be the cause" in output) == doubt


def test_a_certificate_that_kept_the_rounding_is_a_proof_of_another_bound(
    cli, saved, tmp_path, monkeypatch
):
    inputs, proof = saved(0.002, 10), tmp_path / "proof.json"
    cli("price", *inputs, FBA, "--certificate", proof)
    cli("verify", proof, "--cube", *inputs)
    with monkeypatch.context() as old:
        old.setattr(
            reference, "accrued_spread", lambda it, _: raw_spread(it.lending_discount, it.discount)
        )
        cli("price", *inputs, FBA, "--certificate", proof)
    cli("verify", proof)
    assert "rounding" in "".join(cli("verify", proof, "--cube", *inputs, code=1))
