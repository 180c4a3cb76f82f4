"""What a workbook shows beside its numbers: units, other sheets, and faults above a header."""

import math

import pytest
import xlsxwriter

from dro_xva import FileError, InputWarning, ReadOptions, read_cubes, read_curves


@pytest.fixture
def workbook(tmp_path):
    """A cell may be a pair of a number and its format."""

    def made(*sheets):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            for rows in sheets:
                sheet = book.add_worksheet()
                for line, row in enumerate(rows):
                    for place, cell in enumerate(row):
                        value, code = cell if isinstance(cell, tuple) else (cell, "General")
                        sheet.write(line, place, value, book.add_format({"num_format": code}))
        return path

    return made


@pytest.mark.parametrize("code", ['0"M"', r"0\M", '"Month "0', 'General" months"'])
def test_tenors_are_as_shown_and_amounts_as_they_are(workbook, code):
    rows = [["path", (3, code), (6, code)], [1, (1.125, code), (2e6, '0.0,,"M"')], [2, 3, 4]]
    (cube,) = read_cubes(workbook(rows)).values()
    assert cube.times.tolist() == [0.25, 0.5]
    assert cube.values.tolist() == [[1.125, 2e6], [3, 4]]


@pytest.mark.parametrize("decimal", [None, "comma"])
@pytest.mark.parametrize("unit", ["", " (%)", "_bp"])
@pytest.mark.parametrize("cell", [(0.01125, "0.00%"), (1.125, '0.0"%"'), (112.5, '0" bp"')])
def test_a_unit_is_applied_once(workbook, cell, unit, decimal):
    rows = [["Recovery (%)", (0.375, "0%")], ["tenor", f"firm_hazard{unit}"], [(18, '0"M"'), cell]]
    with pytest.warns(InputWarning, match="firm_recovery is 0.375"):
        curves = read_curves(workbook(rows), ReadOptions(decimal=decimal))["*"]
    assert curves.firm_survival[-1] == pytest.approx(math.exp(-1.5 * 0.01125))


def test_other_sheets_are_named(workbook):
    with pytest.warns(InputWarning, match=r"nothing in \['Sheet3'\]"):
        read_curves(workbook([["tenor", "firm_hazard"], ["1Y", 0.01]], [], [["Recovery", 0.2]]))


def test_a_recovery_that_was_never_calculated_is_refused(workbook):
    path = workbook([["Recovery", "=1/4"], ["tenor", "firm_hazard"], ["1Y", 0.01]])
    with pytest.raises(FileError, match="B1 is a formula that was never calculated"):
        read_curves(path)
