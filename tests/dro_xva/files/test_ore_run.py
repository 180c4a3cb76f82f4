"""The folders of real ORE runs, against ORE's own xva.csv."""

import csv
import json
import shutil

import pytest

from dro_xva import InputWarning, build_scenarios, read_run, robust_xva

SIGNS = {"cva": 1, "dva": 1, "fca": 1, "fba": -1, "mva": 1}
CENT = 0.01
TOLERANCES = {"trades": CENT, "combined": CENT, "flipped": CENT} | dict.fromkeys(
    ("margin", "margin_flat", "margin_call_only"), 0.25
)


def ores_own(output):
    with (output / "xva.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["#TradeId"]]
    return {
        (row["NettingSetId"], measure): sign * float(row[measure.upper()])
        for row in rows
        for measure, sign in SIGNS.items()
        if float(row[measure.upper()])
    }


def priced(cli, *arguments):
    output = cli("price", *arguments, "--radius 0 --json")
    document = json.loads(output.out)
    rows, checks = (
        {(it["netting_set"], it["measure"]): it for it in document[part]}
        for part in ("results", "reconciliations")
    )
    return {key: row["baseline"] for key, row in rows.items()}, checks, output.err


def output_alone(ore, name, tmp_path):
    (copy := tmp_path / "Output").mkdir()
    for path in (ore / "runs" / name / "Output").iterdir():
        shutil.copyfile(path, copy / path.name)
    return copy


@pytest.mark.parametrize(
    ("name", "with_input"),
    [(name, it) for name in TOLERANCES for it in (True, False) if (name, it) != ("combined", True)],
)
def test_a_run_gives_ores_figures(cli, ore, tmp_path, name, with_input):
    run = ore / "runs" / name
    ours, checks, said = priced(cli, run if with_input else output_alone(ore, name, tmp_path))
    wanted = ores_own(run / "Output")
    assert len(wanted) == (2 if name == "flipped" else 5 if "margin" in name else 4)
    for key, figure in wanted.items():
        assert ours[key] == pytest.approx(figure, abs=TOLERANCES[name], rel=0)
        assert checks[key]["agrees"] and checks[key]["ore"] == figure
    assert "does not match" not in said
    assert ("inferred from xva.csv" in said) != with_input
    assert any(it["used_to_infer"] for it in checks.values()) != with_input
    assert ("the view is flipped" in said) == (name == "flipped")


def test_dynamic_credit_is_the_cause(cli, ore):
    ours, checks, said = priced(cli, ore / "runs" / "dynamic_credit")
    assert ours["CPTY_B", "cva"] == pytest.approx(1781.84, abs=CENT)
    assert not checks["CPTY_B", "cva"]["agrees"]
    assert "ORE's 5,458.11" in said and "The likely cause is dynamic credit" in said


def test_a_folder_may_hold_curves_in_our_format(cli, ore):
    ours, _, said = priced(cli, ore / "swap20y")
    wanted = ores_own(ore / "swap20y")
    assert {key: ours[key] for key in wanted} == pytest.approx(wanted, abs=CENT, rel=0)
    assert not said


def test_margin_that_the_folder_lacks_is_the_cause(cli, ore):
    _, checks, said = priced(cli, ore / "csa_closeout_dim", "--measure cva")
    assert "initial margin" in checks["CPTY_A", "cva"]["cause"] and "ORE charged MVA" in said


def test_the_mean_never_stands_in_for_a_margin_by_path(cli, ore, tmp_path):
    output = output_alone(ore, "margin", tmp_path)
    (output / "dim_cube.csv.gz").unlink()
    (output / "dim_cube.csv").write_text("#Portfolio,Sample,AsOfDate,Time,InitialMargin\n")
    _, checks, said = priced(cli, output, "--measure cva")
    assert "initial margin" in checks["NS_IM", "cva"]["cause"] and "before initial margin" in said


def test_a_flat_margin_that_is_cut_short_is_refused(cli, ore, tmp_path):
    path = output_alone(ore, "margin_flat", tmp_path) / "dim_evolution.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    said = cli("price", path.parent, "--radius 0", code=2).err
    assert "dim_evolution.csv: it has no margin of 'NS_IM' for 2017-02-06" in said


def test_python_takes_a_folder(ore, tmp_path):
    with pytest.warns(InputWarning, match="inferred from"):
        ((name, run),) = read_run(output_alone(ore, "margin", tmp_path)).items()
    assert (name, run.counterparty, run.currency) == ("NS_IM", "CPTY_A", "EUR")
    cube, wanted = run.cube, ores_own(tmp_path / "Output")
    assert cube.initial_margin.shape == cube.values.shape
    scenarios = build_scenarios(
        cube.values, cube.times, run.curves, "fca", survival_at=run.survival_at
    )
    value = robust_xva(scenarios, "fca", radius=0).value
    assert value == pytest.approx(wanted[name, "fca"], abs=0.25, rel=0)
