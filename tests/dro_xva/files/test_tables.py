"""Any table, however it is saved, reads back the same; damaged bytes give a clear error."""

import csv
import datetime
import gzip
import io
from random import Random

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from workbooks import as_workbook

from dro_xva import FileError, ReadOptions, read_cubes, read_curves

pytestmark = pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")

TODAY = datetime.date(2026, 1, 15)
DAYS = [datetime.date(2026, 4, 3), datetime.date(2026, 11, 20), datetime.date(2028, 2, 1)]
NAME = "Société 1"
NUMBERS = {
    "plain": lambda x: f"{x:.2f}",
    "comma": lambda x: f"{x:.2f}".replace(".", ","),
    "thousands": lambda x: f"{x:,.2f}",
    "german": lambda x: f"{x:,.2f}".translate({44: 46, 46: 44}),
    "french": lambda x: f"{x:,.2f}".translate({44: 160, 46: 44}),
    "swiss": lambda x: f"{x:,.2f}".replace(",", "'"),
    "accounts": lambda x: f"(${-x:,.2f})" if x < 0 else f" ${x:,.2f} ",
    "percent": lambda x: f"{round(x * 100)}%",
    "science": lambda x: f"{x:.12E}",
}
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y/%m/%d 00:00",
]
values_of = st.lists(
    st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=3), min_size=1, max_size=12
)


def table_of(layout, values):
    cells = [(p, d, float(x)) for p, path in enumerate(values, 1) for d, x in enumerate(path)]
    if layout == "wide":
        return ["netting_set", "path", *DAYS], [
            [NAME, p, *map(float, row)] for p, row in enumerate(values, 1)
        ]
    if layout == "long":
        return ["Netting Set", "Scenario", "Date", "MtM"], [
            [NAME, p, DAYS[d], x] for p, d, x in cells
        ]
    header = ["#Id", "NettingSet", "DateIndex", "Date", "Sample", "Depth", "Value"]
    return header, [[NAME, "", 0, TODAY, 0, 0, 0.0]] + [
        [NAME, "", d + 1, DAYS[d], p, 0, x] for p, d, x in cells
    ]


def as_text(rows, separator=",", number="plain", date=DATES[0], **dialect):
    def spelled(cell):
        if isinstance(cell, datetime.date):
            return cell.strftime(date)
        return NUMBERS[number](cell) if isinstance(cell, float) else cell

    out = io.StringIO()
    csv.writer(out, delimiter=separator, **dialect).writerows([map(spelled, row) for row in rows])
    return out.getvalue()


def assert_reads(source, values, **options):
    ((name, cube),) = read_cubes(source, ReadOptions(today=TODAY, **options)).items()
    assert (name, cube.dates, cube.values.tolist()) == (NAME, tuple(DAYS), values.tolist())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=400)
@given(
    cents=values_of,
    layout=st.sampled_from(["wide", "long", "ore"]),
    separator=st.sampled_from(",;\t|"),
    number=st.sampled_from(list(NUMBERS)),
    date=st.sampled_from(DATES),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from([[], [["Exposure report"]], [["Run 7", "", ""], []], [["As of", TODAY]]]),
    packed=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_any_text_reads_back_the_same(
    folder,
    cents,
    layout,
    separator,
    number,
    date,
    encoding,
    line_end,
    quoting,
    case,
    title,
    packed,
    random,
):
    values = np.array(cents) / 100
    header, rows = table_of(layout, values)
    rows += [[], ["  "], [""] * len(header)] * random.randint(0, 1)
    random.shuffle(rows)
    header = [case(cell) if isinstance(cell, str) else cell for cell in header]
    dialect = {"lineterminator": line_end, "quoting": quoting}
    content = as_text([*title, header, *rows], separator, number, date, **dialect).encode(encoding)
    (folder / "any").write_bytes(gzip.compress(content) if packed else content)
    assert_reads(folder / "any", values)


@settings(max_examples=15)
@given(seed=st.integers(0, 99), layout=st.sampled_from(["wide", "long", "ore"]))
def test_workbooks_parquet_and_frames_keep_every_digit(folder, seed, layout):
    # A workbook stores 16 digits.
    values = np.vectorize(lambda x: float(f"{x:.15g}"))(
        np.random.default_rng(seed).normal(0, 10.0 ** (seed % 12 - 5), (4, 3))
    )
    header, rows = table_of(layout, values)
    assert_reads(
        as_workbook(folder / "t.xlsx", [["Notes"], ["none"]], [["Title"], [], header, *rows[::-1]]),
        values,
    )
    frame = pl.DataFrame(rows, list(map(str, header)), orient="row")
    frame.write_parquet(folder / "t[1].parquet")
    for source in (
        frame,
        frame.lazy(),
        folder / "t[1].parquet",
        pd.DataFrame(rows, columns=header),
    ):
        assert_reads(source, values)


@settings(max_examples=400)
@given(
    kind=st.sampled_from(["wide", "long", "ore", "gz", "xlsx", "parquet", "npy", "curves"]),
    seed=st.integers(0, 10**6),
)
def test_damaged_bytes_give_a_clear_error(folder, kind, seed):
    random = Random(seed)
    values, path = np.arange(1.0, 13).reshape(4, 3), folder / "damaged.npy"
    header, rows = table_of(kind, values)
    path.write_text(as_text([header, *rows]))
    if kind == "gz":
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    elif kind == "xlsx":
        as_workbook(path, [header, *rows])
    elif kind == "parquet":
        pl.DataFrame(rows, header, orient="row").write_parquet(path)
    elif kind == "npy":
        np.save(path, values)
    elif kind == "curves":
        path.write_text(
            "tenor,counterparty_spread,firm_hazard,firm_recovery\n1y,1%,0.01,0.4\n5y,2%,0.02,0.4\n"
        )
    content = bytearray(path.read_bytes())
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(content) + 1)
        content[at : at + random.choice([0, 1, 1, 5, 10**6])] = random.choice(
            [b"", b'"', b",", b"\n", b"-", b"9" * 25, random.randbytes(1)]
        )
    path.write_bytes(content)
    try:
        (read_curves if kind == "curves" else read_cubes)(
            path, ReadOptions(today=TODAY, dates=[1, 2, 3])
        )
    except FileError as error:
        assert str(error).startswith(str(path)) and error.cause
