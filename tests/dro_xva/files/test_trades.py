"""Trades from ORE's two raw cubes and from tables."""

import datetime
import gzip
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from dro_xva import Cube, FileError, InputWarning, read_cubes
from dro_xva.files.formats.trades import read_trades
from dro_xva.files.tables import delimited
from dro_xva.inputs.maturity import first_dates

TODAY, DAYS = datetime.date(2025, 1, 1), (datetime.date(2026, 1, 1), datetime.date(2027, 1, 1))
TRADES = {"a": [[1.5, 2], [3, 0]], "b": [[-4, 5], [0, 7]], "c": [[10, 20], [30, 40]]}
OWNERS = {"a": "X", "b": "X", "c": "Y"}
X = Cube("X", np.array([[-2.5, 7], [3, 7]]), DAYS, TODAY, np.array([1.0, 2.0]))
OF_X = {name: TRADES[name] for name in "ab"}
CELLS = [(t, p, d, TRADES[t][p][d]) for t in TRADES for d in range(2) for p in range(2)]

RAW = "#Id,NettingSet,DateIndex,Date,Sample,Depth,Value\n"
RAW += "".join(f"{t},{OWNERS[t]},0,{TODAY},0,0,9\n" for t in TRADES)
RAW += "".join(
    f"{t},{OWNERS[t]},{d + 1},{DAYS[d]},{p + 1},{depth},{v + 99 * depth}\n"
    for t, p, d, v in CELLS
    for depth in range(2)
)
LONG = "netting_set,trade,path,time,value\n"
LONG += "".join(f"{OWNERS[t]},{t},{p},{d + 1},{v}\n" for t, p, d, v in reversed(CELLS))
WIDE = "Trade ID,netting_set,path,1Y,2Y\n"
WIDE += "".join(
    f"{t},{OWNERS[t]},{p},{TRADES[t][p][0]},{TRADES[t][p][1]}\n" for p in (1, 0) for t in TRADES
)
SPARSE = (
    f"# asof : {TODAY}\n# numIds : 3\n# numDates : 2\n# samples : 2\n# depth : 1\n"
    f"# dates : \n# {DAYS[0]}\n# {DAYS[1]}\n# ids : \n# a\n# b\n# c\n#id,date,sample,depth,value\n"
)
SPARSE += "".join(f"{'abc'.index(t)},{d + 1},{p},0,{v}\n" for t, p, d, v in CELLS if v)


@pytest.fixture
def written(tmp_path):
    def write(text, name="trades.csv"):
        (path := tmp_path / name).write_bytes(gzip.compress(text.encode()))
        return path

    return write


def lists(trades):
    return {name: values.tolist() for name, values in trades.items()}


@pytest.mark.parametrize("text", [RAW, LONG, WIDE, LONG.replace(",", ";").replace(".", ",")])
@pytest.mark.parametrize("chunk", [64, 1 << 20])
def test_one_netting_sets_trades(written, monkeypatch, text, chunk):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    path = written(text)
    assert lists(read_trades(path, "X", X)) == OF_X
    sign = -1 if text is RAW else 1  # a table is in the cube's own view
    assert np.array_equal(
        read_trades(path, "Y", X, flipped=True)["c"], sign * np.array(TRADES["c"])
    )
    with pytest.warns(InputWarning, match="add up to minus the cube"):
        assert read_trades(path, "X", replace(X, values=-X.values))["b"].tolist() == [
            [4, -5],
            [0, -7],
        ]
    assert lists(read_trades(path, "X", first_dates(X, 1))) == {"a": [[1.5], [3]], "b": [[-4], [0]]}
    with pytest.raises(FileError, match="no trades of 'Z'; it has those of 'X', 'Y'"):
        read_trades(path, "Z", X)


@pytest.mark.parametrize("text", [LONG, WIDE])
def test_a_table_of_trades_is_a_cube(written, text):
    for source in (written(text), pl.read_csv(text.encode())):
        cubes = {name: cube.values for name, cube in read_cubes(source).items()}
        assert lists(cubes) == {"X": X.values.tolist(), "Y": TRADES["c"]}


def test_a_trade_whose_rows_stop_early_has_matured(written):
    path = written(LONG.replace("X,a,0,2,2\n", "").replace("X,a,1,2,0\n", ""))
    with pytest.warns(InputWarning, match="1 of its trades stop early"):
        assert read_cubes(path)["X"].values.tolist() == [[-2.5, 5], [3, 7]]


def test_a_trade_column_that_is_only_a_remark_is_left_unused(written):
    path = written("path,time,value,trade\n1,1,5,new\n1,2,6,\n2,1,7,\n2,2,8,\n")
    with pytest.warns(InputWarning, match="'trade' is not used"):
        assert read_cubes(path)["trades"].values.tolist() == [[5, 6], [7, 8]]


def test_a_table_with_no_netting_sets_says_when_it_does_not_add_up(written):
    path = written(LONG.replace("netting_set,", "").replace("X,", "").replace("Y,", ""))
    with pytest.warns(InputWarning, match="do not add up"):
        assert lists(read_trades(path, "X", X)) == TRADES


def test_ores_sparse_cube_needs_a_report_or_the_sum_to_place_its_trades(written):
    path, whole = written(SPARSE, "cube.csv.gz"), replace(X, values=X.values + TRADES["c"])
    assert lists(read_trades(path, "X", whole)) == TRADES
    with pytest.raises(FileError, match="maps no trade to a netting set"):
        read_trades(path, "X", X)
    written("#TradeId,NettingSetId,CVA\n,X,1\na,X,1\nb,X,1\n,Y,1\nc,Y,1\n", "xva.csv")
    assert lists(read_trades(path, "X", X)) == OF_X
    assert lists(read_trades(path, "X", whole)) == TRADES
    written("#TradeId,NettingSet\na,X\nz,X\n", "npv.csv")
    with pytest.raises(FileError, match="lacks the trade 'z'"):
        read_trades(path, "X", X)


LAST = "b,X,2,2027-01-01,2,0,7\n"


@pytest.mark.parametrize("chunk", [64, 1 << 20])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RAW.replace(LAST, ""), "'b' for DateIndex 2, Sample 2 is missing"),
        (RAW + LAST, "29: the row is repeated"),
        (RAW + LAST.replace(",2,0,", ",3,0,"), "more samples than the cube"),
        (RAW.replace(LAST, LAST.replace(",7\n", ",x\n")), "19: .*'x', not a number"),
        (RAW.replace("2027-01-01", "2027-01-02"), "in the cube it is 2027-01-01"),
        (RAW.replace(",X,", ",,").replace(",Y,", ",,"), "holds no trades"),
        (RAW.replace("c,Y,", "c,,"), "name no netting set"),
        ("path,time,value\n1,1,1\n", "holds no trades"),
        (LONG.replace("X,a,0,", "X,a,2,"), "'b' and 'a' differ in their paths"),
        (LONG.replace("X,a,0,1,", "X,,0,1,"), "13: trade is empty"),
        (WIDE.replace("2Y", "3Y"), "its date 2 is at 3 years"),
        (SPARSE.replace("samples : 2", "samples : 3"), "3 samples, but the cube has 2"),
        (SPARSE + "3,1,1,0,1\n", "24: id is 3, but the header allows up to 2"),
    ],
)
def test_trades_that_do_not_fit_are_refused(written, monkeypatch, chunk, text, cause):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk)
    with pytest.raises(FileError, match=cause):
        read_trades(written(text), "X", X)


@pytest.mark.parametrize("name", ["cube.csv.gz", "rawcube.csv.gz"])
def test_ores_own_files(ore, name):
    cube = read_cubes(ore / "swap20y" / "netcube.csv.gz")["CPTY_A"]
    trades = read_trades(ore / "swap20y" / name, "CPTY_A", cube)
    assert list(trades) == ["Swap_20"]
    np.testing.assert_allclose(trades["Swap_20"], cube.values, rtol=0, atol=1e-4)
