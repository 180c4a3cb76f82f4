"""`price`, `to_frame`, cubes as arguments, tables in HTML, and plots on given axes."""

import json
import math
import pickle
import warnings
from dataclasses import asdict, replace

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import dro_xva as dx
from dro_xva import plots, proof
from dro_xva.wrong_way import Rung

pytestmark = pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")

TIMES = np.array([1.0, 2.0])
VALUES = np.array([[100.0, -50], [-20, 300]])
CUBE = dx.Cube("A", VALUES, None, None, TIMES, np.array([0.25, 0.75]))
CURVES = dx.Curves(TIMES, counterparty_survival=[0.9, 0.7])
CVA = 0.6 * (0.1 * 25 + 0.2 * 225)


def without_empties(cell):
    if isinstance(cell, dict):
        return {key: without_empties(it) for key, it in cell.items()} or None
    return ([*map(without_empties, cell)] or None) if isinstance(cell, list) else cell


def assert_rows(frame, rows):
    assert frame.columns == list(rows[0])
    found = frame.to_dicts()
    for row in found:
        for name in {"constraint_multipliers", "problem"} & set(row):
            row[name] = without_empties(json.loads(row[name] or "null"))
    assert found == without_empties(rows)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--measure cva", {"measure": "cva"}),
        (
            "--measure CVA --radius 5% --radius 0.01 --reach 9e5 --seed 3 --defaults sampled "
            "--scale paper --shift huber:2 --default-move years --counterparty-recovery 0.1",
            {"measure": "CVA", "radius": ["5%", 0.01], "reach": 9e5, "seed": 3, "scale": "paper"}
            | {"defaults": "sampled", "shift": "huber:2", "default_move": "years"}
            | {"counterparty_recovery": 0.1},
        ),
        (
            "--measure fva --radius 1% --keep dependence --survival-at start --firm-spread 0.05",
            {"measure": ["fva"], "radius": "1%", "keep": "dependence", "survival_at": "start"}
            | {"firm_spread": 0.05},
        ),
    ],
)
def test_price_gives_the_rows_and_warnings_of_the_command(cli, example, flags, keywords):
    cube, _, curves, _ = example
    told = json.loads(cli("price", *example, flags, "--json").out)
    with warnings.catch_warnings(record=True, action="always", category=dx.InputWarning) as heard:
        table = dx.price(cube, curves, unit=1e6, **keywords)
    assert [asdict(row) for row in table] == told["results"]
    assert [str(it.message) for it in heard] == list(table.warnings) == told["warnings"]
    assert_rows(dx.to_frame(pickle.loads(pickle.dumps(table))), told["results"])
    assert [it.value * 1e6 for it in table.results] == [row.value for row in table]
    name = table[0].netting_set
    in_memory = dx.price(dx.read_cubes(cube)[name], dx.read_curves(curves), unit=1e6, **keywords)
    assert list(in_memory) == [row for row in table if row.netting_set == name]


def test_price_takes_an_ore_run_with_its_convention(cli, ore):
    folder = min((ore / "runs").glob("*/"))
    told = json.loads(cli("price", folder, "--radius 0 --json").out)["results"]
    for given in (folder, dx.read_run(folder)):
        assert [row.value for row in dx.price(given, radius=0)] == pytest.approx(
            [row["value"] for row in told], rel=1e-12
        )


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"radius": "half"}, "a number or a percentage"),
        ({"measure": dx.Payoff(dx.PiecewiseLinear.identity())}, "robust_xva takes"),
        ({"netting_set": "B"}, "no netting set 'B'"),
        ({"measure": "dva"}, "firm_survival"),
        ({"cube": VALUES}, "For an array"),
        ({"initial_margin": "margin.csv"}, "holds its own"),
        ({"second_cube": replace(CUBE, times=TIMES / 2)}, "dates are not"),
    ],
)
def test_price_names_what_is_wrong(keywords, cause):
    with pytest.raises(dx.InputError, match=cause):
        dx.price(**{"cube": CUBE, "curves": CURVES} | keywords)


def test_a_cube_brings_its_weights_in_every_form_of_call():
    def baseline(*arguments, **keywords):
        return dx.robust_xva(dx.build_scenarios(*arguments, **keywords), "cva", 0).value

    arrays = {"values": VALUES, "dates": TIMES, "weights": CUBE.weights}
    assert [
        baseline(CUBE, CURVES, "cva"),
        baseline(CUBE, CURVES, measure="cva"),
        baseline(CUBE, curves=CURVES, measure="cva"),
        baseline(**arrays, curves=CURVES, measure="cva"),
        dx.model_reserve(CUBE, CURVES).baseline,
        dx.model_reserve(CUBE, curves=CURVES).baseline,
        dx.model_reserve(**arrays, curves=CURVES).baseline,
        dx.price(CUBE, CURVES, radius=0, unit=10)[0].value,
    ] == pytest.approx([CVA] * 8)
    own = replace(CUBE, default_times={"counterparty": np.array([0.5, np.inf])})
    assert baseline(own, dx.Curves(TIMES), "cva") == pytest.approx(0.6 * 25)
    with pytest.raises(dx.InputError, match="no curve to doubt"):
        dx.model_reserve(own, CURVES)


def test_a_cube_brings_its_capital():
    cube = replace(CUBE, capital=np.array([[4.0, 0], [8, 8]]))
    curves = CURVES.with_parts(cost_of_capital=0.1)
    kva = pytest.approx(0.1 * (0.9 * 7 + 0.7 * 6))
    assert dx.robust_xva(dx.build_scenarios(cube, curves, "kva"), "kva", 0).value == kva
    assert dx.model_reserve(cube, curves, "kva").baseline == kva


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((CUBE, CURVES, "cva"), {"weights": [0.5, 0.5]}, "its own weights"),
        ((CUBE, TIMES, CURVES, "cva"), {}, "its own dates"),
        ((CUBE, CURVES, "cva"), {"measure": "dva"}, "each once"),
        ((VALUES, CURVES, "cva"), {}, "has no dates"),
        ((CUBE, {"A": CURVES}, "cva"), {}, "one netting set's Curves"),
    ],
)
@pytest.mark.parametrize("function", [dx.build_scenarios, dx.model_reserve])
def test_a_cube_overrules_nothing_in_silence(function, arguments, keywords, cause):
    with pytest.raises(dx.InputError, match=cause):
        function(*arguments, **keywords)


def test_frames_of_reserves_and_verdicts_are_the_commands_rows(cli, example, tmp_path):
    cubes, markets, path = (
        dx.read_cubes(example[0]),
        dx.read_curves(example[2]),
        tmp_path / "c.json",
    )
    flags = ("--measure cva --buckets 1Y,3Y --json --certificate", path)
    told = json.loads(cli("reserve", *example[:3], *flags).out)["results"]
    held = [dx.model_reserve(it, markets[name], buckets="1Y,3Y") for name, it in cubes.items()]
    assert_rows(dx.to_frame(held), told)
    assert_rows(dx.to_frame(held[0].sensitivities), told[0]["sensitivities"])
    told = json.loads(cli("verify", path, "--json").out)["results"]
    assert_rows(dx.to_frame(proof.verify_certificate(path)), told)


def test_frames_of_results_and_trades(tmp_path):
    scenarios = dx.build_scenarios(CUBE, CURVES, "cva", unit=10)
    results = {"A": dx.robust_sweep(scenarios, "cva", [0, 1])}
    results["B"] = dx.robust_xva(scenarios, "cva", 1, keep=["default_law"])
    frame = dx.to_frame(results, unit=10)
    assert frame["netting_set"].to_list() == ["A", "A", "B"]
    assert frame["baseline"].to_list() == pytest.approx([CVA] * 3)
    assert len(json.loads(frame["constraint_multipliers"][2])["default_law"]) == 3
    frame.write_parquet(tmp_path / "rows.parquet")
    assert pl.read_parquet(tmp_path / "rows.parquet").equals(frame)

    held = dx.model_reserve(CUBE, CURVES, trades={"half": VALUES / 2})
    assert dx.to_frame(held.trades).select("trade", "baseline", "rest").rows() == [
        ("half", pytest.approx(CVA / 2), False),
        ("(not in the trades)", pytest.approx(CVA / 2), True),
    ]
    for given, unit, cause in (([held, results], 1, "one kind"), (held, 10, "no unit")):
        with pytest.raises(dx.InputError, match=cause):
            dx.to_frame(given, unit=unit)


def test_tables_show_their_numbers_and_keep_names_as_text():
    name = "<b>&$"
    payoff = dx.Payoff(0.6 * dx.PiecewiseLinear.positive_part(), party="counterparty", name=name)
    cube = replace(CUBE, netting_set=name)
    result = dx.robust_xva(dx.build_scenarios(cube, CURVES, payoff), payoff, 1)
    held = dx.model_reserve(cube, CURVES, trades={name: VALUES})
    table = dx.price(cube, CURVES, radius=1)
    for thing, value in ((result, result.value), (held, held.together), (table, table[0].value)):
        html = thing._repr_html_()
        assert "<b>" not in html and "&lt;b&gt;&amp;<span>$</span>" in html
        assert ">28.50" in html and f">{math.floor(10 * value) / 10}" in html


def test_each_plot_of_one_panel_draws_on_given_axes():
    scenarios = dx.build_scenarios(CUBE, CURVES, "cva")
    result = dx.robust_xva(scenarios, "cva", 1)
    rung = Rung(**dict.fromkeys(Rung.__annotations__, 1.0) | {"name": "a", "kind": "ball"})
    for plot, *arguments in (
        (plots.plot_value_against_radius, [result]),
        (plots.plot_exposure, dx.exposure_profiles(scenarios, TIMES)[:1]),
        (plots.plot_attribution, dx.attribute_add_on(result), TIMES),
        (plots.plot_default_curves, result, TIMES),
        (plots.plot_default_times, result, TIMES),
        (plots.plot_ladder, {"A": [rung]}),
        (plots.plot_waterfall, dx.model_reserve(CUBE, CURVES)),
    ):
        figure = Figure()
        other, ax = figure.subplots(1, 2)
        assert plot(*arguments, ax=ax) is figure
        (alone,) = plot(*arguments).axes
        assert (ax.get_xlim(), ax.get_ylim()) == (alone.get_xlim(), alone.get_ylim())
        assert ax.has_data() and not other.has_data() and not figure.legends
    with pytest.raises(dx.InputError, match="2 panels"):
        plots.plot_ladder({"A": [rung], "B": [rung]}, ax=ax)
