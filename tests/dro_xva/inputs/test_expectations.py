"""The ready-made expectations: what they are worth on a reference, and where they are refused."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad

from dro_xva import (
    CreditScenarios,
    Curves,
    InputError,
    InputWarning,
    Payoff,
    PiecewiseLinear,
    TransportCost,
    build_scenarios,
    cds_quotes,
    default_probability_band,
    exposure_band,
)
from dro_xva.inputs.hazards import survival_from_spreads
from formulations.model.measures import measure_named
from formulations.model.problem import Problem

TIMES = np.array([0.5, 1, 2, 3.5, 5])
VALUES = 1e6 * np.random.default_rng(0).standard_normal((12, 5)).cumsum(axis=1)
FLAT = Curves(TIMES, discount=np.exp(-0.04 * TIMES)).with_flat(
    counterparty_spread=0.03,
    firm_spread=0.014,
    firm_recovery=0.3,
    borrowing_spread=0.01,
    lending_spread=0.004,
)
HAZARDS = {"counterparty": 0.05, "firm": 0.02}


def book(measure, curves=FLAT, unit=1e6, **options):
    return build_scenarios(VALUES, TIMES, curves, measure, unit=unit, **options)


def on_reference(measure, keep, scenarios=None):
    scenarios = book(measure) if scenarios is None else scenarios
    problem = Problem(scenarios, measure_named(measure), TransportCost(1.0), keep)
    return {name: band.reference for name, band in problem.bands.items()}


def test_default_probabilities_on_and_between_dates():
    by_date = 1 - np.exp(-0.05 * TIMES)
    found = on_reference("cva", default_probability_band(TIMES, ["3M", 2, "3Y"], 0, 1))
    assert found == pytest.approx(
        {
            "counterparty default by 0.25Y": by_date[0] / 2,
            "counterparty default by 2Y": by_date[2],
            "counterparty default by 3Y": by_date[2] / 3 + 2 * by_date[3] / 3,
        }
    )


@pytest.mark.parametrize(
    ("measure", "options", "hazard", "share"),
    [
        ("dva", {"party": "firm"}, 0.02, 1),
        ("bcva", {"first_to_default": True}, 0.07, 5 / 7),
        ("xva", {"party": "firm", "first_to_default": True}, 0.07, 2 / 7),
        ("xva", {"party": "either"}, 0.07, 1),
        ("fva", {"party": "either"}, 0.07, 1),
    ],
)
def test_whose_default_probability(measure, options, hazard, share):
    scenarios = book(measure, survival_at="start" if measure == "xva" else "end")
    keep = default_probability_band(TIMES, [0.25, 5], high=1, **options)
    wanted = share * (1 - np.exp(-hazard * np.array([0.5, 5]))) * [0.5, 1]
    assert list(on_reference(measure, keep, scenarios).values()) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("measure", "side"),
    [
        *((name, "positive") for name in ("cva", "bcva", "fca", "fva", "xva")),
        *((name, "negative") for name in ("dva", "bcva", "fba", "xva")),
    ],
)
def test_expected_exposure_is_in_currency_and_before_recovery(measure, side):
    means = (np.maximum if side == "positive" else np.minimum)(VALUES, 0).mean(axis=0)
    wanted = [*means, (means[1] + means[2]) / 2]
    keep = exposure_band(book(measure), TIMES, [*TIMES, 1.5], wanted, wanted, side=side)
    found = on_reference(measure, pickle.loads(pickle.dumps(keep)))
    assert list(found.values()) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("maturity", [0.2, 1, 2.6, 5])
@pytest.mark.parametrize(
    ("measure", "party", "loss"),
    [("cva", "counterparty", 0.6), ("dva", "firm", 0.7), ("xva", "counterparty", 0.6)],
)
def test_cds_legs_under_flat_curves(measure, party, loss, maturity):
    both = measure == "xva"
    decay = 0.04 + (0.07 if both else HAZARDS[party])
    annuity, par = (1 - np.exp(-decay * maturity)) / decay, loss * HAZARDS[party]
    scenarios = book(measure, survival_at="start")

    def worth(bid, offer):
        keep = cds_quotes(TIMES, FLAT, maturity, bid, offer, party=party, first_to_default=both)
        return list(on_reference(measure, keep, scenarios).values())

    assert worth(par - 0.001, par + 0.002) == pytest.approx([0.001 * annuity, -0.002 * annuity])
    assert worth(par, par) == pytest.approx([0], abs=1e-14)
    with pytest.raises(InputError, match=f"reference itself breaks {party} CDS {maturity}Y bid"):
        worth(par + 1e-5, None)


def test_curves_fitted_to_quotes_between_the_cubes_dates_reprice_them():
    maturities, spreads = np.array([0.7, 1.5, 3, 4.2, 7]), np.array([1, 2, 2.2, 4, 4]) / 100
    discount = np.exp(-maturities * [-0.01, 0.01, 0.03, 0.05, 0.05])
    survival = survival_from_spreads(maturities, spreads, 0.25, discount)
    curves = Curves(maturities, counterparty_survival=survival, discount=discount)
    keep = cds_quotes(TIMES, curves, maturities[:4], spreads[:4], spreads[:4], recovery=0.25)
    found = on_reference("cva", keep, book("cva", curves))
    assert list(found.values()) == pytest.approx([0] * 4, abs=1e-13)


def test_a_default_pays_protection_less_the_premium_accrued():
    """With no survival curve, a default in the third year is uniform from 2 to 3.5."""
    curves = Curves(TIMES, discount=FLAT.discount)
    keep = cds_quotes(TIMES, curves, "3Y", bid=0.02)

    def paid(time):
        return 0.6 * np.exp(-0.04 * time) * (time < 3) - 0.5 * (1 - np.exp(-0.04 * min(time, 3)))

    (found,) = on_reference("cva", keep, CreditScenarios(VALUES[:1], [4])).values()
    assert found == pytest.approx(quad(paid, 2, 3.5, points=[3])[0] / 1.5)


def test_a_certain_default_has_finite_legs():
    curves = Curves(TIMES, counterparty_survival=[1, 1, 0, 0, 0])
    (found,) = on_reference("cva", cds_quotes(TIMES, curves, 5, 0.1), book("cva", curves)).values()
    assert found == pytest.approx(0.6 - 0.1, abs=1e-3)


CDS = cds_quotes(TIMES, FLAT, "5Y", offer=0.05)
EITHER = default_probability_band(TIMES, 5, 0, party="either")
LOSS = Payoff(PiecewiseLinear.positive_part(), party="counterparty")
EXPOSURE = exposure_band(book("cva"), TIMES, 1, high=1e9)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: on_reference("dva", CDS), "only the firm can default"),
        (lambda: on_reference("bcva", CDS), "first_to_default=True"),
        (lambda: on_reference("fva", CDS), "do not say who defaults"),
        (lambda: on_reference("cva", EITHER), "only the counterparty"),
        (lambda: on_reference("fva", EITHER, book("fva", survival_at="start")), "last period"),
        (lambda: on_reference("cva", CDS, CreditScenarios([[1.0]])), "5 times, but there are 1"),
        (lambda: on_reference(LOSS, EXPOSURE), "make it again"),
        (lambda: on_reference("cva", EXPOSURE, book("cva", unit=1)), "make it again"),
        (lambda: on_reference("dva", EXPOSURE), "no positive amounts"),
        (
            lambda: exposure_band(book("fva", FLAT.with_flat(lending_spread=-0.01)), TIMES, 1, 0),
            "hides it",
        ),
        (lambda: exposure_band(book("cva"), TIMES, 0.1, 0), "before the cube's first date"),
        (lambda: exposure_band(book("cva"), TIMES, 1, 0, side="up"), "side must be"),
        (lambda: exposure_band(VALUES, TIMES, 1, 0), "needs the scenarios"),
        (lambda: default_probability_band(TIMES, 1, high=2), "2% is 0.02"),
        (lambda: default_probability_band(TIMES, 1), "give low, high or both"),
        (lambda: default_probability_band(TIMES, 0, 0), "by must be"),
        (lambda: default_probability_band([0, 1], 1, 0), "is today"),
        (lambda: default_probability_band(TIMES, 1, 0, party="bank"), "party must be"),
        (lambda: cds_quotes(TIMES, FLAT, "7Y", 0.01), "the cube ends at 5Y"),
        (lambda: cds_quotes(TIMES, Curves([2.0]), "3Y", 0.01), "curves stop early"),
        (lambda: cds_quotes(TIMES, FLAT, "2030-01-01", 0.01), "tenors such as"),
        (lambda: cds_quotes(TIMES, FLAT, [1, "12M"], 0.01), "each once"),
        (lambda: cds_quotes(TIMES, FLAT, [1, 2], [0.01] * 3), "a number or 2"),
        (lambda: cds_quotes(TIMES, FLAT, 1, 0.02, 0.01), "above its offer"),
        (lambda: cds_quotes(TIMES, FLAT, 1, 150, 160), "100 bp as 0.01"),
        (lambda: cds_quotes(TIMES, FLAT, 1, 0.01, recovery=40), "40% as 0.4"),
    ],
)
def test_wrong_use_is_an_error(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("bid", "offer", "broken"),
    [
        (0.031, 0.04, "below the bid of 310"),
        (0.01, 0.025, "above the offer of 250"),
        (0.02, 0.02, "above the offer of 200"),
    ],
)
def test_a_broken_quote_gives_the_par_spread(bid, offer, broken):
    keep = pickle.loads(pickle.dumps(cds_quotes(TIMES, FLAT, "3Y", bid, offer)))
    with pytest.raises(InputError, match=f"its par spread is 300 bp, {broken} bp"):
        on_reference("cva", keep)


def test_times_must_be_those_of_the_scenarios():
    other = np.array([0.5, 1, 2.5, 3.5, 5])
    for make in (
        lambda: default_probability_band(other, 1, high=1),
        lambda: cds_quotes(other, FLAT, 1, offer=0.5),
        lambda: exposure_band(book("cva"), other, 1, low=0),
        lambda: exposure_band(build_scenarios(VALUES, other, FLAT, "cva", unit=1e6), other, 1, 0),
    ):
        with pytest.raises(InputError, match=r"date 3 at 2\.5 years, but the scenarios .* at 2;"):
            on_reference("cva", make())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("party", "other"), [("counterparty", "firm"), ("firm", "counterparty")])
def test_a_payoff_does_not_lose_a_curve_in_silence(party, other):
    one = PiecewiseLinear.constant(1)
    alone, both = Payoff(while_alive=one, party=party), Payoff(while_alive=one)
    said = f"only the {party} counts.* the counterparty and the firm both count"
    with pytest.warns(InputWarning, match=f"{said}.*{other}'s curve.*party='{party}'") as caught:
        on_reference(both, (), book(alone))
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(InputError, match=said):
        on_reference(Payoff(one, one), (), book(alone))
    # Nothing is lost here.
    on_reference(both, (), book(alone, Curves.flat(TIMES, **{f"{party}_spread": 0.01})))
    on_reference(alone, (), book("cva" if party == "counterparty" else "dva"))
    on_reference(both, (), book("bcva"))
