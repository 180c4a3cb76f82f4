"""Single cells: errors, formulas, what is hidden or merged, and numbers that have a type."""

import warnings
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from dro_xva import InputError, InputWarning, ReadOptions, read_cubes
from dro_xva.files.split import split_file

FAULTS = Path(__file__).parents[2] / "data" / "faults"
F, T = "--counterparty-spread 0.012", "--today 2026-01-15"
ROWS = [["path", 0.5, 1], [1, 120.125, 310.375], [2, 80.625, 250]]
VALUES = [row[1:] for row in ROWS[1:]]


@pytest.fixture
def price(cli, monkeypatch):
    monkeypatch.chdir(FAULTS / "saved")
    return lambda words, code=0: cli(f"price {words} --measure cva --radius 0", code=code)


@pytest.fixture
def workbook(tmp_path):
    """Its table starts in B2."""

    def made(change, rows=ROWS):
        with xlsxwriter.Workbook(path := tmp_path / "cube.xlsx") as book:
            sheet = book.add_worksheet()
            for line, row in enumerate(rows, start=1):
                sheet.write_row(line, 1, row)
            change(sheet)
        return path

    return made


def values(source, **options):
    (cube,) = read_cubes(source, ReadOptions(**options)).values()
    return cube.values.tolist()


@pytest.mark.parametrize(
    ("words", "right"),
    [
        ("text_cell.xlsx --counterparty-spread 0.01", "3.7282"),
        ("cube.xlsx --curves de_curves.csv --decimal comma", "3,014.62"),
        (f"merged.xlsx {F} {T}", "3,021.04"),
        (f"tz_offset530.parquet {F} {T}", "3,021.04"),
        (f"accounting.csv {F}", "2,100.28"),
        (f"../files/wide_in_months.csv {F} --tenor-unit months", "5,369.34"),
        (
            "../files/acme.csv --curves ../files/tenors_in_months.csv --tenor-unit months",
            "5,938.77",
        ),
    ],
)
def test_right_values(price, words, right):
    assert f"baseline {right}" in price(words).out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("cube.csv --curves recovery_na.xlsx", "C2 is the error #N/A"),
        ("default_error.xlsx", "B7 is the error #DIV/0!"),
        (f"paths_na.xlsx {F}", "A2 is the error #N/A"),
        ("cube.csv --curves uncalculated_spread.xlsx", "B2 is a formula that was never calculated"),
    ],
)
def test_a_cell_without_a_value_is_named(price, words, cause):
    assert cause in " ".join(price(words, code=2).err.split())


def test_formulas_that_have_values_are_read(workbook):
    assert values(workbook(lambda it: it.write_formula("D4", "=500/2", None, 250))) == VALUES
    with pytest.raises(InputError, match="D4 is a formula that was never calculated"):
        values(workbook(lambda it: it.write_formula("D4", "=500/2", None, "")))


def test_an_error_names_the_cell_and_its_heading(workbook):
    with pytest.raises(InputError, match=r"in C4, the value under '0\.5' is 'tbc'.*write"):
        values(workbook(lambda it: it.write("C4", "tbc")))
    with pytest.raises(InputError, match="C4:D4 are merged"):
        values(workbook(lambda it: it.merge_range("C4:D4", 5)))


def test_hidden_rows_and_columns_are_told(workbook):
    hidden = {"hidden": True}
    with pytest.warns(InputWarning, match="hidden or filtered rows.*row 4"):
        assert values(workbook(lambda it: it.set_row(3, options=hidden))) == VALUES
    with pytest.warns(InputWarning, match="hidden columns.*D2"):
        assert values(workbook(lambda it: it.set_column("D:D", options=hidden))) == VALUES
    with warnings.catch_warnings(action="error"):
        assert values(workbook(lambda it: it.set_column("F:Z", options=hidden))) == VALUES


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    def made(visible):
        with xlsxwriter.Workbook(path := tmp_path / "two.xlsx") as book:
            old, new = book.add_worksheet("old"), book.add_worksheet("new")
            for sheet, rows in ((old, [["path", "1Y"], [1, 7], [2, 8]]), (new, visible)):
                for line, row in enumerate(rows):
                    sheet.write_row(line, 0, row)
            new.activate()
            old.hide()
        return path

    with pytest.warns(InputWarning, match=r"hidden sheets \['old'\] were left out"):
        assert values(made(ROWS)) == VALUES
    with pytest.warns(InputWarning, match="'old', is hidden"):
        assert values(made(ROWS), sheet="old") == [[7], [8]]
    with pytest.raises(InputError, match=r"a cover.*hidden sheets \['old'\]"):
        values(made([["a cover"]]))


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_typed_numbers_are_not_parsed_as_text(tmp_path, workbook, decimal):
    header = ["netting_set", "path", "time", "value"]
    rows = [["A", 1, 0.125, 120.125], ["A", 2, 0.125, "1.250,5"], ["A", 3, 0.125, -1.5e-7]]
    wide = {"netting_set": "A", "path": [1, 2], "1Y": [120.125, 3.0], "2Y": ["250,5", "1.250"]}
    pl.DataFrame(wide).write_parquet(parquet := tmp_path / "cube.parquet")
    long, options = [[120.125], [1250.5], [-1.5e-7]], ReadOptions(decimal=decimal)
    assert values(pd.DataFrame(rows, columns=header), decimal=decimal) == long
    for path, right in (
        (workbook(id, [header, *rows]), long),
        (parquet, [[120.125, 250.5], [3, 1250]]),
    ):
        part = split_file(path, options, tmp_path, curves=False).parts["A"]
        for source in (path, part):
            cube = read_cubes(source, options)["A"]
            assert cube.values.tolist() == right
            assert cube.times[0] == (1 if path is parquet else 0.125)
