"""Titles, summary rows and reshaped frames: each is read rightly, or the doubt is told."""

import numpy as np
import pandas as pd
import pytest

from dro_xva import ReadOptions
from dro_xva.files.errors import FileError
from dro_xva.files.formats.registry import values_in
from dro_xva.files.tables.opening import open_source
from tests.dro_xva.files.test_layouts import read

FRAME = pd.DataFrame([[1.5, 20], [-3, 41], [7, -60], [2.5, 11]], columns=[0.5, 1.0])
PLAIN = FRAME.to_csv(index=False)
NAMED = FRAME.set_axis(["S1", "S2", "S3", "S4"]).to_csv(index_label="path")
STACKED = FRAME.stack().to_csv()


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("EURm\n" + NAMED, {}, "'EURm'"),
        ("Amounts in lakhs\n" + NAMED, {}, "'Amounts in lakhs'"),
        ("sep=,\n" + NAMED, {}, ""),
        (NAMED.replace("S4", "Stress"), {}, "['Stress'] were read as paths"),
        (NAMED.replace(",41", ",€41").replace(",11", ",¥11"), {}, "mix € and ¥"),
        (STACKED, {}, ""),
        (FRAME.unstack().to_csv(), {}, ""),
        (FRAME.stack().reset_index().to_csv(), {}, ""),
        (STACKED.replace(",,0", "Var1,Var2,value"), {}, ""),
        (STACKED.replace(",,0", "path,time,initial_margin"), {}, ""),
        (FRAME.melt().to_csv(), {}, "in one order"),
        (FRAME.melt(ignore_index=False).iloc[[0, 1, 2, 3, 7, 6, 5, 4]].to_csv(), {}, ""),
        (FRAME.T.reset_index().to_csv(), {}, "dates run down"),
        (FRAME.T.rename(columns=lambda n: f"Var1_{n + 1}").to_csv(index_label="Time"), {}, "down"),
        (FRAME.to_csv(header=False), {"dates": [0.5, 1]}, "counts the rows"),
        (FRAME.set_axis([0, 2, 5, 11]).to_csv(), {}, "gaps"),
        (FRAME.set_axis([0, 1, 0, 1]).to_csv(), {}, "repeats"),
    ],
)
def test_a_table_reads_as_its_frame(saved, text, options, said):
    cube, warned = read(saved(text), **options)
    assert np.array_equal(cube.values, FRAME) and list(cube.times) == [0.5, 1]
    assert said in warned and bool(said) == bool(warned)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (PLAIN + "8,12\n", {}, "line 6 is the sum"),
        (NAMED + "S5,2,3\nS6,8,12\n", {}, "line 6 is the mean"),
        (f"path,{','.join(map(str, range(1, 13)))}\n1{',5' * 12}\n", {}, "Are they months"),
        ("path,7,14,30,90\n1,1,2,3,4\n", {}, "days as 7D"),
        ("path,time,value,deflator\n1,1,5,1.04\n1,2,5,1.08\n", {"undiscounted": True}, "numeraire"),
    ],
)
def test_a_doubt_is_told(saved, text, options, said):
    assert said in read(saved(text), **options)[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *[(f"{NAMED}{it},9,9\n", f"6: '{it}' is no path") for it in ("All", "PFE 95%", "Std dev")],
        (",,0\n0,1,5\n0,2,6\n1,1,7\n1,2,8\n", "head them path and date"),
        (",0.5,1\n0,1,2\n1,3,4\n1,3,4\n", "path 1 is repeated"),
        (",1,2,3\n1,4,5,6\n2,7,8,9\n5,1,2,4\n", "paths are missing"),
        ("path,Jul-26,Jan-27\n1,2,3\n", "column 'Jul-26' is no date"),
        ("0.5 5455.5 -1105.5\n1 1021.5 6463.5\n", "transpose"),
        ("path,time,initial_margin\n1,1,5\n", "give it as --initial-margin"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_fault_is_named(saved, text, cause):
    with pytest.raises(FileError, match=cause):
        values_in(saved(text), ReadOptions())


def test_a_report_may_end_in_a_total(saved):
    source = open_source(saved("TradeId,CVA\na,1\nb,2\nTotal,3\n"), ReadOptions())
    source.header = next(source.headers())
    assert len(source.typed({})) == 3
