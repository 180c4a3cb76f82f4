"""What the readers assume, refuse and ask for, case by case."""

import datetime
import gzip
import json
import warnings
import zipfile

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from workbooks import as_workbook

from dro_xva import FileError, InputWarning, ReadOptions, read_cubes, read_curves
from dro_xva.files.formats.matrix import read_matrix
from dro_xva.files.tables import text

pytestmark = pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")

TODAY = datetime.date(2026, 1, 15)
DAYS = [datetime.date(2026, 4, 3), datetime.date(2026, 11, 20), datetime.date(2028, 2, 1)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize(
    ("content", "flag", "options", "last", "value"),
    [
        ("path;1;2\n1;1,234;5\n", "--decimal", {"decimal": "comma"}, "2 years", 1.234),
        ("path;1;2\n1;1.234;5\n", "--decimal", {"decimal": "comma"}, "2 years", 1234),
        ('path,1,2\n1,"1,234",5\n', "--decimal", {"decimal": "point"}, "2 years", 1234),
        (
            "path,03/04/2026\n1,7\n",
            "--date-order",
            {"date_order": "mdy", "today": TODAY},
            "2026-03-04",
            7,
        ),
        ("path,2026-04-03\n1,7\n2,8\n", "--today", {"today": "2026-01-15"}, "2026-04-03", 7),
        (b"netting_set,1\n\x81\x8d,7\n", "--encoding", {"encoding": "cp866"}, "1 years", 7),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    saved, content, flag, options, last, value
):
    with pytest.raises(FileError, match=flag):
        read_cubes(saved(content))
    (cube,) = read_cubes(saved(content), ReadOptions(**options)).values()
    assert (cube.last_date, cube.values[0, 0]) == (last, value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("path,1,2\n1,3,4\n2,5\n", "line 3.*cut short"),
        ("path,1,2\n1,3,\n2,5,6\n", "line 2.*empty"),
        ("path,1,2\n1,3,4\n3,5,6\n", "1 paths are missing"),
        ("path,1,2\n1,3,4\n1,5,6\n", "repeated"),
        ("path,1,2\n1,3,5,4,5\n", "5 fields"),
        ("path;1;2\n1;3.25;4,5\n", "does not fit the decimal"),
        ("path,wieght,1,2\n1,1,3,4\n", "wieght"),
        ("path,weight,1\n1,-1,3\n2,2,4\n", "negative"),
        ("5.5,-3.2,7\n1,2,3\n4,5,6\n", "first row must hold"),
        ("500.5,3000,7000\n1,2,3\n4,5,6\n", "not the header"),
        ("path,t1\n1,2\n2,3\n", "not the header"),
        ("path,1\n1,3\nTotal,3\n", "no path"),
        ("path,1\n1,3\n2,4\nStd Dev,1\n", "no path"),
        ("path,1\n1,３\n", "not a number"),
        ("0,1,2\n1,2,3\n4,5,6\n", "time 0"),
        ("path,time,value\n1,1,3\n1,2,4\n2,1,5\n", "path 2 for 2.0 is missing"),
        ("path,time,value,weight\n1,1,3,1\n1,2,4,2\n", "differs"),
        ("path,time,value\n1,1,#N/A\n", "'#N/A', not a number"),
        ("path,1\n" + "".join(f"{p},{p}.125\n" for p in range(30)) + "30,30.1", "cut short"),
        ("Id,DateIndex,Date,Sample,Value\nA,1,2026-04-03,4000000000,1\n", "--max-cells"),
    ],
)
def test_a_bad_table_says_what_is_wrong(saved, content, cause):
    with pytest.raises(FileError, match=cause):
        read_cubes(saved(content))


def test_limits_hold_before_memory_is_taken(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_HELD_BYTES", 1)
    with pytest.raises(FileError, match="--max-bytes"):
        read_cubes(
            saved(gzip.compress(b"path,1\n" + b"\n" * 5_000_000)), ReadOptions(max_bytes=3e6)
        )
    wide, transposed = b"path,1,2\n1,5,6\n2,7,9\n", b"date,1,2\n0.5,5,7\n1.5,6,9\n"
    for table in (wide, transposed, b"path,date,value\n1,1,5\n1,2,6\n2,1,7\n2,2,9\n"):
        with pytest.raises(FileError, match="2 paths × 2 dates would be 4 cells"):
            read_cubes(saved(table), ReadOptions(max_cells=3))
    assert read_cubes(saved(wide), ReadOptions(max_cells=4))
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1), sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(FileError, match="--max-cells"):
        read_cubes(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("cube.csv", "path,1\n1,2\n")
    with pytest.raises(FileError, match="workbook"):
        read_cubes(tmp_path / "other.zip")


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    book = as_workbook(tmp_path / "t.xlsx", [["path", 0.5], [1, 3]], [["path", 0.5], [1, 4]])
    with pytest.raises(FileError, match="--sheet"):
        read_cubes(book)
    assert read_cubes(book, ReadOptions(sheet="Sheet2"))["t"].values.tolist() == [[4]]


def test_what_is_assumed_is_said(saved):
    for content, said in (
        ("path,2026-01-15,2027-01-15\n1,3,4\n2,3,5\n", "taken as today"),
        ("path,weight,1\n1,1,3\n2,3,4\n", "sum to 4"),
        ("path,time,value,wieght\n1,1,3,1\n", "'wieght' is not used"),
        ("netting_set,1\nZürich,3\n".encode("cp1252"), "Windows-1252"),
    ):
        with pytest.warns(InputWarning, match=said):
            read_cubes(saved(content))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_cubes(saved(",0.5,1\n1,5,6\n0,3,4\n"))["t"].values.tolist() == [[3, 4], [5, 6]]


def test_an_array_is_mapped_and_keeps_its_type(tmp_path, cli):
    np.save(tmp_path / "a.npy", np.float32([[100, 200], [-50, 400]]))
    values = read_cubes(tmp_path / "a.npy", ReadOptions(dates=[1, 2]))["a"].values
    assert values.dtype == np.float32 and not values.flags.owndata and not values.flags.writeable
    options = "--counterparty-spread 0.06 --radius 0 --json"
    assert "--dates" in cli("price", tmp_path / "a.npy", options, code=2).err
    (tmp_path / "dates.txt").write_text("1y\n2y\n")
    (row,) = json.loads(
        cli("price", tmp_path / "a.npy", options, "--dates", tmp_path / "dates.txt").out
    )["results"]
    assert row["value"] == pytest.approx(0.6 * -np.diff(np.exp([0, -0.1, -0.2])) @ [50, 300])


def test_weights_and_own_default_times_are_the_reference(saved, cli):
    cube = saved(
        "path,weight,counterparty_default,firm_default,1,2\n"
        "1,0.5,1.2,1.7,10,20\n2,0.25,0.9,0.3,-40,8\n3,0.125,,2,1,-16\n4,0.125,2,2,5,80\n"
    )
    rows = json.loads(cli("price", cube, "--radius 0 --json").out)["results"]
    expected = {"cva": 10 + 10, "dva": 10 + 2, "bcva": 10 - 10 - 2}
    assert {row["measure"]: row["value"] / 0.6 for row in rows} == pytest.approx(expected)


def test_curves_by_tenor(saved):
    hazards = read_curves(saved("Tenor;Counterparty Hazard Rate\n2Y;3 %\n6M;1,5 %\n"))["*"]
    assert hazards.counterparty_survival == pytest.approx(np.exp([-0.0075, -0.0525]))
    flat = read_curves(saved("tenor,firm_spread (bp),firm_recovery\n1y,150,25%\n5y,150,25%\n"))["*"]
    assert flat.firm_survival == pytest.approx(np.exp([-0.02, -0.1]))
    rising = read_curves(saved("time,counterparty_spread,discount\n1,0.01,0.97\n5,0.02,0.8\n"))["*"]
    fine = rising.at(np.linspace(0, 5, 5001))
    survival, discount = fine.counterparty_survival, fine.discount
    assert 0.6 * -np.diff(survival) @ discount[1:] / (
        survival[1:] @ discount[1:] / 1000
    ) == pytest.approx(0.02, rel=1e-4)
    for rows, cause in (
        ("1y,150\n", "write 100 bp"),
        ("1y,0.2\n2y,0.001\n", "line 3.*no survival curve"),
    ):
        with pytest.raises(FileError, match=cause):
            read_curves(saved("tenor,counterparty_spread\n" + rows))


def test_curves_that_stop_early_can_be_extended(saved, tmp_path, cli):
    (tmp_path / "c.csv").write_text("tenor,counterparty_spread\n1y,0.05\n")
    arguments = (
        "price",
        saved("path,1,2\n1,100,100\n"),
        "--curves",
        tmp_path / "c.csv",
        "--radius 0 --json",
    )
    assert "--extrapolate" in cli(*arguments, code=2).err
    (row,) = json.loads(cli(*arguments, "--extrapolate --counterparty-recovery 0.5").out)["results"]
    assert row["value"] == pytest.approx(50 * (1 - np.exp(-0.2)))


def test_a_matrix_reads_like_any_table(saved):
    assert read_matrix(saved("\ufeff0;1,5\r\n\r\ninf;0\r\n")) == ((0, 1.5), (np.inf, 0))


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_results_and_worst_cases_are_saved(saved, tmp_path, cli, ending):
    cube = saved("netting_set,1,2\n=cmd(),100,-20\n=cmd(),-5,300\n")
    results, worst = tmp_path / f"r.{ending}", tmp_path / f"w.{ending}"
    options = "--counterparty-spread 0.02 --borrowing-spread 0.01 --unit 10 --radius 3 --json"
    rows = json.loads(
        cli("price", cube, options, "--save-results", results, "--save-worst-case", worst).out
    )["results"]
    table, atoms = map(getattr(pl, f"read_{ending}"), (results, worst))
    assert table["value"].to_list() == [row["value"] for row in rows]
    assert {*table["netting_set"], *atoms["netting_set"]} == {
        "'=cmd()" if ending == "csv" else "=cmd()"
    }
    credit = atoms.filter(measure="cva")
    paid = sum(
        credit[f"amount_{date}"] * (credit["counterparty_default"] == date) for date in (1, 2)
    )
    assert (credit["weight"] * paid).sum() == pytest.approx(rows[0]["value"])
    assert (
        ".csv or .parquet"
        in cli("price", cube, options, "--save-results", tmp_path / "r.txt", code=2).err
    )


def test_a_large_plain_file_is_parsed_in_place_with_the_same_checks(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 2500)
    rows = "Title\npath,1\n" + "".join(f"{path},{path}.25\n" for path in range(400))
    assert text.is_plain(saved(rows), ReadOptions())
    assert read_cubes(saved(rows))["t"].values[:, 0].tolist() == [
        path + 0.25 for path in range(400)
    ]
    for content, cause in ((rows[:-2], "cut short"), (rows.replace("399.25", "x"), "line 402")):
        with pytest.raises(FileError, match=cause):
            read_cubes(saved(content))


def test_a_unit_is_not_applied_twice_and_a_doubtful_one_is_told(saved):
    for column, cell in (("firm_hazard_bp", "120bp"), ("firm_hazard %", "1.2%")):
        curves = read_curves(saved(f"tenor,{column}\n5y,{cell}\n"))["*"]
        assert curves.firm_survival == pytest.approx([np.exp(-0.06)])
    for column, cell in (("firm_spread_bp", "0.01"), ("firm_recovery (%)", "0.4")):
        with pytest.raises(FileError, match="a unit of their own"):
            read_curves(saved(f"tenor,{column}\n5y,{cell}\n"))
    assert (
        read_curves(saved("tenor,firm_hazard,firm_recovery (%)\n5y,0.01,35\n"))["*"].firm_recovery
        == 0.35
    )
    for column, cell in (("firm_spread", "0.8"), ("discount", "3%")):
        with pytest.warns(InputWarning, match=column):
            read_curves(saved(f"tenor,{column}\n5y,{cell}\n"))


def test_one_netting_sets_dates_settle_the_order_of_anothers(saved):
    table = saved("netting_set,path,date,value\nA,1,15/04/2026,1\nB,1,03/04/2026,1\n")
    assert read_cubes(table, ReadOptions(today=TODAY))["B"].dates == (DAYS[0],)


def test_a_column_of_durations_is_refused():
    with pytest.raises(FileError, match="Duration"):
        read_cubes(pl.DataFrame({"path": [1], "time": [datetime.timedelta(9)], "value": [1.0]}))


def test_an_empty_workbook_and_a_large_second_sheet_are_refused(tmp_path):
    with pytest.raises(FileError, match="the workbook is empty"):
        read_cubes(as_workbook(tmp_path / "empty.xlsx", []))
    book = as_workbook(tmp_path / "two.xlsx", [("note",)], [("path", 1, 2), (1, 5, 6), (2, 7, 9)])
    with pytest.raises(FileError, match="180 cells"):
        read_cubes(book, ReadOptions(max_cells=100))


def test_a_spread_in_basis_points_is_sized_up_without_its_sign(saved):
    (curves,) = read_curves(saved("time,lending_spread_bp\n1,-20\n2,0.1\n")).values()
    assert curves.lending_discount[-2:] == pytest.approx(np.exp([0.002, -0.00002]))
    with pytest.raises(FileError, match=r"line 3.* at most 0\.2"):
        read_curves(saved("time,lending_spread_bp\n1,0.1\n2,-0.2\n"))


def test_blank_cells_past_the_last_column_change_nothing(saved):
    (cube,) = read_cubes(saved("Exposures\n\npath,1,2\n1,5,6\n2,7,9,,\n3,1,2\n")).values()
    assert cube.values.tolist() == [[5, 6], [7, 9], [1, 2]]


def test_one_of_three_paths_may_be_the_mean_of_the_others(saved, recwarn):
    read_cubes(saved("path,0.5,1\n1,2,4\n2,1,3\n3,3,5\n"))
    assert not [it for it in recwarn if "other rows" in str(it.message)]


def test_margin_is_read_at_depth_0_and_on_calendar_dates(saved):
    header = "#Portfolio,Sample,AsOfDate,Time,InitialMargin,Currency,SimmSide,Depth\n"
    rows = [("2026-01-01", 0, 7, 0), ("2027-01-01", 1, 30, 0), ("2027-01-01", 1, 99, 1)]
    lines = "".join("A,0,{},{},{},EUR,Call,{}\n".format(*row) for row in rows)
    assert read_cubes(saved(header + lines))["A"].values.tolist() == [[30]]
    with pytest.raises(FileError, match="AsOfDate must hold calendar dates"):
        read_cubes(saved(header + "A,0,1.5,1.5,30,EUR,Call,0\n"))
