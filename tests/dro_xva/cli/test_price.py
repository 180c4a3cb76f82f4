"""`dro-xva price` on cubes small enough to price by hand."""

import json
import math
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dro_xva import read_cubes, read_curves
from dro_xva.cli import progress
from dro_xva.run import pricing

DAYS = ("2025-01-01", "2026-01-01", "2027-01-01")
# Two paths. Expected exposure is (50, 150), and expected negative exposure (10, 25).
VALUES = [[100, -50], [-20, 300]]
CVA = 0.6 * (0.1 * 50 + 0.2 * 150)
DVA = 0.5 * (0.05 * 10 + 0.05 * 25)
MANY_PATHS = np.random.default_rng(1).normal(30, 50, (200, 2)).cumsum(axis=1)


def write_cube(name="cube.csv", days=DAYS, sets=None):
    lines = ["#Id,NettingSet,DateIndex,Date,Sample,Depth,Value"]
    for netting_set, values in (sets or {"A": VALUES}).items():
        lines.append(f"{netting_set},,0,{days[0]},0,0,0")
        for (path, date), value in np.ndenumerate(values):
            lines.append(f"{netting_set},,{date + 1},{days[date + 1]},{path + 1},0,{value}")
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_curves(names=("A",), days=DAYS, counterparty=(1, 0.9, 0.7), firm=(1, 0.95, 0.9)):
    lines = [
        "netting_set,date,counterparty_survival,firm_survival,counterparty_recovery,"
        "firm_recovery,discount,borrowing_discount,lending_discount"
    ]
    for name in names:
        for year, day in enumerate(days):
            funding = f"1,{0.98**year},{0.99**year}"
            lines.append(f"{name},{day},{counterparty[year]},{firm[year]},0.4,0.5,{funding}")
    Path("curves.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cube()
    write_curves()


@pytest.fixture
def run(cli):
    def run(options="", inputs="cube.csv --curves curves.csv", code=0):
        return cli("price", inputs, options, code=code)

    return run


@pytest.fixture
def rows(run):
    def rows(options="", **keywords):
        # NaN and Infinity are not JSON, though Python reads them.
        text = run(f"{options} --json", **keywords).out
        return json.loads(text, parse_constant=pytest.fail)["results"]

    return rows


def test_default_is_every_measure_from_half_to_all_of_the_matching_cost(rows):
    assert [(row["measure"], row["radius_percent"]) for row in rows()] == [
        (measure, percent)
        for measure in ("cva", "dva", "bcva", "fca", "fba", "fva")
        for percent in (50, 60, 70, 80, 90, 100)
    ]


def test_json_gives_baselines_in_currency_and_the_shape_read(run):
    text = run("--measure cva --measure dva --radius 0 --unit 100 --json").out
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["format_version"] == 1
    assert document["netting_sets"] == [
        {"netting_set": "A", "paths": 2, "dates": 2, "last_date": "2027-01-01"}
    ]
    assert [row["value"] for row in document["results"]] == pytest.approx([CVA, DVA])


def test_radius_and_scale_are_in_units(rows):
    # Defaults cost too much to move, so the 30% of paths that default shift by sqrt(30 / 0.3).
    (row,) = rows("--measure cva --unit 10 --scale 1e7 --radius 0.3")
    assert (row["baseline"], row["add_on"], row["value"]) == pytest.approx((CVA, 3, CVA + 3))
    assert row["market_default_probability"] == pytest.approx(0.3)
    assert row["worst_case_default_probability"] == pytest.approx(0.3)


def test_an_absurd_radius_shows_in_the_default_probability(run):
    last_row = run("--measure cva --scale 1 --radius 1000").out.split("\n\n")[1].splitlines()[-1]
    assert last_row.split()[-2:] == ["30.00%", "100.00%"]


def test_default_scale_is_the_square_of_the_papers_and_free_of_units(rows):
    (squared,) = rows("--measure cva --radius 70%")
    (paper,) = rows("--measure cva --radius 70% --scale paper")
    (thousands,) = rows("--measure cva --radius 70% --unit 1000")
    assert paper["scale"] == pytest.approx(0.6 * (150 - 50))
    assert squared["scale"] == pytest.approx(60**2)
    assert thousands["value"] == pytest.approx(squared["value"])


def test_a_percentage_is_a_share_of_matching_the_halves(rows):
    write_curves(counterparty=(1, 1, 1), firm=(1, 1, 1))
    share, number = rows("--measure cva --radius 70% --radius 5")
    assert share["radius"] == pytest.approx(0.7 * (60**2 + 180**2))
    assert (number["radius"], number["matching"]) == (5, None)


def test_a_second_cube_replaces_the_halves(rows):
    write_curves(counterparty=(1, 1, 1), firm=(1, 1, 1))
    write_cube("second.csv", sets={"A": [[-20, 310], [110, -50]]})
    (row,) = rows("--measure cva --radius 100% --second-cube second.csv")
    assert row["radius"] == pytest.approx(6**2)
    assert row["matching"]["samples"] == "second_cube"


def test_a_second_cube_draws_its_own_defaults(rows):
    write_cube(sets={"A": MANY_PATHS})
    (row,) = rows("--measure cva --radius 100% --second-cube cube.csv")
    assert row["radius"] > 0


def test_the_output_says_when_the_halves_are_capped(run):
    assert "capped" not in run("--measure cva --radius 50%").out
    write_cube(sets={"A": np.random.default_rng(2).normal(500, 50, (4100, 2))})
    assert "two halves, capped at 2,000 paths each" in run("--measure cva --radius 50%").out


def test_only_a_percentage_needs_a_matching(run, monkeypatch):
    monkeypatch.setattr(pricing, "calibrate_radius", lambda *_: pytest.fail("matched"))
    run("--measure cva --radius 1 --radius 0%")


def test_a_flat_profile_gives_its_baseline_and_the_rest_go_on(run):
    write_cube(sets={"A": [[100, 50], [20, 300]]})
    output = run("--measure dva --measure cva --radius 1 --radius 50% --json")
    results = json.loads(output.out)["results"]
    assert [(row["scale"], row["value"]) for row in results[:2]] == [(0, 0), (0, 0)]
    assert [row["add_on"] > 0 for row in results] == [False, False, True, True]
    assert [bool(row["warning"]) for row in results] == [True, True, False, False]
    assert re.findall(r"warning: (A \w+) .*--scale", output.err) == ["A dva"]
    assert "baseline only" in run("--measure dva").out
    assert "warning" not in run("--measure dva --radius 0").err


def test_one_path_cannot_be_matched_but_takes_a_number(run):
    write_cube(sets={"A": [[100, 300]]})
    output = run("--measure cva --radius 50% --radius 1 --json")
    assert [row["add_on"] > 0 for row in json.loads(output.out)["results"]] == [False, True]
    assert "--radius" in output.err


def test_sampled_defaults_follow_the_seed_and_the_name_only(rows):
    write_cube(sets={"A": MANY_PATHS, "B": MANY_PATHS})
    write_curves(names="AB")
    sampled = "--measure cva --radius 0 --defaults sampled"
    first, second = (row["value"] for row in rows(sampled))
    assert first != second
    assert rows(f"{sampled} --seed 1")[1]["value"] != second
    # Another process, with another salt for Python's own hash and B alone.
    command = f"-m dro_xva price cube.csv --curves curves.csv {sampled} --netting-set B --json"
    environment = os.environ | {"PYTHONHASHSEED": "random"}
    output = subprocess.check_output([sys.executable, *command.split()], env=environment)
    assert [row["value"] for row in json.loads(output)["results"]] == [second]


def test_flat_flags_serve_a_bare_cube_and_decide_the_measures(rows):
    (row,) = rows(
        "--counterparty-spread 0.05 --counterparty-recovery 0.5 --radius 0", inputs="cube.csv"
    )
    first, second = math.exp(-0.1), math.exp(-0.2)
    assert row["measure"] == "cva"
    assert row["value"] == pytest.approx(0.5 * ((1 - first) * 50 + (first - second) * 150), 1e-3)


def test_a_flat_flag_replaces_one_part_of_the_curves(rows):
    found = rows("--counterparty-recovery 0.7 --measure cva --measure dva --radius 0")
    assert [row["value"] for row in found] == pytest.approx([CVA / 2, DVA])


def test_the_table_fits_80_columns_up_to_billions_and_then_grows(run):
    write_cube(sets={"A": np.array(VALUES) * 1e7})
    assert max(map(len, run().out.splitlines())) <= 80
    write_cube(sets={"A": np.array(VALUES) * 1e10})
    table = run().out
    assert "A: 2 paths x 2 dates, last date 2027-01-01" in table
    assert "cva: baseline 210,000,000,000.00" in table


def test_the_table_keeps_the_digits_of_small_amounts(run):
    write_cube(sets={"A": np.array(VALUES) * 1e-6})
    assert "cva: baseline 0.000021000" in run("--measure cva --radius 0").out


@pytest.mark.parametrize("terminal", [False, True])
def test_names_stay_text_in_results_progress_and_errors(run, monkeypatch, terminal):
    monkeypatch.setattr("dro_xva.cli.showing_progress", progress.showing_progress)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    write_cube(sets={"[/b]\x1b[31m": VALUES})
    priced = run("--counterparty-spread 0.01 --radius 0", inputs="cube.csv")
    for text in (priced.out, priced.err, run(code=2).err):
        assert r"[/b]\x1b[31m" in text
        assert "]\x1b[31m" not in text


def test_settings_and_rows_survive_pickling():
    settings = pricing.Settings(measures=("cva",), radii=(0.0, pricing.Percent(50)))
    netting_set = pricing.NettingSet(read_cubes("cube.csv")["A"], read_curves("curves.csv")["A"])
    priced = pricing.price_netting_set(*pickle.loads(pickle.dumps((netting_set, settings))))
    assert pickle.loads(pickle.dumps(priced)).rows[0].value == pytest.approx(CVA)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--radius -1", "radius must be finite and not negative"),
        ("--radius -5%", "radius must be finite and not negative"),
        ("--radius nan", "radius must be finite"),
        ("--radius wide", "--radius takes a number or a percentage, not 'wide'"),
        ("--scale 0", "scale must be finite and positive"),
        ("--scale big", "--scale takes a number, squared or paper"),
        ("--unit inf", "unit must be finite and positive"),
        ("--seed -1", "seed must not be negative"),
        ("--measure zva", "unknown measure 'zva'"),
        ("--survival-at noon", "--survival-at"),
        ("--netting-set Z", "cube.csv.*no netting set 'Z'.*'A'"),
        ("--counterparty-recovery 1.5", "recovery"),
        ("--second-cube absent.csv", "absent.csv"),
    ],
)
def test_a_bad_option_exits_2_with_its_cause(run, options, cause):
    output = run(options, code=2)
    assert re.search(cause, output.err)
    assert output.out == ""


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda: write_cube(sets={"A": [[1, math.nan]]}), r"cube.csv.*line 4"),
        (lambda: write_curves(counterparty=(1, 0.7, 0.9)), r"curves.csv.*line 4.*survival"),
        (lambda: write_curves(days=DAYS[:2]), r"curves.csv.*'A'.*2026-01-01.*2027-01-01"),
        (
            lambda: write_curves(days=("2024-12-31", *DAYS[1:])),
            "curves.csv.*2024-12-31.*2025-01-01",
        ),
        (lambda: write_curves(names="B"), "curves.csv.*no netting set 'A'"),
        (lambda: write_cube("second.csv", sets={"B": VALUES}), "second.csv.*no netting set 'A'"),
        (lambda: write_cube("second.csv", (*DAYS[:2], "2026-07-01")), "second.csv.*dates"),
    ],
)
def test_a_bad_file_exits_2_with_its_name_and_cause(run, damage, cause):
    write_cube("second.csv")
    damage()
    assert re.search(cause, run("--second-cube second.csv", code=2).err)


def test_missing_curves_name_the_flags_that_would_do(run):
    assert "--curves" in run(inputs="cube.csv", code=2).err
    message = run("--counterparty-spread 0.01 --measure dva", inputs="cube.csv", code=2).err
    assert "--firm-spread" in message


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
@pytest.mark.parametrize("survival_at", ["end", "start"])
def test_xva_is_priced_when_asked_and_starts_from_bcva_plus_fva(run, survival_at, defaults):
    write_cube(sets={"A": MANY_PATHS})
    options = f"--radius 0 --survival-at {survival_at} --defaults {defaults} --json"
    unasked = {row["measure"]: row["value"] for row in json.loads(run(options).out)["results"]}
    (row,) = json.loads(run(f"{options} --measure xva").out)["results"]
    assert "xva" not in unasked
    assert row["baseline"] == pytest.approx(unasked["bcva"] + unasked["fva"], rel=1e-12)


def test_xva_names_the_curves_that_it_lacks(run):
    error = run("--measure xva --counterparty-spread 0.01 --firm-spread 0", "cube.csv", code=2).err
    assert "xva needs borrowing_discount and lending_discount" in error


def test_keeping_the_dependence_shifts_each_date_by_its_default_probability(run):
    options = "--measure cva --scale 1 --radius 20 --keep dependence"
    (row,) = json.loads(run(f"{options} --json").out)["results"]
    assert row["value"] == pytest.approx(CVA + math.sqrt(20 * (0.1**2 + 0.2**2)))
    assert row["worst_case_default_probability"] == pytest.approx(0.3)
    assert "Kept: dependence." in " ".join(run(options).out.split())
    assert "integrated defaults" in run(f"{options} --defaults sampled", code=2).err
