"""Holidays, no mean reversion, distress, high rates, and files from Windows."""

import dataclasses
import datetime
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq
from scipy.stats import norm

from dro_xva import InputError, InputWarning
from dro_xva.market import HullWhite, read_market, simulate
from dro_xva.market.swaps import cash_flows
from dro_xva.market.term_structures import term_structures

FAULTS = Path(__file__).parents[2] / "data/faults/market"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def market(tmp_path):
    def read(name, *changes):
        text = (FAULTS / f"{name}.toml").read_text()
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "book.toml").write_text(text)
        return read_market(tmp_path / "book.toml")

    return read


def fitted(market):
    with term_structures(market) as structures:
        return structures.hull_white()


def test_the_model_is_continuous_down_to_no_mean_reversion(market):
    def run(reversion):
        return simulate(market("small_mean_reversion", ("1e-7", reversion)), 20)

    limit = run("0")
    assert limit.model.mean_reversion == 0
    for reversion, share in (("5e-324", 1e-9), ("1e-12", 1e-8), ("1e-7", 1e-5), ("1e-4", 2e-3)):
        values = run(reversion).cube.values
        assert abs(values - limit.cube.values).max() <= share * abs(values).max()
    # Without reversion a quarterly swap rate moves by 1 + rate/4 times the short rate.
    quotes = [0.0090, 0.0086, 0.0085, 0.0081]
    assert limit.model.volatility == pytest.approx(np.mean(quotes) / (1 + 0.033 / 4), rel=0.005)


def test_the_two_swaption_prices_meet_at_the_floor(market):
    below, at = (
        fitted(market("small_mean_reversion", ("1e-7", a))) for a in ("0.99999e-4", "1e-4")
    )
    assert below.volatility == pytest.approx(at.volatility, rel=1e-5)


def test_a_swaption_of_one_payment_is_a_bond_option():
    times, values = np.array([2.0, 5.0]), np.array([-0.9, 0.9])
    by_hand = 0.9 * (2 * norm.cdf(0.01 * 3 * np.sqrt(2) / 2) - 1)
    assert HullWhite(0, 0.01).swaption(2, times, values) == pytest.approx(by_hand, rel=1e-10)


@pytest.mark.skipif(
    not hasattr(ql.HullWhite, "discountBondOption"), reason="this QuantLib has no bond option"
)
def test_a_swaption_of_one_payment_is_quantlibs_bond_option():
    times, values = np.array([2.0, 5.0]), np.array([-0.9, 0.9])
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual360()))
    theirs = ql.HullWhite(curve, 0.1, 0.01).discountBondOption(ql.Option.Call, 1.0, 2.0, 5.0)
    assert HullWhite(0.1, 0.01).swaption(2, times, values) == pytest.approx(0.9 * theirs, rel=1e-10)


@pytest.mark.parametrize(("spread", "recovery"), [(0.26, 0.75), (0.9, 0.4), (0.5, 0.8)])
def test_a_distressed_name_follows_the_credit_triangle(spread, recovery, market):
    run = simulate(market("distressed", ("0.26", str(spread)), ("0.75", str(recovery))), 2)
    by_hand = 1 - np.exp(-spread * 365 / 360 / (1 - recovery))
    assert 1 - run.curves.counterparty_survival[-1] == pytest.approx(by_hand, abs=0.01)


@pytest.mark.parametrize(
    ("calendar", "today", "start"),
    [
        ("target", "2026-01-31", "2026-02-02"),
        ("target", "2026-05-30", "2026-06-01"),
        ("target", "2024-03-29", "2024-04-02"),  # Good Friday
        ("us", "2027-05-31", "2027-06-01"),  # Memorial Day
        ("uk", "2026-08-29", "2026-09-01"),
        ("japan", "2026-12-31", "2027-01-04"),
        ("target", "2026-01-17", "2026-01-19"),
        ("target", "2028-02-29", "2028-02-29"),
    ],
)
def test_a_swap_of_a_holiday_starts_with_the_quoted_ones(calendar, today, start, market):
    first = datetime.date.fromisoformat(start)
    end = str((ql.Date.from_date(first) + ql.Period("1Y")).to_date())
    book = market(
        "month_end_weekend", ("2026-01-31", today), ("2027-01-29", end), ("target", calendar)
    )
    with term_structures(book) as structures:
        flows = cash_flows(structures)
    assert flows.periods[0, 0] * 365 == pytest.approx((first - book.today).days)
    assert abs(flows.amounts @ flows.discount) < 5  # at par, on a million
    assert simulate(book, 2).cube.values[:, 0].all()


def test_a_weekend_at_the_end_of_a_month_gives_a_cube(cli, tmp_path):
    assert not cli("simulate", FAULTS / "month_end_weekend.toml", "--paths 4 --out", tmp_path).err
    assert (tmp_path / "netcube.csv.gz").exists()


def test_a_high_coupon_on_a_high_curve_is_at_par(market):
    with pytest.warns(InputWarning, match="reach 40.0% a year"):
        book = market("high_coupon")
    with term_structures(book) as structures:
        flows = cash_flows(structures)
    assert flows.amounts @ flows.discount == pytest.approx(0, abs=1e-4)
    times = np.array([90, 181, 273, 365]) / 365
    by_hand = brentq(lambda factor: 0.1 * (factor**times).sum() + factor - 1, 0, 1)
    assert simulate(book, 2).curves.discount[-1] == pytest.approx(by_hand, rel=1e-9)


def test_a_high_curve_fits_a_high_volatility(market):
    swaption = '[swaptions]\ntenors = ["1y"]\nnormal_volatilities.1y = [0.15]'
    with pytest.warns(InputWarning, match="reach 40.0%"):
        book = market("high_coupon", ("volatility = 0.008", swaption))
    model = fitted(book)
    assert model.volatility > 0.1 and model.rms_error < 1e-6


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("rolls_to_today", [], "swap 1: its maturity 2026-10-31 rolls to 2026-10-30 on the target"),
        ("month_end_weekend", [("2027-01-29", "2026-02-01")], "swap 1.*rolls to 2026-02-02"),
        ("distressed", [("coupon = 0.03", "coupon = 0.4")], "swap 1.coupon.*write 1% as 0.01"),
        ("distressed", [("0.26", "1.2")], 'cds_spreads.1y is 1.2.*or "120%", in quotes'),
        ("distressed", [("0.26", '"1200%"')], "cds_spreads.1y is 1200%, outside"),
        ("distressed", [("0.75", '"120%"')], "recovery is 120%, outside"),
        ("distressed", [("0.75", "0.99")], "counterparty.cds_spreads.1y = 0.26.*recovery of 0.99"),
        ("distressed", [("0.26", "0.26, 3y = 0.01, 5y = 0.01")], "cds_spreads.3y = 0.01 after"),
        ("distressed", [("0.26 }", '0.01, 6m = 0.2 }\nsurvival = "triangle"')], "survival rises"),
        ("distressed", [("1y = 0.03", "10y = 0.03, 30y = 0.29")], "swap_rates.30y = 0.29 after"),
        (
            "distressed",
            [("2026-", "2140-"), ("2027-", "2141-"), ("1y = 0.03", "99y = 0.03")],
            "swap_rates reach past",
        ),
    ],
)
def test_an_error_names_the_entry_at_fault(name, changes, cause, market):
    with pytest.raises(InputError, match=cause):
        simulate(market(name, *changes), 2)


@pytest.mark.parametrize(
    ("name", "changes", "warning"),
    [
        ("small_mean_reversion", [("0.0081", "0.0021")], "poorly.*5y into 5y is quoted at 21.0"),
        ("small_mean_reversion", [("1e-7", "0\nvolatility = 0.002")], "poorly.*check hull_white"),
        ("small_mean_reversion", [("volatility = 0.4", "decay = 0.4")], "decay is left out"),
        ("distressed", [("2027-", "2056-"), ("0.008", "0.05")], "a few rare paths"),
        ("distressed", [("0.26", "0.26, 10y = 0.26, 20y = 0.25")], "from 20y on are left out"),
        (
            "month_end_weekend",
            [("01-31", "01-17"), ("coupon", "fixing = 0.05, coupon")],
            "swap 1: its start 2026-01-17 rolls to 2026-01-19.*fixing is left out",
        ),
        (
            "rolls_to_today",
            [("2026-10-31", "2026-10-31, start = 2025-10-31")],
            "swap 1.*rolls to 2026-10-30.*pays nothing",
        ),
    ],
)
def test_what_is_doubtful_or_left_out_is_said(name, changes, warning, market):
    with pytest.warns(InputWarning, match=warning):
        simulate(market(name, *changes), 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_reads_as_windows_saves_it(encoding, market, tmp_path):
    plain = market("small_mean_reversion", ("ACME", "Société"))
    (tmp_path / "part.toml").write_text(plain.files[0].read_text(), encoding, newline="\r\n")
    plain.files[0].write_text('include = ["part.toml"]\n', encoding, newline="\r\n")
    assert dataclasses.replace(read_market(plain.files[0]), files=plain.files) == plain


def test_a_spread_above_100_percent_is_written_as_a_percentage(market):
    book = market("distressed", ("1y = 0.26", '6m = "120%"'), ("0.75", '"20 %"'))
    assert book.counterparty.cds_spreads == {6: 1.2} and book.counterparty.recovery == 0.2
    curves = simulate(book, 2).curves.at([0.5])
    assert curves.counterparty_survival[0] == pytest.approx(np.exp(-0.5 * 1.2 / 0.8), rel=0.02)
