import dataclasses
import datetime
import json

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from dro_xva import InputError, robust_xva
from dro_xva.market import PAPER_FOLDER, HullWhite, read_market, simulate
from dro_xva.market.swaps import book_values, cash_flows
from dro_xva.market.term_structures import term_structures

BOOK = """
today = 2020-04-20
swaps = [{ notional = 1e6, maturity = 2030-04-20, side = "payer", coupon = 0.03 }]
grid = { 1y = "1m", 10y = "1y" }
rates.swap_rates = { 1y = 0.02, 5y = 0.025, 10y = 0.028 }
hull_white = { mean_reversion = 0.05, volatility = 0.01 }
counterparty.cds_spreads = { 1y = 0.01, 5y = 0.02 }
funding = { spreads = { 5y = 0.01 }, volatility = 0.5, decay = 0.1 }
"""


@pytest.fixture
def book(tmp_path):
    def write(old="", new=""):
        assert old in BOOK
        (tmp_path / "book.toml").write_text(BOOK.replace(old, new))
        return tmp_path / "book.toml"

    return write


def assert_mean(samples, expected):
    errors = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4 * errors + 1e-9).all()


def quantlib_swap(structures, start, side=ql.Swap.Payer):
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
    days = ql.Schedule(ql.Date.from_date(start), ql.Date(20, 4, 2030), ql.Period("3M"), *rules)
    terms = (days, 0.03, structures.day_count, days, structures.index, 0.0, ql.Actual360())
    swap = ql.VanillaSwap(side, 1e6, *terms)
    swap.setPricingEngine(ql.DiscountingSwapEngine(structures.curve))
    return swap


def test_discount_factors_and_swap_values_agree_with_todays_curve(book):
    market = read_market(book())
    run = simulate(market, 40_000)
    assert_mean(run.discount_factors, run.curves.discount)
    with term_structures(market) as structures:
        swap = quantlib_swap(structures, market.today)
        swap.NPV()

        def still_to_come(day):
            legs = ((-1, swap.fixedLeg()), (1, swap.floatingLeg()))
            flows = [(s, flow) for s, leg in legs for flow in leg if flow.date().to_date() > day]
            return sum(
                s * flow.amount() * structures.curve.discount(flow.date()) for s, flow in flows
            )

        assert_mean(run.cube.values, [still_to_come(day) for day in run.cube.dates])


def test_expected_exposure_is_a_swaption_price(book):
    market = read_market(book())
    run = simulate(market, 40_000)
    with term_structures(market) as structures:
        engine = ql.JamshidianSwaptionEngine(ql.HullWhite(structures.curve, 0.05, 0.01))
        for column in range(11, 20):
            for sign, side in ((1, ql.Swap.Payer), (-1, ql.Swap.Receiver)):
                day = run.cube.dates[column]
                exercise = ql.EuropeanExercise(ql.Date.from_date(day))
                swaption = ql.Swaption(quantlib_swap(structures, day, side), exercise)
                swaption.setPricingEngine(engine)
                assert_mean(np.maximum(sign * run.cube.values[:, column], 0), swaption.NPV())


def test_a_running_coupon_stays_as_it_was_fixed(book):
    market = read_market(book("maturity = 2030-04-20", "maturity = 2020-10-20"))
    with term_structures(market) as structures:
        reset, now, end = structures.years([datetime.date(2020, m, 20) for m in (7, 8, 10)])
        model, theirs = structures.hull_white(), ql.HullWhite(structures.curve, 0.05, 0.01)
        factor = {reset: np.array([0.03]), now: np.array([-0.01])}
        (value,) = book_values(
            cash_flows(structures), model, factor, {now: structures.curve.discount(now)}
        )[0]

        def bond(time):
            forward = structures.curve.forwardRate(time, time, ql.Continuous).rate()
            rate = factor[time][0] + forward + (0.01 * model.sensitivity(time)) ** 2 / 2
            return theirs.discountBond(time, end, rate)

        assert value == pytest.approx(1e6 * (1 / bond(reset) - 1 - 0.03 / 4) * bond(now), rel=1e-8)


def test_a_fixing_of_today_is_used_and_the_grid_ends_at_maturity(book):
    run = simulate(read_market(book("2030-04-20", "2020-06-05, fixing = 0.09")), 5000)
    assert run.cube.dates == (datetime.date(2020, 5, 20), datetime.date(2020, 6, 5))
    assert_mean(run.cube.values, [1e6 * (0.09 * 46 - 0.03 * 45) / 360 * run.curves.discount[1], 0])


def test_a_seasoned_swap_pays_its_fixing(book):
    terms = "start = 2020-03-20, maturity = 2020-06-20"
    with pytest.raises(InputError, match="fixing"):
        simulate(read_market(book("maturity = 2030-04-20", terms)), 10)
    run = simulate(read_market(book("maturity = 2030-04-20", terms + ", fixing = 0.05")), 5000)
    assert_mean(run.cube.values, [1e6 * (0.05 * 92 / 360 - 0.03 / 4) * run.curves.discount[1], 0])


@pytest.mark.parametrize("reversion", [1e-8, 1e-4, 0.0009, 0.0011, 0.5])
def test_the_integrals_variance_holds_at_any_mean_reversion(reversion):
    expected = quad(lambda t: (0.01 * np.expm1(-reversion * t) / reversion) ** 2, 0, 10)[0]
    assert HullWhite(reversion, 0.01).integral_variance(10.0) == pytest.approx(expected, rel=1e-9)


def test_quotes_are_repriced(book):
    market = read_market(book())
    with term_structures(market) as structures:
        assert quantlib_swap(structures, market.today).fairRate() == pytest.approx(0.028, abs=1e-10)
        times = np.linspace(0, 5, 2001)
        survival, discount = (
            structures.survival(market.counterparty, times),
            structures.discount(times),
        )
    par = 0.6 * -np.diff(survival) @ discount[1:] / (survival[1:] @ discount[1:] / 400 * 365 / 360)
    assert par == pytest.approx(0.02, rel=0.01)


def test_funding_spreads_are_lognormal_with_decaying_volatility(book):
    run = simulate(read_market(book()), 40_000)
    ratios = run.funding_cube.values[:, :-1] / run.cube.values[:, :-1]
    assert_mean(ratios, 1.0)
    variance = 0.25 * (1 - np.exp(-0.2 * run.cube.times[:-1])) / 0.2
    assert np.log(ratios).var(axis=0) == pytest.approx(variance, rel=0.03)


def test_a_run_is_seeded_and_leaves_quantlibs_date_alone(book):
    before = ql.Settings.instance().evaluationDate
    first, again, other = (simulate(read_market(book()), 5, seed).cube.values for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert ql.Settings.instance().evaluationDate == before


def test_a_saved_cube_prices_the_same(book, cli, tmp_path):
    cli("simulate", book(), "--paths 50 --out", tmp_path)
    run = simulate(read_market(book()), 50)
    for measure, file in (("cva", "netcube.csv.gz"), ("fva", "funding_cube.csv.gz")):
        options = f"--measure {measure} --radius 1e6 --json"
        output = cli("price", tmp_path / file, "--curves", tmp_path / "curves.csv", options)
        expected = robust_xva(run.scenarios(measure), measure, 1e6).value
        assert json.loads(output.out)["results"][0]["value"] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("today = 2020-04-20", "", "today is missing"),
        ("today = 2020-04-20", 'today = "2020-04-20"', "without quotes"),
        ("today =", "today", "not valid TOML"),
        ("1y = 0.02", "1y = 2", "write 1% as 0.01"),
        ("1y = 0.02", "1q = 0.02", "no tenor"),
        ("1y = 0.02", "60m = 0.02", "each once"),
        ("coupon = 0.03", "coupon = nan", "swap 1.coupon"),
        ("decay", "decoy", "funding.decoy is unknown"),
        ("2030-04-20", "2019-04-20", "after today"),
        ('"payer"', '"long"', "payer, receiver"),
        (", volatility = 0.01", "", "swaption"),
        ("1y = 0.01, 5y = 0.02", "1y = 0.5, 5y = 0.001", "cannot fit"),
        ('10y = "1y"', '2y = "1y"', "before the last swap"),
        ("today =", 'include = ["absent.toml"]\ntoday =', "absent.toml"),
    ],
)
def test_a_bad_market_file_is_refused(old, new, cause, book, cli, tmp_path):
    assert cause in cli("simulate", book(old, new), "--out", tmp_path / "out", code=2).err
    assert not (tmp_path / "out").exists()


def test_the_fit_to_the_papers_swaptions():
    market = read_market(PAPER_FOLDER / "bcva_high_yield.toml")
    model = simulate(dataclasses.replace(market, grid={360: 120}), 1).model
    assert model.volatility == pytest.approx(0.00624, abs=2e-5) and model.mean_reversion < 1e-3
    assert model.rms_error == pytest.approx(3.5e-4, abs=1e-5)


def test_the_study_is_within_5_percent_of_an_independent_rebuild(cli):
    document = json.loads(cli("study --json").out)
    found = {row["radius"]: row["value"] / 1e6 for row in document["results"]}
    rebuild = {14.414: 5.18, 28.828: 6.84, 14.45: 5.14, 28.90: 6.81}
    rebuild |= {0.387: 4.02, 0.774: 5.66, 1.935: 8.53, 3.87: 11.87}
    assert {radius: found[radius] for radius in rebuild} == pytest.approx(rebuild, rel=0.05)
    assert [each["dates"] for each in document["studies"]] == [128, 128, 48, 48]
    assert sum(row["setting"] == "calibrated" for row in document["results"]) == 24


def test_a_users_study_draws_its_figures_under_safe_names(book, cli, tmp_path):
    file = book("today =", 'name = "../$x^{$ <b>"\ntoday =')
    cli("study", file, "--paths 40 --figures", tmp_path / "f", "--report", tmp_path / "s.html")
    drawn = {path.stem for path in (tmp_path / "f").iterdir()}
    assert drawn >= {
        "1-value-profiles",
        "1-funding-profiles",
        "1-cva-radius",
        "1-fva-default-times",
    }
    assert "../$x^{$ &lt;b&gt;" in (tmp_path / "s.html").read_text()


def test_random_funding_spreads_have_no_one_cube_for_xva(book):
    with pytest.raises(InputError, match="random funding spreads"):
        simulate(read_market(book()), 4).scenarios("xva")
