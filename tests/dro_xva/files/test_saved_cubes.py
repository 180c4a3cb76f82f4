"""Cubes and matrices after a spreadsheet or a person has had them."""

import pytest
import xlsxwriter

from dro_xva import ReadOptions, read_cubes
from dro_xva.files.errors import FileError
from dro_xva.files.formats.matrix import read_list, read_matrix
from formulations.errors import InputWarning
from tests.workbooks import as_workbook

pytestmark = pytest.mark.filterwarnings("ignore::formulations.errors.InputWarning")

VALUES = [[1200.5, -3100.25], [5, 40]]
SHAPE = ["# asof : 2026-01-01", "# numIds : 1", "# numDates : 2", "# dates :", "# 2026-03-15"]
SHAPE += ["# 2027-01-01", "# samples : 2", "# depth : 1", "# ids :", "# T1"]
SPARSE = ["#id,date,sample,depth,value", "0,1,0,0,1200.5", "0,1,1,0,5"]
SPARSE += ["0,2,0,0,-3100.25", "0,2,1,0,40"]
GIVEN = {"dates": [0.2, 1]}


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (path := tmp_path / "t.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["sep=,", *SHAPE, *SPARSE], {}),
        (["Run of Monday", *(f"{it},,,," for it in SHAPE), *SPARSE], {}),
        (['"' + it.replace(",", '";"') + '"' for it in SHAPE + SPARSE], {}),
        ([*SHAPE, *(it.replace(",", ", ") for it in SPARSE)], {}),
        (["# asof: 2026-01-01", "path,2026-03-15,2027-01-01", "1,1200.5,-3100.25", "2,5,40"], {}),
        (['"1,200.50","(3,100.25)"', "5,40"], GIVEN),
        (["1.200,5;3.100,25-", "5;40"], GIVEN),
        (["1200.5,-3100.25,", "5,40,"], GIVEN),
        (["time,1.0,2.0", "0.2,1200.5,5", "1,-3100.25,40"], {}),
        (["time,0.00e+00,1.00e+00", "0.2,1200.5,5", "1,-3100.25,40"], {}),
        (["path;0,2;1", "1;1200,5;-3100,25", "2;5;40"], {}),
        (["netting_set,path,0.2,1", "Total,1,1200.5,-3100.25", "Total,2,5,40"], {}),
    ],
)
def test_a_saved_cube_reads_as_the_clean_one(saved, lines, options):
    (cube,) = read_cubes(saved(lines), ReadOptions(**options)).values()
    assert cube.values.tolist() == VALUES
    assert cube.times.tolist() == [0.2, 1]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (SPARSE, "lacks a sound numIds"),
        ([",1,2.5", "1200.5,1,2", "-80.5,3,4"], "first column has no name, and '-80.5'"),
        (["note,6M,1Y", "a,1,2", "b,3,4", "Total,4,6", ",,"], "line 4: 'Total' is no path"),
        (["path,time,value", "1,1,2", "2,1,3", "Total,,5"], "line 4: 'Total' is no path"),
        (["path,time,value", "-,years,EUR", "1,1,2"], "line 2: .* gives units"),
        (["Run no,1Y,2Y,checked by,remark", "1,2.5,3,,"], "but also 'Run no', .* column path"),
        (["path,Day,value", "1,2026-04-03,5.5", "2,2026-04-03,6"], "no column date; .* 'Day'"),
        (
            ["netting_set,path,time,value", "a b,1,1,2", "A B,1,2,2", "A B,2,1,3", "A B,2,2,3"],
            "if 'A B' and 'a b' are the same",
        ),
    ],
)
def test_the_error_names_the_cause(saved, lines, cause):
    with pytest.raises(FileError, match=cause):
        read_cubes(saved(lines))


def test_a_trade_called_total_is_told_of(saved):
    rows = ["trade,path,1Y", "Total,1,2", "Total,2,3", "swap,1,2", "swap,2,3"]
    with pytest.warns(InputWarning, match="'Total' was counted as a trade"):
        read_cubes(saved(rows))


def test_titles_above_a_matrix_or_a_list_are_told_of(saved):
    with pytest.warns(InputWarning, match="line 1, above the table, was not used: 'Costs 2026'"):
        assert read_matrix(saved(["Costs 2026", "", "0;1,5", "2;0"])) == ((0, 1.5), (2, 0))
    with pytest.warns(InputWarning, match="not used: 'date'"):
        assert read_list(saved(["date", "3 Apr 2026", "4 May 2026"]), ReadOptions()) == [
            "3 Apr 2026",
            "4 May 2026",
        ]


@pytest.mark.parametrize("first", ["0,x", "0,NaN", "0 x"])
def test_a_faulty_first_row_of_a_matrix_is_no_title(saved, first):
    with pytest.raises(FileError, match="line 1"):
        read_matrix(saved([first, "1,0" if "," in first else "1 0"]))


def test_a_matrix_says_which_sheet_it_came_from(tmp_path):
    path = as_workbook(tmp_path / "m.xlsx", [["Notes"]], [[0, 1], [1, 0]], [[0, 2], [2, 0]])
    with pytest.warns(InputWarning, match=r"'Sheet2' was read, and not \['Sheet3'\]"):
        assert read_matrix(path) == ((0, 1), (1, 0))
    assert read_matrix(path, ReadOptions(sheet="Sheet3")) == ((0, 2), (2, 0))


def test_a_hidden_matrix_does_not_stand_in_for_a_faulty_one(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "m.xlsx") as book:
        book.add_worksheet().write(0, 0, "to do")
        (old := book.add_worksheet()).write(0, 0, 1)
        old.hide()
    with pytest.raises(FileError, match="'to do'"):
        read_matrix(path)
