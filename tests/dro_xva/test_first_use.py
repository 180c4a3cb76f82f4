"""What a newcomer passes in Python is taken as meant, or refused with the way out."""

import datetime
import json
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import dro_xva as dx
from dro_xva import plots, proof

TODAY, DAYS = datetime.date(2025, 1, 1), (datetime.date(2026, 1, 1), datetime.date(2027, 1, 1))
TIMES = np.array([1.0, 2.0])
CUBE = dx.Cube("A", 1e6 * np.array([[1, 2], [-1, 0.5], [3, -2], [0, 1]]), DAYS, TODAY, TIMES)
CURVES = dx.Curves.flat(TIMES, counterparty_spread=0.02, firm_spread=0.01)
TWO = {"A": CUBE, "B": replace(CUBE, values=3 * CUBE.values)}

pytestmark = pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")


def priced(cube=CUBE, measure="cva", radius=(0.001, 0.01), **more):
    return dx.price(cube, CURVES, measure, radius, unit=1e6, **more)


MISTAKES = {
    "rows of price are in currency, and take no": lambda it: plots.plot_value_against_radius(
        it, unit=1e6
    ),
    "plot one kind": lambda it: plots.plot_value_against_radius([it[0], it.results[1]]),
    "not cva and dva": lambda _: plots.plot_value_against_radius(priced(measure=["cva", "dva"])),
    "not A and B": lambda _: plots.plot_value_against_radius(priced(TWO)),
    "one baseline": lambda _: plots.plot_value_against_radius(priced(TWO).results),
    "robust_sweep or price": lambda it: plots.plot_value_against_radius(it.results[0]),
    "Cube are in currency": lambda _: plots.plot_exposure(dx.exposure_profiles(CUBE), unit=1e6),
    "attribute_add_on": lambda it: plots.plot_attribution(it.results[0], TIMES),
    "model_reserve returns": plots.plot_waterfall,
    "one frame for each": lambda it: dx.to_frame([it, it.results[0]]),
    r"in \.results": lambda it: proof.write_certificate("proof.json", it),
    "key 'cpty'": lambda _: replace(CUBE, default_times={"cpty": np.ones(4)}),
    "must be a dictionary": lambda _: replace(CUBE, default_times=np.ones(4)),
    "paths × 2 dates": lambda _: priced(replace(CUBE, values=[1, 2])),
    "build_scenarios": lambda _: dx.robust_xva(CUBE, "cva", 0.01),
    "price takes a percentage": lambda it: dx.robust_xva(
        it.results[0].problem.scenarios, "cva", "50%"
    ),
    "robust_sweep takes": lambda it: dx.robust_xva(it.results[0].problem.scenarios, "cva", [0, 1]),
    "measure is missing": lambda _: dx.price(CUBE, CURVES, 0.01),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_names_the_way_out(cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(dx.InputError, match=cause):
        MISTAKES[cause](priced())
    assert not list(tmp_path.iterdir())


def test_frames_of_one_kind_concatenate():
    tables = [priced(radius=0.01), priced(radius="50%"), priced(radius=0.01, keep="default_law")]
    frame = pl.concat(map(dx.to_frame, tables))
    assert frame["matching"].is_null().to_list() == [True, False, True]
    assert json.loads(frame["constraint_multipliers"][2]) == tables[2][0].constraint_multipliers
    more = {"challengers": [TWO["B"]], "trades": {"all": CUBE.values}, "buckets": "1Y"}
    held = [dx.model_reserve(CUBE, CURVES, **it) for it in ({}, more)]
    assert pl.concat(map(dx.to_frame, held))["trades"].is_null().to_list() == [True, False]
    assert f"reserve={held[0].together - held[0].baseline:.10g}," in repr(held[0])


def test_times_that_contradict_the_dates_warn_but_a_day_count_does_not():
    with pytest.warns(dx.InputWarning, match="2026-01-01 is 1 years after 2025-01-01, not 0.5"):
        replace(CUBE, times=TIMES / 2)
    with warnings.catch_warnings(action="error"):
        replace(CUBE, times=TIMES * 365 / 360)


def test_a_cube_of_lists_and_texts_is_priced():
    defaults, days = {"counterparty": [1.5, np.inf, 0.5, np.inf]}, list(map(str, DAYS))
    cube = dx.Cube(
        "A", CUBE.values.tolist(), days, str(TODAY), [1, 2], [0.1, 0.2, 0.3, 0.4], defaults
    )
    assert (cube.dates, cube.today) == (DAYS, TODAY)
    assert priced(cube, radius=0)[0].baseline == pytest.approx(0.6 * (0.1 * 2e6 + 0.3 * 3e6))
    positive, _ = dx.exposure_profiles(cube)
    assert plots.plot_exposure(positive).axes[0].lines[1].get_ydata() == pytest.approx([1e6, 7e5])


def test_one_cube_and_one_set_of_curves_are_written(tmp_path):
    dx.write_cubes(cube := tmp_path / "cube.csv", CUBE)
    dx.write_curves(curves := tmp_path / "curves.csv", CURVES)
    assert dx.price(cube, curves, "cva", 0)[0].baseline == pytest.approx(priced()[0].baseline)
