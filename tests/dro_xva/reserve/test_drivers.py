"""Allocation to trades and hazard sensitivities: against ORE, by hand, and by revaluation."""

import csv
import datetime

import numpy as np
import pytest

from dro_xva import (
    Curves,
    InputError,
    InputWarning,
    Payoff,
    PiecewiseLinear,
    model_reserve,
    read_cubes,
    read_curves,
)
from dro_xva.files.formats.trades import read_trades
from dro_xva.reserve.sensitivities import check_buckets

MEASURES = ("cva", "dva", "bcva", "fca", "fba", "fva", "xva")
COLUMNS = ("baseline", "exposure", "together")
CAPPED = Payoff(0.6 * PiecewiseLinear.positive_part().capped_at(1), party="counterparty")
TIMES = np.array([0.5, 1.0, 2.5, 4.0])
SPREADS = {"counterparty": 0.03, "firm": 0.02, "borrowing": 0.01, "lending": 0.004}
CURVES = Curves.flat(6, **{f"{name}_spread": it for name, it in SPREADS.items()})
HAND = Curves([1, 2], counterparty_survival=[0.9, 0.7], firm_survival=[0.95, 0.85])


def book(seed, paths=14):
    rng = np.random.default_rng(seed)
    trades = dict(zip("abc", rng.standard_normal((3, paths, 4)).cumsum(axis=2), strict=True))
    return trades, rng.dirichlet(np.ones(paths)) if seed % 2 else None


def held_for(trades, measure, rest=0, times=TIMES, curves=CURVES, **options):
    values = sum(map(np.asarray, trades.values())) + rest
    return model_reserve(values, times, curves, measure, trades=trades, **options)


def shares(held, column):
    return {it.trade: getattr(it, column) for it in held.trades}


def derivatives(trades, measure, column, step=1e-5, **options):
    def value(name, size):
        return getattr(held_for(trades | {name: size * trades[name]}, measure, **options), column)

    return {it: (value(it, 1 + step) - value(it, 1 - step)) / (2 * step) for it in trades}


def test_ores_allocation_and_sensitivities_to_the_cent(ore):
    run = ore / "runs" / "trades"
    cube = read_cubes(run / "Output" / "netcube.csv.gz")["NS_MAIN"]
    curves = read_curves(run / "our_curves.csv")["NS_MAIN"]
    trades = read_trades(run / "Output" / "rawcube.csv.gz", "NS_MAIN", cube)

    def report(name):
        return list(csv.DictReader((run / "Output" / name).read_text().splitlines()))

    held = {
        measure: model_reserve(
            cube.values, cube.dates, curves, measure, trades=trades, buckets="6M,1Y,3Y,5Y,10Y"
        )
        for measure in ("cva", "dva")
    }
    for measure, each in held.items():
        theirs = {
            row["#TradeId"]: float(row[f"Allocated{measure.upper()}"])
            for row in report("xva.csv")[1:]
        }
        assert len(theirs) == 5
        theirs["(not in the trades)"] = 0
        assert shares(each, "baseline") == pytest.approx(theirs, abs=0.005)
        for column in COLUMNS:
            total = sum(shares(each, column).values())
            assert total == pytest.approx(getattr(each, column), abs=0.001)
    bumps = report("cva_sensitivity_nettingset_NS_MAIN.csv")
    assert [it.baseline for it in held["cva"].sensitivities] == pytest.approx(
        [float(row["CvaHazardRateSensitivity"]) for row in bumps], abs=1e-5
    )
    assert {(it.baseline, it.together) for it in held["dva"].sensitivities} == {(0, 0)}


def test_the_baseline_by_hand_with_collateral_and_a_value_of_0():
    trades = {"a": [[10, 4], [-6, 3]], "b": [[-2, -4], [1, 2]]}
    rest = np.array([[-3, 0], [0, 0]])  # so the values are [[5, 0], [-5, 5]]
    cva, dva = (held_for(trades, it, rest, [1, 2], HAND) for it in ("cva", "dva"))
    assert shares(cva, "baseline") == pytest.approx(
        {"a": 0.3 * (1 + 0.6), "b": 0.3 * (-0.2 + 0.4), "(not in the trades)": 0.3 * -0.3}
    )
    assert shares(dva, "baseline") == pytest.approx(
        {"a": 0.3 * (0.3 - 0.4), "b": 0.3 * (-0.05 + 0.4), "(not in the trades)": 0}
    )


@pytest.mark.parametrize("dead", [0, 1])
def test_trades_that_offset_on_a_dead_date_count_whether_or_not_it_is_dropped(dead):
    trades = {"a": np.full((2, 2), 7.0), "b": np.full((2, 2), -5.0)}
    trades["b"][:, dead] = -7
    owed = 0.6 * [0.05, 0.1][dead] * 7
    held = held_for(trades, "dva", 0, [1, 2], HAND)
    for column in COLUMNS:
        assert shares(held, column) == pytest.approx({"a": -owed, "b": owed})


@pytest.mark.filterwarnings("ignore:exposure_error=3 is")
@pytest.mark.parametrize("measure", MEASURES)
def test_shares_sum_to_their_values(measure):
    for seed in range(8):
        trades, weights = book(seed)
        rest = -0.3 * np.round(trades["a"])
        if seed > 3:  # ties, values of 0, and a dead date
            trades = {
                name: np.round(it) * (np.arange(4) != seed - 4) for name, it in trades.items()
            }
            rest = 0
        options = {
            "exposure_error": [0.1, 0, 0.6, 3][seed % 4],
            "correlation": [0.25, 0, 1][seed % 3],
        }
        at = "start" if seed % 3 else "end"
        held = held_for(trades, measure, rest, weights=weights, survival_at=at, **options)
        assert [it.trade for it in held.trades] == [*"abc", *["(not in the trades)"] * (seed < 4)]
        for column in COLUMNS:
            total = sum(shares(held, column).values())
            assert total == pytest.approx(getattr(held, column), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("measure", [*MEASURES, CAPPED])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_exposure_steps_shares_are_derivatives(measure, seed):
    trades, weights = book(seed)
    options = {"weights": weights, "exposure_error": 0.4, "correlation": 0}
    held = held_for(trades, measure, **options)
    ours = {name: it for name, it in shares(held, "exposure").items() if name in trades}
    assert ours == pytest.approx(derivatives(trades, measure, "exposure", **options), abs=1e-7)
    if measure == "dva":
        assert (np.abs(held._stack.exposure.paths.values) < 1e-12).sum() >= 3  # on the kink


def test_a_split_path_has_the_derivatives_too():
    trades = {"a": np.array([[-3.0], [1.0], [-9]]), "b": np.array([[2.0], [-5.0], [1]])}
    options = {"times": [1], "exposure_error": 0.1, "correlation": 0}
    held = held_for(trades, "cva", **options)
    assert len(held._stack.exposure.paths.source) > 3
    expected = derivatives(trades, "cva", "exposure", **options)
    assert shares(held, "exposure") == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("measure", ["cva", "dva"])
@pytest.mark.parametrize("doubts", [(0.4, 0.3, 0), (0, 0.3, 0.4)])
def test_together_has_derivatives_where_the_steps_do_not_interact(measure, doubts):
    trades, _ = book(2)
    options = dict(zip(("exposure_error", "curve_error", "correlation"), doubts, strict=True))
    expected = derivatives(trades, measure, "together", step=1e-4, **options)
    ours = shares(held_for(trades, measure, **options), "together")
    assert ours == pytest.approx(expected, abs=1e-6)


def test_a_single_doubt_that_stands_in_gives_its_own_shares():
    trades, options = book(3, 6)[0], {"exposure_error": 0, "curve_error": 0.5, "correlation": 0.5}
    held = held_for(trades, "fva", **options)
    assert held.together == held.dependence > held._stack.stacked.value
    expected = derivatives(trades, "fva", "dependence", step=1e-4, **options)
    assert shares(held, "together") == pytest.approx(expected, abs=1e-6)


def test_what_a_capped_payoff_leaves_is_shown():
    trades = {"a": [[3, 0.25]], "b": [[1, 0.5]]}
    held = held_for(trades, CAPPED, 0, [1, 2], HAND)
    assert shares(held, "baseline") == pytest.approx(
        {"a": 0.6 * 0.2 * 0.25, "b": 0.6 * 0.2 * 0.5, "(not allocated)": 0.6 * 0.1}
    )
    assert sum(shares(held, "together").values()) == pytest.approx(held.together)


def test_margin_is_not_allocated_but_has_sensitivities():
    margin = np.ones((3, 4))
    with pytest.warns(InputWarning, match="mva is not allocated"):
        held = held_for({"a": margin}, "mva", buckets=["1Y"])
    assert held.trades == ()
    assert held.sensitivities[0].baseline < 0  # it is funded for less long


@pytest.mark.parametrize("measure", ["cva", "bcva", "fca"])
def test_a_sensitivity_is_the_reserve_on_the_bumped_curve(measure):
    trades, weights = book(1)
    held = held_for(trades, measure, weights=weights, buckets=["9m", "2Y", "5Y", "10Y"])
    spent = [[0.5, 0.75, 0.75, 0.75], [0, 0.25, 1.25, 1.25], [0, 0, 0.5, 2], [0, 0, 0, 0]]
    assert [it.bucket for it in held.sensitivities] == ["9M", "2Y", "5Y", "10Y"]
    for change, years in zip(held.sensitivities, spent, strict=True):
        lower = np.exp(-0.05 * TIMES - 1e-4 * np.array(years))
        curves = CURVES.at(TIMES).with_parts(counterparty_survival=lower)
        again = held_for(trades, measure, curves=curves, weights=weights)
        assert change.baseline == pytest.approx(again.baseline - held.baseline, abs=1e-13)
        assert change.together == pytest.approx(again.together - held.together, abs=1e-9)


def test_buckets_end_by_the_calendar_and_the_last_has_no_end():
    today = datetime.date(2024, 1, 31)
    curves = Curves(["2025-01-31"], today=today, counterparty_survival=[0.9])
    held = model_reserve([[1.0]], ["2025-01-31"], curves, buckets=["1W", "1M", "1M2D", "2M"])
    expected = [-0.6 * 0.9 * np.expm1(-1e-4 * days / 365) for days in (7, 22, 2, 335)]
    assert [it.baseline for it in held.sensitivities] == pytest.approx(expected, rel=1e-8)
    with pytest.raises(InputError, match="1M does not end after 30D"):
        model_reserve([[1.0]], ["2025-01-31"], curves, buckets=["30D", "1M"])


@pytest.mark.parametrize(
    ("buckets", "cause"),
    [
        (["1Y", "12M"], "must rise"),
        ("1Y,,2Y", "'' is no tenor"),
        ([5], "5 is no tenor"),
        (5, "list of tenors"),
        (["0M"], "after today"),
        (["99999Y"], "within 1,000 years"),
    ],
)
def test_bad_buckets_are_refused(buckets, cause):
    with pytest.raises(InputError, match=cause):
        check_buckets(buckets)


@pytest.mark.parametrize(
    ("trades", "cause"),
    [
        ({}, "one or more names"),
        ([[1, 2]], "one or more names"),
        ({1: [[1, 2]]}, "cannot be a trade's name"),
        ({"a": [[1, 2, 3]]}, "'a' has 1 paths × 3 dates"),
        ({"a": [[1, np.nan]]}, "the trade 'a'"),
    ],
)
def test_bad_trades_are_refused(trades, cause):
    with pytest.raises(InputError, match=cause):
        model_reserve([[1, 2]], [1, 2], HAND, trades=trades)
