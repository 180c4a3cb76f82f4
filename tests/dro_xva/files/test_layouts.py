"""One cube, laid out as people and programs lay it out."""

import datetime
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from dro_xva import ReadOptions, read_cubes
from dro_xva.files.errors import FileError
from tests.places import DATA

FAULTS = DATA / "faults"
VALUES = [[1.5, 20.25], [-3, 40], [5, -60]]
DAYS = ["2026-07-15", "2027-01-15"]
TODAY = "--today 2026-01-15"
GIVEN = {"dates": [0.5, 1]}


def read(source, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (cube,) = read_cubes(source, ReadOptions(**options)).values()
    return cube, " ".join(str(it.message) for it in said)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "t.csv").write_text(text.replace("/", "\n") + "\n")
        return path

    return save


def cva(cli, path, flags=""):
    output = cli(
        "price", path, flags, "--counterparty-spread 0.012 --measure cva --radius 0 --json"
    )
    return json.loads(output.out)["results"][0]["baseline"]


@pytest.mark.parametrize(
    ("name", "flags", "right"),
    [
        ("files/transposed.csv", TODAY, 1607.52),
        ("saved/pandas_default_columns.csv", "--dates 0,0.5,1,1.5,2,2.5,3", 3014.62),
        ("saved/pandas_default_columns.csv", "--dates 0.5,1,1.5,2,2.5,3", 3014.62),
        ("saved/sorted_index.parquet", TODAY, 3021.04),
        ("saved/saved_twice.csv", TODAY, 3021.04),
        ("saved/pivot.csv", TODAY, 3021.04),
        ("saved/r_x_names.csv", TODAY, 3021.04),
        ("saved/savetxt.csv", "", 3014.62),
        ("saved/save_ascii.txt", "", 3014.62),
        ("saved/readr_1e3.csv", "", 623.62),
        ("saved/cube.npz", "", 3014.62),
    ],
)
def test_a_saved_table_has_its_clean_price(cli, name, flags, right):
    assert cva(cli, FAULTS / name, flags) == pytest.approx(right, abs=0.005)


def test_a_unit_in_the_header_is_applied():
    cube, said = read(FAULTS / "files/unit_in_header.csv", today="2026-01-15")
    assert cube.values[0] == pytest.approx([120500.5, 310250.25, -40000.75])
    assert "multiplied by 1,000,000" in said


def test_numbers_of_columns_are_not_years_in_silence():
    path = FAULTS / "saved/pandas_default_columns.csv"
    assert "Are they years" in read(path)[1]
    assert not read(path, tenor_unit="years")[1]
    with pytest.raises(FileError, match=r"line 1.*t1,t2,t3.*--dates"):
        read(FAULTS / "files/unknown_header.csv")


LONG = "1,0.5,1.5{}/1,1,20.25{}/2,0.5,-3{}/2,1,40{}/3,0.5,5{}/3,1,-60{}"
PLAIN = LONG.replace("{}", "")


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        # Dates down
        ("time,1,2,3/1,20.25,40,-60/0.5,1.5,-3,5", {}, "run down"),
        (",0,1,2/0.0,7,7,7/0.5,1.5,-3,5/1.0,20.25,40,-60", {}, "run down"),
        ("path,1,2,3/0.5,1.5,-3,5/1.0,20.25,40,-60", {}, "run down"),
        (",V1,V2,V3/6M,1.5,-3,5/1Y,20.25,40,-60", {}, "run down"),
        ("t,Path 3,Path 1,Path 2,note/0.5,5,1.5,-3,ok/1,-60,20.25,40,", {}, "'note' is not used"),
        # NumPy and MATLAB
        ("1.5 20.25/-3 40/5 -60", GIVEN, "read as a path"),
        ("1.5,20.25/-3,40/5,-60", GIVEN, "read as a path"),
        ("0.5,1/1.5,20.25/-3,40/5,-60", GIVEN, "dates of its own"),
        ("# 0.5 1.0/1.5e+00 2.025e+01/-3e+00 4e+01/5e+00 -6e+01", {}, "first row"),
        ("  5.0e-01\t  1.0e+00/  1.5e+00\t  2.025e+01/ -3e+00\t  4e+01/  5\t -60", {}, "first row"),
        ("# path,0.5,1/1.000e+00,1.5,20.25/2.000e+00,-3,40/3.000e+00,5,-60", {}, ""),
        ("Var1,Var2/1.5,20.25/-3,40/5,-60", GIVEN, ""),
        ("Row,x0_5,x1/1,1.5,20.25/2,-3,40/3,5,-60", {}, ""),
        # R
        ('"","V1","V2"/"1",1.5,20.25/"2",-3,40/"3",5,-60', GIVEN, ""),
        ('"X0.5" "X1"/"1" 1.5 20.25/"2" -3 40/"3" 5 -60', {}, ""),
        ('"","X","X0.5","X1"/"1",1,1.5,20.25/"2",2,-3,40/"3",3,5,-60', {}, ""),
        # pandas
        (",Unnamed: 0.1,Unnamed: 0,0.5,1/0,0,0,1.5,20.25/1,1,1,-3,40/2,2,2,5,-60", {}, ""),
        ("time,,0.5,1/netting_set,path,,/A,1,1.5,20.25/A,2,-3,40/A,3,5,-60", {}, ""),
        ("path,time,0/" + PLAIN, {}, ""),
        ("path,variable,value/" + PLAIN, {}, ""),
        # Remarks, units and discount factors
        ("path,0.5,1,remark/1,1.5,20.25,see 2/2,-3,40,/3,5,-60,", {}, "'remark' is not used"),
        ("path,time,NPV (USD)/" + PLAIN, {}, ""),
        ("path,time,value,df/" + LONG.replace("{}", ",0.5"), {}, "'df'.*--undiscounted"),
        (
            "path,time,value,discount/1,0.5,3,0.5/1,1,81,25%/2,0.5,-4,0.75/2,1,80,0.5/3,0.5,5,1/"
            "3,1,-120,0.5",
            {"undiscounted": True},
            "",
        ),
        ("t,df,1,2,3/1,0.25,81,160,-240/0.5,0.5,3,-6,10", {"undiscounted": True}, "run down"),
    ],
)
def test_a_layout_reads_as_the_clean_cube(saved, text, options, said):
    cube, notes = read(saved(text), **options)
    assert (cube.values.tolist(), cube.times.tolist()) == (VALUES, [0.5, 1])
    assert re.search(said, notes) if said else not notes


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("V1 V2 V3/1 1.5 2.25 3.1/2 4 5 6", {}, "not the header"),
        ("name,a,b,c/p1,1.5,2.25,3.1/p2,4,5,6", {}, "not the header"),
        ("p1,1.5,2.25,3.1/p2,4,5,6", {}, "first row must hold"),
        (",0,1/0,1.5,2/1,3,4", {}, "--dates"),
        ("V1,V2,V3/1,2,3", GIVEN, "3 columns, but 2 dates"),
        ("path,0.5,1,2x/1,3,4,5", {}, "'2x' is no date"),
        ("time,1,2,3,mean/0.5,1,2,3,2", {}, "'mean' is no path"),
        ("time,1,2,4/0.5,1,2,3", {}, "missing after '2'"),
        ("time,1,2/0.5,1,2/0.5,3,4", {}, "line 3.*repeated"),
        ("time,counterparty_survival,firm_survival/1,0.9,0.8", {}, "not the header"),
        ("path,time,value (lots)/1,1,3", {}, r"unit of the column 'value \(lots\)'"),
        ("path,time,value_eur,value_usd/1,1,3,4", {}, "could each be meant"),
        ("path,time,value/1,1,3", {"undiscounted": True}, "needs a column discount_factor"),
        ("path,0.5/1,3", {"undiscounted": True}, "a row for each date"),
        ("path,time,value,df/1,1,3,97", {"undiscounted": True}, "line 2: df is 97"),
        ("MATLAB 5.0 MAT-file", {}, "a MATLAB file"),
    ],
)
def test_a_layout_in_doubt_is_refused(saved, text, options, cause):
    with pytest.raises(FileError, match=cause):
        read(saved(text), **options)


def test_frames_read_as_their_files_do(tmp_path):
    days = pd.to_datetime(DAYS)
    wide = pd.DataFrame(VALUES, pd.Index([1, 2, 3], name="path"), days.rename("date"))
    long = wide.stack().rename("value").reset_index()
    pivot = long.pivot(index="path", columns="date")
    down = pd.DataFrame(np.transpose(VALUES), [datetime.date.fromisoformat(it) for it in DAYS])
    in_years = pd.DataFrame(np.transpose(VALUES), np.array([181, 365]) / 365)
    for frame in (wide, wide.T, long.sort_values("value"), pivot, down, in_years):
        frame.to_csv(tmp_path / "t.csv")
        for source in (frame, tmp_path / "t.csv"):
            cube, _ = read(source, today="2026-01-15")
            assert cube.values.tolist() == VALUES
            assert cube.times == pytest.approx([181 / 365, 1])


def test_an_archive_says_what_it_leaves_out(tmp_path):
    np.savez_compressed(path := tmp_path / "t.npz", np.array(VALUES), weights=np.ones(3))
    cube, said = read(path, **GIVEN)
    assert cube.values.tolist() == VALUES and "['weights'] are not used" in said
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(FileError, match="NumPy file is damaged"):
        read(path, **GIVEN)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("netting_set,time,1,2,df/A,1,200,600,0.5/B,1,100,-50,0.5", "--undiscounted"),
        ("time,,1.0/netting_set,path,/A,1,100/A,2,300/B,1,50/B,2,-25", ""),
        ("netting_set,path,V1/A,1,100/A,2,300/B,1,50/B,2,-25", "--dates 1"),
    ],
)
def test_a_book_reads_the_same_layouts(cli, saved, tmp_path, text, flags):
    market = "--counterparty-spread 0.012 --measure cva --radius 0 --json --workers 1"
    rows = json.loads(cli("book", saved(text), flags, market, "--out", tmp_path / "out").out)[
        "results"
    ]
    loss = 0.6 * (1 - np.exp(-0.02))
    assert [row["baseline"] for row in rows] == pytest.approx([200 * loss, 25 * loss])
