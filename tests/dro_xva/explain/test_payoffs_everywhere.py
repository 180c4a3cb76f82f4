"""A payoff goes wherever a measure's name goes, and so do expectations and the dependence."""

import io

import numpy as np
import polars as pl
import pytest

import dro_xva as dx
from dro_xva import Expectation, Payoff, PiecewiseLinear, plots
from dro_xva.wrong_way import coupling_value, ladder

U, PLUS, MINUS = (
    PiecewiseLinear.identity(),
    PiecewiseLinear.positive_part(),
    PiecewiseLinear.negative_part(),
)
TIMES = np.array([1.0, 2, 3])
VALUES = np.random.default_rng(0).standard_normal((12, 3)).cumsum(axis=1)
CURVES = dx.Curves.flat(TIMES, counterparty_spread=0.06, firm_spread=0.03)
COST = dx.TransportCost(0.5)
CAPPED = Payoff(0.6 * PLUS.capped_at(1), party="counterparty", name="cap at $1 or $_{")
# It gains from lower amounts while both live, and from higher ones at default.
MIXED = Payoff(PLUS.capped_at(2), MINUS, -0.1 * U, 0.05 * PiecewiseLinear.excess_over(1))
QUOTES = dx.cds_quotes(TIMES, CURVES, [1.5, 3], 0.055, 0.065, first_to_default=True)


def book(measure, **options):
    return dx.build_scenarios(VALUES, TIMES, CURVES, measure, **options)


def test_a_payoff_that_restates_bcva_has_its_calibration_couplings_and_errors():
    def figures(measure):
        scenarios, sample = book("bcva"), book("bcva", defaults="sampled")
        result = dx.smallest_radius(scenarios, measure, 0.3, COST)
        parts = dx.attribute_add_on(result).totals
        return [
            dx.calibrate_scale(scenarios, measure),
            dx.calibrate_radius(sample, measure, COST, sample.take_paths(np.arange(5, 11))).radius,
            coupling_value(scenarios, measure),
            coupling_value(scenarios, measure, 0.1, best=True),
            result.radius,
            *dx.monte_carlo_error(result),
            # Removing a default costs as much as adding the other's on its date, and pays as much.
            parts["added_defaults"] + parts["removed_defaults"],
            parts["moved_defaults"],
            parts["larger_exposures"],
        ]

    assert figures(Payoff(PLUS, MINUS)) == pytest.approx(figures("bcva"), rel=1e-7, abs=1e-10)


def test_the_couplings_of_a_payoff_by_hand():
    scenarios = dx.CreditScenarios([[0.5], [3.0]], counterparty_default=[1, 0])
    payoff = Payoff(PLUS.capped_at(2), while_alive=1 - U, party="counterparty")
    assert coupling_value(scenarios, payoff) == pytest.approx((2 + 0.5) / 2)
    assert coupling_value(scenarios, payoff, best=True) == pytest.approx((0.5 - 2) / 2)


@pytest.mark.parametrize(
    "keep", [(), "dependence", [QUOTES, "exposure_mean"]], ids=["free", "dependence", "quotes"]
)
def test_explanations_of_a_payoff(keep, tmp_path):
    result = dx.robust_xva(book(MIXED, unit=2), MIXED, 0.05, COST, keep=keep)
    found = dx.smallest_radius(book(MIXED, unit=2), MIXED, result.value, COST, keep=keep)
    assert found.radius == pytest.approx(0.05, rel=1e-3)

    parts = dx.attribute_add_on(result).totals
    assert sum(parts.values()) == pytest.approx(result.add_on, rel=1e-6)
    assert (parts["larger_exposures"] == pytest.approx(result.add_on)) == (keep == "dependence")
    assert 0 < dx.monte_carlo_error(result).value < 1

    dx.write_worst_case(tmp_path / "worst.parquet", result, unit=2)
    saved = pl.read_parquet(tmp_path / "worst.parquet")
    amounts, weights = saved.select("^amount_.*$").to_numpy(), saved["weight"].to_numpy()
    states = {name: saved[name] for name in ("counterparty_default", "firm_default")}
    again = dx.CreditScenarios(amounts / 2, **states, weights=weights)
    assert dx.robust_xva(again, MIXED, 0).value == pytest.approx(result.value, rel=1e-6)
    positive, _ = dx.exposure_profiles(result.worst_case, TIMES)
    assert 2 * positive.ee == pytest.approx(weights @ np.maximum(amounts, 0))


def test_a_cap_stops_the_search_for_a_radius():
    with pytest.raises(dx.NotReachedError) as stop:
        dx.smallest_radius(book(CAPPED), CAPPED, 0.5, COST, keep="default_law")
    assert stop.value.limit == pytest.approx(0.6 * (1 - np.exp(-0.3)), rel=2e-5)


def test_the_error_of_a_value_that_a_limit_fixes_is_0():
    """The limit does not follow the sample, so every sample gives the limit itself."""
    loss = Payoff(U, party="counterparty")
    result = dx.robust_xva(book("cva"), "cva", 1.0, COST, keep=Expectation(loss, high=0.2))
    errors = dx.monte_carlo_error(result)
    assert result.value == pytest.approx(0.2, rel=2e-5) and errors.value < 1e-3 * errors.baseline


def test_the_error_with_the_dependence_kept_is_that_of_the_baseline():
    """CVA is linear, so every path gains the same from its shift."""
    result = dx.robust_xva(book("cva"), "cva", 0.3, COST, keep="dependence")
    losses = 0.6 * np.maximum(VALUES, 0) @ -np.diff(np.exp(-0.1 * np.arange(4)))
    assert dx.monte_carlo_error(result).value == pytest.approx(losses.std(ddof=1) / np.sqrt(12))


def test_plots_of_a_payoff_show_its_name_as_text():
    results = dx.robust_sweep(book(CAPPED), CAPPED, [0, 0.1], COST)
    figure = plots.plot_value_against_radius(results)
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_ylabel() == CAPPED.name
    market = plots.plot_default_curves(results[1], TIMES).axes[0].lines[0].get_ydata()
    assert market == pytest.approx(1 - np.exp(-0.1 * np.arange(4)))
    mixed = dx.robust_xva(book(MIXED), MIXED, 0.1, COST)
    assert len(plots.plot_default_times(mixed, TIMES).axes) == 3
    assert len(plots.plot_worst_case_paths(mixed, TIMES).axes) == 2


def test_a_ladders_radii_are_for_the_ball_that_is_kept():
    cube, quotes = dx.Cube("A", VALUES, None, None, TIMES), dx.cds_quotes(TIMES, CURVES, 3, 0, 0.07)
    for keep in (quotes, "dependence"):
        rungs = ladder(cube, CURVES, 0.1, COST, correlations=(), sensitivities=(), keep=keep)
        (worst,) = (rung for rung in rungs if rung.name == "worst coupling")
        there = dx.robust_xva(book("cva"), "cva", worst.radius, COST, keep=keep)
        assert there.value == pytest.approx(worst.value, rel=1e-4)
