"""Each command does what its own flags ask. Those for reading are in test_reading_flags.py."""

import json
from pathlib import Path

import numpy as np
import pytest

from dro_xva import read_cubes
from dro_xva.market import read_market, simulate
from dro_xva.run import pricing
from dro_xva.run.book import runners
from dro_xva.wrong_way import Rung
from formulations.model.result import RobustResult

CUBE = "cube.csv --counterparty-spread 0.3 --firm-spread 0.1 --borrowing-spread 0.02"
MARKET = """
today = 2020-04-20
swaps = [{ notional = 1e6, maturity = 2023-04-20, side = "payer", coupon = 0.02 }]
grid = { 3y = "1y" }
rates.swap_rates = { 1y = 0.02, 5y = 0.025 }
hull_white = { mean_reversion = 0.05, volatility = 0.01 }
counterparty.cds_spreads = { 1y = 0.1, 5y = 0.1 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, without_workers):
    monkeypatch.chdir(tmp_path)
    Path("cube.csv").write_text("path,0.5,2\n1,100,-50\n2,-20,300\n3,40,10\n4,5,90\n")
    Path("market.toml").write_text(MARKET)


@pytest.fixture
def found(cli):
    return lambda *words, **code: json.loads(cli(*words, "--json", **code).out)


def simulated(paths, seed):
    return simulate(read_market("market.toml"), paths, seed).cube.values


def test_simulate_takes_its_paths_and_seed(cli):
    cli("simulate market.toml --paths 6 --seed 3 --out out")
    (cube,) = read_cubes("out/netcube.csv.gz").values()
    assert cube.values == pytest.approx(simulated(6, 3))


def test_study_takes_its_settings(found):
    document = found(
        "study market.toml --paths 20 --seed 3 --unit 100 --scale 7 --defaults sampled"
    )
    settings = {"paths": 20, "seed": 3, "unit": 100, "scale": 7, "defaults": "sampled"}
    assert document["settings"] == settings
    exposures = 0.6 * np.maximum(simulated(20, 3), 0)
    row = document["results"][0]
    defaults = 20 * row["market_default_probability"]
    assert row["scale"] == 7 and defaults == pytest.approx(round(defaults))
    assert 0 < row["baseline"] <= exposures.max(axis=1).mean()


def test_ladder_hands_on_its_models_and_its_ball(cli, monkeypatch):
    asked = {}

    def ladder(cube, curves, radius, cost, **options):
        asked.update(options, values=cube.values, radius=radius, cost=cost)
        return [Rung("independence", "baseline", 1.0, 0.0)]

    monkeypatch.setattr("dro_xva.run.ladder.ladder", ladder)
    cli(
        "ladder market.toml --paths 6 --seed 3 --unit 100 --scale 7 --radius 0.3 --shift l1",
        "--default-move years --keep exposure_mean --correlation 0.1 --correlation 0.2",
        "--sensitivity 2 --penalty 50",
    )
    assert asked["values"] == pytest.approx(simulated(6, 3))
    expected = {"unit": 100, "radius": 0.3, "keep": ("exposure_mean",)}
    expected |= {"correlations": [0.1, 0.2], "sensitivities": [2], "penalties": [50]}
    assert {name: asked[name] for name in expected} == expected
    assert parts_of(asked["cost"]) == ("L1", "YearsApart") and asked["cost"].scale == 7


def parts_of(cost):
    return type(cost.shift).__name__, type(cost.default_move).__name__


def test_validate_takes_its_instances_and_solvers(found, monkeypatch):
    asked = []
    monkeypatch.setattr("validation.cross_check.cross_check", lambda *it: asked.append(it) or [])
    found("validate --measure dva --count 2 --seed 3 --solver scs --shift l1 --default-move years")
    names = [instance.name for instance, _ in asked if instance.name.startswith("random")]
    assert names == ["random 0 of seed 3", "random 1 of seed 3"]
    for instance, solvers in asked:
        assert (instance.problem.measure.name, solvers) == ("dva", ["SCS"])
        assert parts_of(instance.problem.cost) == ("L1", "YearsApart")


@pytest.mark.parametrize("command", ["price", "book --out out"])
def test_a_certificate_states_the_problem_that_the_flags_ask_for(command, found, cli):
    rows = "".join(f"{path},{path},{50 - path}\n" for path in range(1, 41))
    Path("cube.csv").write_text(f"path,0.5,2\n{rows}")
    drawn = "--defaults sampled --seed 3 --survival-at start"
    ball = "--unit 10 --scale 7 --radius 0.3 --shift l1 --default-move years"
    (row,) = found(command, CUBE, drawn, ball, "--measure fca --certificate c")["results"]
    assert (row["measure"], row["scale"], row["radius"]) == ("fca", 7, 0.3)
    (file,) = Path("c").glob("*.json") if Path("c").is_dir() else ["c"]
    said = " ".join(cli("verify", file).out.split())
    assert "unit 10 of currency cost l1 for shifts, years (times from 0.5 to 2," in said
    cli("verify c --cube", CUBE, drawn)
    for flag in ("--defaults sampled", "--seed 3", "--survival-at start"):
        cli("verify c --cube", CUBE, drawn.replace(flag, ""), code=1)


@pytest.mark.parametrize("command", ["price", "book --out out"])
def test_a_reach_is_reached(command, found):
    (row,) = found(command, CUBE, "--measure cva --scale 7 --reach 80")["results"]
    assert row["value"] == pytest.approx(80)


@pytest.mark.parametrize("command", ["price", "book --out out"])
def test_the_gap_and_the_reduction_reach_the_solver(command, cli, monkeypatch):
    gaps, reduced, solve = [], [], pricing.robust_sweep
    monkeypatch.setattr(
        pricing, "robust_sweep", lambda *it, **more: gaps.append(more["gap"]) or solve(*it, **more)
    )
    monkeypatch.setattr(RobustResult, "reduced", lambda it: reduced.append(it.radius) or it)
    options = "--measure cva --radius 30 --keep default_law --gap 0.01 --reduce --certificate c"
    cli(command, CUBE, options)
    assert set(gaps) == {0.01} and reduced == [30]


def test_a_reserve_funds_a_period_by_survival_to_its_start(found):
    alive, owed = np.exp(-0.4 / 0.6 * np.array([0, 0.5])), np.array([145, 400]) / 4
    (row,) = found("reserve", CUBE, "--measure fca --survival-at start")["results"]
    assert row["baseline"] == pytest.approx(np.expm1(0.02 * np.array([0.5, 1.5])) * owed @ alive)


def test_a_reserve_is_labelled_with_its_currency(cli):
    assert "CHF" in cli("reserve", CUBE, "--measure cva --currency CHF").out


@pytest.mark.parametrize("command", ["reserve", "book --radius 0 --out out"])
def test_as_many_workers_are_started_as_are_asked_for(command, cli, monkeypatch):
    counts, runner = [], runners.local_runner
    monkeypatch.setattr(runners, "local_runner", lambda it: counts.append(it) or runner(it))
    cli(command, CUBE, "--measure cva --workers 3")
    assert counts == [3]
