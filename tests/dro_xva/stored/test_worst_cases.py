"""The compact form of worst cases."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import dro_xva as dx
from dro_xva.files import exports

DATA = Path(__file__).parents[2] / "data"
CURVES = (
    "--counterparty-spread 0.03 --firm-spread 0.02 --borrowing-spread 0.01 --lending-spread 0.005"
)


def cube(folder, paths, dates):
    values = np.random.default_rng(0).standard_normal((paths, dates)).cumsum(axis=1)
    np.save(folder / "cube.npy", 1e3 * values)
    times = ",".join(map(str, np.arange(1, dates + 1) / 8))
    return folder / "cube.npy", f"--dates {times} {CURVES} --unit 1e3"


def rows_of(output):
    return json.loads(output.out)["results"]


@pytest.mark.parametrize(
    "options", ["", "--defaults sampled", "--measure cva --keep default-law", "--measure xva"]
)
def test_it_reads_back_as_the_table_of_atoms_and_at_the_price(cli, tmp_path, options):
    price = ("price", *cube(tmp_path, 30, 6), options, "--radius 0 --radius 0.01 --json")
    rows = rows_of(cli(*price, "--save-worst-case", tmp_path / "worst.json"))
    cli(*price, "--save-worst-case", tmp_path / "worst.parquet")
    tables = pl.read_parquet(tmp_path / "worst.parquet").partition_by("measure", "radius")
    saved = dx.read_worst_cases(tmp_path / "worst.json")
    assert len(saved) >= 2
    for each, row, table in zip(saved, rows, tables, strict=True):
        plan = each.worst_case
        assert list(plan.problem.keep) == ["default_law"] * ("--keep" in options)
        for key in ("netting_set", "measure", "radius", "value"):
            assert getattr(each, key) == row[key]
        assert plan.value * each.unit == pytest.approx(row["value"], rel=1e-8, abs=1e-9)
        assert plan.transport_cost <= each.radius * (1 + 1e-8)
        assert np.array_equal(plan.weights, table["weight"])
        assert np.array_equal(plan.amounts() * each.unit, table.select("^amount_.*$").to_numpy())
        for name in plan.problem.measure.state_names:
            assert np.array_equal(getattr(plan, name), table[name])


def test_it_is_linear_in_the_dates(cli, tmp_path):
    sizes = []
    for dates in (40, 400):
        (folder := tmp_path / str(dates)).mkdir()
        saving = ("--measure fva --radius 0.01 --save-worst-case", folder / "worst.json")
        output = cli("price", *cube(folder, 100, dates), *saving)
        (companion,) = folder.glob("worst.*.npz")
        assert str(companion) in output.err
        sizes.append(sum(file.stat().st_size for file in folder.glob("worst.*")))
    assert sizes[1] < min(12 * sizes[0], 4 * 100 * 400 * 8)


@pytest.mark.parametrize("version", [1, 2])
def test_the_samples_open(version):
    """Half the mass defaults with 1. The radius 0.02 raises it by w, where w²/2 = 0.02."""
    path = DATA / f"worst-cases-v{version}.json"
    assert json.loads(path.read_text())["format_version"] == version
    (saved,) = dx.read_worst_cases(path)
    assert (saved.netting_set, saved.radius, saved.unit) == ("A", 0.02, 1000)
    assert saved.value == pytest.approx(600)
    assert saved.worst_case.value == pytest.approx(0.6)
    assert saved.worst_case.amounts()[0] == pytest.approx([1.2, 2])


@pytest.mark.parametrize(
    "entry, cause",
    [
        ({"plan": None}, "plan is missing"),
        ({"problem": 1}, "from 0 to 0"),
        ({"measure": "dva"}, "is not that of its problem"),
        ({"unit": 0}, "unit must be positive"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, entry, cause):
    content = json.loads((DATA / "worst-cases-v1.json").read_text())
    content["worst_cases"][0] |= entry
    (path := tmp_path / "worst.json").write_text(json.dumps(content))
    with pytest.raises(dx.InputError, match=cause):
        dx.read_worst_cases(path)


def test_a_large_table_points_to_the_compact_form_once(cli, tmp_path, monkeypatch):
    price = ("price", *cube(tmp_path, 30, 6), "--radius 0.01 --save-worst-case")
    assert "compact" not in cli(*price, tmp_path / "worst.csv").err
    monkeypatch.setattr(exports, "LARGE_TABLE", 1000)
    assert cli(*price, tmp_path / "worst.csv").err.count("end the name in .json") == 1
    assert ".json" in cli(*price, tmp_path / "worst.txt", code=2).err


def test_a_book_keeps_them_beside_its_certificates(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "LARGE_TABLE", 1000)
    files = tmp_path / "files"
    book = ("book", *cube(tmp_path, 100, 30), "--workers 1 --json --out", tmp_path / "book")
    book += ("--radius 0.01 --measure cva --certificate", files, "--save-worst-case", files)
    assert cli(*book, "--measure fva").err.count("--worst-case-format json") == 1
    book += ("--worst-case-format json",)
    cli(*book, "--measure fva")
    output = cli(*book)
    assert "compact" not in output.err
    (path,) = files.glob("*-worst.json")
    assert [it.measure for it in dx.read_worst_cases(files / "earlier/fva" / path.name)][
        -1
    ] == "fva"

    (companion,) = files.glob("*-worst.*.npz")
    companion.unlink()
    cli(*book)
    (saved,), (row,) = dx.read_worst_cases(path), rows_of(output)
    assert saved.worst_case.value * saved.unit == pytest.approx(row["value"], rel=1e-9)
    cli("verify", path.with_name(path.name.replace("-worst", "")))
